# The topology for placing phone boundaries, by `dbnasr align recommended-aligner CORPUS`. It goes with the front end
# `aligner`. It is small on purpose: contexts and mixtures recognise better, but place boundaries no better.
silence: {ends: required, states: 5, pause_probability: 0.05}  # Otherwise a stop's closure passes for a pause.
training:
  anneal: true
  boost_silence: false  # It would cut the weak ends off isolated words.
  tolerance: 0.02
alignment:
  posterior_scale: 0.1
variables:
  state:
    type: chain
    unit: phone
    # Silence holds clicks and beeps in any order. It can be one frame long, for recordings that were cut close.
    states: {sil: 5, rest: 3}
    arcs:
      sil: [in-1, 1-1, 1-2, 1-3, 1-4, 1-out, 2-2, 2-3, 2-4, 2-5, 3-2, 3-3, 3-4, 3-5, 4-2, 4-3, 4-4, 4-5, 5-5, 5-out]
      rest: linear
  cepstra: {type: gaussian, stream: short_mfcc, columns: [1-9], parents: [state], variance_floor: 0.1}
  deltas:  {type: gaussian, stream: short_mfcc, columns: [10-18], parents: [state], variance_floor: 0.1, weight: 0.5}
