# Two bands on chains that know nothing of each other, and a log energy with no edge at all.
variables:
  low:    {type: chain, unit: word, states: 6}
  high:   {type: chain, unit: word, states: 6}
  energy: {type: gaussian, stream: log_energy}
  x_low:  {type: gaussian, stream: band1, parents: [low]}
  x_high: {type: gaussian, stream: band2, parents: [high]}
