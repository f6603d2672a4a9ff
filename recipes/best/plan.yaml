title: The best system
about: |
  All systems have the front end `recommended`, and use no transcript of a test speaker. The recommended settings were
  chosen on three of FSDD's six speakers (george, nicolas and yweweler), and on AN4's training speakers. `an4` is that
  corpus's own split. The rows are steps toward the best system.

front_end: recommended
systems:
  baseline: {topology: words, about: The topologies `words` and `phones`.}
  unadapted:
    topology: recommended-words
    set: &plain [training.adapt=false, decoding.adapt=false]
    about: "`recommended-words` and `recommended-phones` without adaptation."
  fmllr: {topology: recommended-words, set: training.adapt=false, about: The same with fMLLR for each speaker.}
  recommended: {topology: recommended-words, about: "That and speaker-adaptive training: the files as they stand."}

tasks:
  fsdd: {corpus: FSDD, data: $EXP/data/fsdd, folds: 6}
  commands: {corpus: Speech Commands, data: $EXP/data/commands, folds: 3}
  an4:
    corpus: AN4
    train: $EXP/data/an4/train
    test: $EXP/data/an4/test
    lexicon: $EXP/data/an4/lexicon.txt
    systems:
      baseline: phones
      unadapted: {topology: recommended-phones, set: *plain}
      fmllr: {topology: recommended-phones, set: training.adapt=false}
      recommended: recommended-phones
      triphones: {topology: recommended-triphones, about: "`recommended-triphones`."}

claims:
  - claim: fMLLR helps.
    system: fmllr
    is: better
    than: unadapted
  - claim: Speaker-adaptive training adds to it.
    system: recommended
    is: better
    than: fmllr
