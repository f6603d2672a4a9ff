# The energy paper's best system: the log energy depends on whether there is speech, and shifts the means.
training: {adapt: true}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2500}
  kind:      {type: class, of: state, classes: {silence: [sil], speech: rest}}
  energy:    {type: gaussian, stream: log_energy, parents: [kind]}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 3, size: 40}, parents: [tied, energy], gaussians: 10000}
