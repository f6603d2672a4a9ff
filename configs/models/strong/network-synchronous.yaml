# network-words with two streams under its chain. Front end: cmvn.
training: {tolerance: 0.02}
silence: {states: 5}
variables:
  state:  {type: chain, unit: word, states: 16}
  x1:     {type: gaussian, stream: band1, parents: [state], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  x2:     {type: gaussian, stream: band2, parents: [state], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  net1:   {type: neural, stream: band1, parents: [state], width: 64, layers: 3, epochs: 20}
  net2:   {type: neural, stream: band2, parents: [state], width: 64, layers: 3, epochs: 20}
