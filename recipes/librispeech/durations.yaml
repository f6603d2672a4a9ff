# Explicit durations: a state's transition probabilities depend on the frames spent in it.
training: {adapt: true}
variables:
  state:     {type: chain, unit: phone, states: 3, parents: [age(-1)]}
  age:       {type: counter, of: state, values: 6}
  tied:      {type: tree, of: state, leaves: 2500}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 3, size: 40}, parents: [tied], gaussians: 15000}
