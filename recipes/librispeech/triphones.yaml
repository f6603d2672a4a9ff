# Speaker-adaptive tied triphones on LDA and MLLT. The other files here have as many parameters.
training: {adapt: true, tolerance: 0.15}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2200}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 4, size: 52}, parents: [tied], gaussians: 12000}
