# network-words with two streams. In any frame, each may be taken for noise. Front end: cmvn.
training: {tolerance: 0.02}
silence: {states: 5}
variables:
  state:  {type: chain, unit: word, states: 16}
  clear1: &clear {type: discrete, values: 2, probabilities: [0.1, 0.9], learn: false}
  clear2: *clear
  x1:     {type: gaussian, stream: band1, switch: clear1, parents: [background, [state]], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  x2:     {type: gaussian, stream: band2, switch: clear2, parents: [background, [state]], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  net1:   {type: neural, stream: band1, switch: clear1, parents: [[], [state]], width: 64, layers: 3, epochs: 20}
  net2:   {type: neural, stream: band2, switch: clear2, parents: [[], [state]], width: 64, layers: 3, epochs: 20}
