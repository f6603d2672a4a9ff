# Two frequency bands as a coupled HMM, each with its own tree. The chains meet at every phone.
training: {adapt: true, tolerance: 0.15}
meet: unit
variables:
  low:       {type: chain, unit: phone, states: 3}
  high:      {type: chain, unit: phone, states: 3, parents: [low]}
  tied_low:  {type: tree, of: low, leaves: 2200}
  tied_high: {type: tree, of: high, leaves: 2200}
  x_low:     {type: gaussian, stream: low, project: {splice: 4, size: 26}, parents: [tied_low], gaussians: 11800}
  x_high:    {type: gaussian, stream: high, project: {splice: 4, size: 26}, parents: [tied_high], gaussians: 11800}
