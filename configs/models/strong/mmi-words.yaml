# Whole words, trained by MMI: the baseline on which the papers' ideas are tried again. Front end: cmvn.
training: {criterion: mmi, tolerance: 0.02}
silence: {states: 5}
variables:
  state:     {type: chain, unit: word, states: 16}
  acoustics: {type: gaussian, stream: mfcc, parents: [state], mixtures: 4, variance_floor: 0.1}
