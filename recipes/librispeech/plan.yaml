title: The papers' ideas in a large-vocabulary recogniser
about: |
  All systems are speaker-adaptive tied triphones of about 1.2 million parameters, trained on LibriSpeech's
  `train-clean-5`. Development and test speakers are parts of `dev-clean`. Unless `LEXICON` and `LM` are given, the
  lexicon is CMUdict, and the trigram is of the Computational Stylistics Group's 100 English novels.

  The baseline has 12,000 Gaussians; `energy` and `pitch` have 8,000, to pay for their regressions; and `streams` has
  4,000 for each of three streams. The lattices are the baseline's, which favours it.

corpus: LibriSpeech
train: $EXP/data/librispeech/train
dev: $EXP/data/librispeech/dev
test: $EXP/data/librispeech/test
lexicon: ${LEXICON:-}
lm: ${LM:-}
unknown: garbage
front_end: front-end.yaml
from_baseline: true
rescore: true
hide: [energy, pitch]

systems:
  triphones: triphones.yaml
  energy: {topology: energy.yaml, about: "The log energy, given silence or speech, shifts the means."}
  pitch: {topology: pitch.yaml, about: Pitch shifts the means.}
  streams: {topology: streams.yaml, about: "MFCC, PLP and RASTA-PLP under one chain."}
  one-stream: {topology: triphones.yaml, set: variables.acoustics.gaussians=4000, about: "The MFCCs of `streams` alone."}
  bands: {topology: bands.yaml, about: Two frequency bands on coupled chains.}
  durations: {topology: durations.yaml, about: Explicit state durations.}
