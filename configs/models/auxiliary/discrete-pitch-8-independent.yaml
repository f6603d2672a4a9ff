# The discrete-pitch paper's table 2, with 8 prototypes, one of them for unvoiced frames: pitch depends on the previous
# pitch, and not on the state. Front end: discrete-pitch-paper.
silence: {own_ends: true}
variables:
  state:   {type: chain, unit: phone, states: 3}
  pitch:   {type: discrete, stream: pitch, values: 8, reserve: 0, parents: [pitch(-1)]}
  cepstra: {type: discrete, stream: cepstra, values: 256, parents: [state, pitch]}
  deltas:  {type: discrete, stream: deltas, values: 256, parents: [state, pitch]}
  c0:      {type: discrete, stream: c0, values: [16, 16], parents: [state, pitch]}
