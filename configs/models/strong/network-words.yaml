# Whole words under a small network, beside the Gaussians that label its frames. Front end: cmvn.
training: {tolerance: 0.02}
silence: {states: 5}
variables:
  state:     {type: chain, unit: word, states: 16}
  acoustics: {type: gaussian, stream: mfcc, parents: [state], mixtures: 4, variance_floor: 0.1, weight: 0.25}
  network:   {type: neural, stream: mfcc, parents: [state], width: 64, layers: 3, epochs: 20}
