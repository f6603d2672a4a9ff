title: Learnt structure
about: |
  `dbnasr search` starts from two bands on unconnected chains, and a log energy with no edge. It may add or remove any
  legal edge, and scores by WER on four of FSDD's speakers, with tests by utterance. The systems are then trained on
  those four, and tested on the other two.
  `tried.md`, in the experiment's folder, lists all that the search tried.

train: $EXP/data/split/train
test: $EXP/data/split/test
front_end: multiband-paper
systems:
  start: start.yaml
  learnt: $EXP/learnt.yaml
  paper: {topology: coupled-2-bands, about: The multi-band paper's two coupled chains.}

claims:
  - claim: The learnt graph beats the paper's.
    system: learnt
    is: better
    than: paper
