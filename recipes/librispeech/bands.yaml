# Two frequency bands as a coupled HMM, each with its own tree. The chains meet at every phone.
training: {adapt: true}
meet: unit
variables:
  low:       {type: chain, unit: phone, states: 3}
  high:      {type: chain, unit: phone, states: 3, parents: [low]}
  tied_low:  {type: tree, of: low, leaves: 2500}
  tied_high: {type: tree, of: high, leaves: 2500}
  x_low:     {type: gaussian, stream: low, project: {splice: 3, size: 20}, parents: [tied_low], gaussians: 14500}
  x_high:    {type: gaussian, stream: high, project: {splice: 3, size: 20}, parents: [tied_high], gaussians: 14500}
