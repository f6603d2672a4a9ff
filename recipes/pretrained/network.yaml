# Whole words on a layer of a pretrained network, which LDA and MLLT bring down to 40 columns.
training: {adapt: true}
decoding: {adapt: true}
variables:
  state:   {type: chain, unit: word, states: auto}
  network: {type: gaussian, stream: layer6, project: {size: 40}, parents: [state]}
