title: Learnt structure
about: |
  `dbnasr search` starts from two bands on unconnected chains, and a log energy with no edge. It may add or remove any
  legal edge, and scores by WER, in two folds of the training speakers. The systems are then trained on all of those,
  and tested on the other 40% of the speakers. `tried.md`, in the experiment's folder, lists all that the search tried.

corpus: Speech Commands
train: $EXP/data/split/train
test: $EXP/data/split/test
front_end: front-end.yaml
systems:
  start: start.yaml
  learnt: $EXP/learnt.yaml
  paper: {topology: coupled-2-bands, set: silence=optional, about: "The multi-band paper's two coupled chains, with silence."}

claims:
  - claim: The learnt graph beats the paper's.
    system: learnt
    is: better
    than: paper
