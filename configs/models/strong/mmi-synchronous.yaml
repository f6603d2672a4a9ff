# mmi-words with two streams under its chain. Front end: cmvn.
training: {criterion: mmi, tolerance: 0.02}
silence: {states: 5}
variables:
  state:  {type: chain, unit: word, states: 16}
  x1:     {type: gaussian, stream: band1, parents: [state], mixtures: 4, variance_floor: 0.1}
  x2:     {type: gaussian, stream: band2, parents: [state], mixtures: 4, variance_floor: 0.1}
