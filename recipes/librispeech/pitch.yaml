# The pitch and rate paper's best use of pitch: it shifts the means, and is independent of the state.
training: {adapt: true}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2500}
  pitch:     {type: gaussian, stream: pitch}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 3, size: 40}, parents: [tied, pitch], gaussians: 10000}
