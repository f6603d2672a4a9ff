# The topology to try first for continuous speech with a lexicon: speaker-adaptive tied triphones on LDA and MLLT.
# It goes with the front end `recommended`. Its sizes follow the amount of training data.
training:
  adapt: true
decoding:
  adapt: true
variables:
  state: {type: chain, unit: phone, states: 3}
  tied: {type: tree, of: state, leaves: auto}
  acoustics:
    type: gaussian
    stream: mfcc
    columns: [1-13]
    project: {splice: 4, size: 40}
    parents: [tied]
    gaussians: auto
