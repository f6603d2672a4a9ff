title: Demo
about: |
  eSpeak NG speaks isolated words. The test set has other voices and 75 other words. All systems are three-state phones
  with 4 Gaussians a stream. To be quick, each is trained once and briefly, and no baseline of equal size is added: the
  other recipes are fairer.

corpus: generated speech
train: $EXP/data/synthetic/train
test: $EXP/data/synthetic/test
lexicon: $EXP/data/synthetic/lexicon.txt
test_lexicon: $EXP/data/synthetic/test-lexicon.txt
front_end: front-end.yaml
runs: 1
equal_size: false
set: [training.iterations=4, variables.*.unit=phone, variables.*.states=3]

systems:
  baseline:
    topology: phones-4
    about: An HMM of MFCCs.
  auxiliary:
    topology: log-energy-2-classes
    hide: energy
    about: The log energy depends on whether there is speech, and shifts the MFCCs' means.
  multistream:
    topology: sync-mfcc-plp-jrasta
    about: MFCC, PLP and J-RASTA-PLP under one chain.
  multiband:
    topology: coupled-2-bands
    set: [meet=unit, silence=optional, variables.*.mixtures=4]
    about: Two frequency bands on coupled chains, which meet at every phone.
