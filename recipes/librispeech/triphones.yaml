# Speaker-adaptive tied triphones on LDA and MLLT. The other files here have as many parameters.
training: {adapt: true}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2500}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 3, size: 40}, parents: [tied], gaussians: 15000}
