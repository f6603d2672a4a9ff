# Explicit durations: a state's transition probabilities depend on the frames spent in it.
training: {adapt: true, tolerance: 0.15}
variables:
  state:     {type: chain, unit: phone, states: 3, parents: [age(-1)]}
  age:       {type: counter, of: state, values: 6}
  tied:      {type: tree, of: state, leaves: 2200}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 4, size: 52}, parents: [tied], gaussians: 12000}
