# The discrete-pitch paper's table 1, with 4 prototypes, one of them for unvoiced frames: pitch depends on the state and
# on the previous pitch. Front end: discrete-pitch-paper.
silence: {own_ends: true}
variables:
  state:   {type: chain, unit: phone, states: 3}
  pitch:   {type: discrete, stream: pitch, values: 4, reserve: 0, parents: [state, pitch(-1)]}
  cepstra: {type: discrete, stream: cepstra, values: 256, parents: [state, pitch]}
  deltas:  {type: discrete, stream: deltas, values: 256, parents: [state, pitch]}
  c0:      {type: discrete, stream: c0, values: [16, 16], parents: [state, pitch]}
