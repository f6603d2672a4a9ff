# The baseline of equal size for 8 pitch prototypes: as many tables for each state, mixed by a latent variable in place
# of pitch. Front end: discrete-pitch-paper.
silence: {own_ends: true}
variables:
  state:     {type: chain, unit: phone, states: 3}
  component: {type: discrete, values: 8, parents: [state]}
  cepstra:   {type: discrete, stream: cepstra, values: 256, parents: [state, component]}
  deltas:    {type: discrete, stream: deltas, values: 256, parents: [state, component]}
  c0:        {type: discrete, stream: c0, values: [16, 16], parents: [state, component]}
