# The discrete-pitch paper's baseline: a discrete HMM of monophones with three codebooks.
# Front end: discrete-pitch-paper.
silence: {own_ends: true}
variables:
  state:   {type: chain, unit: phone, states: 3}
  cepstra: {type: discrete, stream: cepstra, values: 256, parents: [state]}
  deltas:  {type: discrete, stream: deltas, values: 256, parents: [state]}
  c0:      {type: discrete, stream: c0, values: [16, 16], parents: [state]}
