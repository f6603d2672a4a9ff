# The energy paper's best system: the log energy depends on whether there is speech, and shifts the means.
training: {adapt: true, tolerance: 0.15}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2200}
  kind:      {type: class, of: state, classes: {silence: [sil], speech: rest}}
  energy:    {type: gaussian, stream: log_energy, parents: [kind]}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 4, size: 52}, parents: [tied, energy], gaussians: 8000}
