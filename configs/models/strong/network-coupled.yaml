# network-words with two streams on coupled chains, at most two states apart. Front end: cmvn.
training: {tolerance: 0.02}
silence: {states: 5}
max_lag: 2
variables:
  first:  {type: chain, unit: word, states: 16}
  second: {type: chain, unit: word, states: 16, parents: [first]}
  x1:     {type: gaussian, stream: band1, parents: [first], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  x2:     {type: gaussian, stream: band2, parents: [second], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  net1:   {type: neural, stream: band1, parents: [first], width: 64, layers: 3, epochs: 20}
  net2:   {type: neural, stream: band2, parents: [second], width: 64, layers: 3, epochs: 20}
