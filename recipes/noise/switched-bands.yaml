# The bands of bands.yaml. In any frame, each may be taken for the utterance's own background.
silence: {states: 6}
variables:
  state:        {type: chain, unit: word, states: 16, arcs: {sil: ergodic}}
  low_clear:    &clear {type: discrete, values: 2, probabilities: [0.1, 0.9], learn: false}
  middle_clear: *clear
  high_clear:   *clear
  low:    {type: gaussian, stream: low, switch: low_clear, parents: [background, [state]], mixtures: 4}
  middle: {type: gaussian, stream: middle, switch: middle_clear, parents: [background, [state]], mixtures: 4}
  high:   {type: gaussian, stream: high, switch: high_clear, parents: [background, [state]], mixtures: 4}
