# The pitch and rate paper's best use of pitch: it shifts the means, and is independent of the state.
training: {adapt: true, tolerance: 0.15}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2200}
  pitch:     {type: gaussian, stream: pitch}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 4, size: 52}, parents: [tied, pitch], gaussians: 8000}
