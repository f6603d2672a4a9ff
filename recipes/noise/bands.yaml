# Three bands under one chain, each always trusted. Silence is that of robust-words.
silence: {states: 6}
variables:
  state:  {type: chain, unit: word, states: 16, arcs: {sil: ergodic}}
  low:    {type: gaussian, stream: low, parents: [state], mixtures: 4}
  middle: {type: gaussian, stream: middle, parents: [state], mixtures: 4}
  high:   {type: gaussian, stream: high, parents: [state], mixtures: 4}
