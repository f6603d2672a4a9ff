# The topology to try first for continuous speech with a lexicon: speaker-adaptive tied triphones on LDA and MLLT.
# It goes with the front end `recommended`. Its sizes follow the amount of training data.
training:
  adapt: true
  tolerance: 0.3  # With so many Gaussians, further iterations only fit the training speakers.
decoding:
  adapt: true
variables:
  state:
    type: chain
    unit: phone
    # Silence holds breaths and noises in any order, so its inner states are ergodic, as in Kaldi.
    states: {sil: 5, rest: 3}
    arcs:
      sil: [in-1, 1-1, 1-2, 1-3, 1-4, 2-2, 2-3, 2-4, 2-5, 3-2, 3-3, 3-4, 3-5, 4-2, 4-3, 4-4, 4-5, 5-5, 5-out]
      rest: linear
  tied: {type: tree, of: state, leaves: auto}
  acoustics:
    type: gaussian
    stream: cepstra
    project: {splice: 4, size: 52}
    parents: [tied]
    gaussians: auto
