# MFCC, PLP and RASTA-PLP as synchronous streams.
training: {adapt: true}
variables:
  state:     {type: chain, unit: phone, states: 3}
  tied:      {type: tree, of: state, leaves: 2500}
  acoustics: &stream {type: gaussian, stream: mfcc, project: {splice: 3, size: 40}, parents: [tied], gaussians: 5000}
  plp:       {<<: *stream, stream: plp}
  rasta:     {<<: *stream, stream: rasta}
