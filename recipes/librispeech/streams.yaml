# MFCC, PLP and RASTA-PLP as synchronous streams.
training: {adapt: true, tolerance: 0.15}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2200}
  acoustics: &stream {type: gaussian, stream: mfcc, project: {splice: 4, size: 52}, parents: [tied], gaussians: 4000}
  plp:       {<<: *stream, stream: plp}
  rasta:     {<<: *stream, stream: rasta}
