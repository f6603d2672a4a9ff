# MMI and networks on Speech Commands, for docs/speed.md. DATA is what `dbnasr prepare speech-commands` wrote.
corpus: Speech Commands
data: $DATA
folds: 2
runs: 1
equal_size: false
systems:
  recommended-words: {topology: recommended-words, front_end: recommended}
  recommended-words-mmi: {topology: recommended-words, front_end: recommended, set: &mmi training.criterion=mmi}
  recommended-neural: {topology: recommended-neural, front_end: recommended-neural}
  words: {topology: words, front_end: mfcc}
  words-mmi: {topology: words, front_end: mfcc, set: *mmi}
  bands: {topology: coupled-2-bands, front_end: multiband-paper}
  bands-mmi: {topology: coupled-2-bands, front_end: multiband-paper, set: *mmi}
