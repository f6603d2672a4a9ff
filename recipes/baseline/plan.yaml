title: Baseline
about: |
  Ordinary HMMs with the front end `mfcc`, which normalises by speaker: the topology `words` on isolated words, and
  `phones` on AN4. `fsdd-official` and `an4` are the corpora's own splits.

front_end: mfcc
systems: {baseline: words}
tasks:
  fsdd-official: {corpus: FSDD's official split, train: $EXP/data/fsdd/train, test: $EXP/data/fsdd/test, same_speakers: true}
  fsdd-unseen: {corpus: FSDD, data: $EXP/data/fsdd, folds: 6}
  commands: {corpus: Speech Commands, data: $EXP/data/commands, folds: 3}
  an4:
    corpus: AN4
    train: $EXP/data/an4/train
    test: $EXP/data/an4/test
    lexicon: $EXP/data/an4/lexicon.txt
    systems: {baseline: phones}
