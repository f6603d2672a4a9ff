# The topology to try first for a small vocabulary, with a few dozen examples of each word. It needs no lexicon.
# It goes with the front end `recommended`, and gains most if utt2spk says who speaks what: see docs/decoding.md.
training:
  adapt: true
decoding:
  adapt: true
silence: {states: 5}
variables:
  state:
    type: chain
    unit: word
    # Silence holds clicks, beeps and breaths in any order, so its inner states are ergodic, as in Kaldi.
    states: {sil: 5, rest: auto}
    arcs:
      sil: [in-1, 1-1, 1-2, 1-3, 1-4, 2-2, 2-3, 2-4, 2-5, 3-2, 3-3, 3-4, 3-5, 4-2, 4-3, 4-4, 4-5, 5-5, 5-out]
      rest: linear
  acoustics:
    type: gaussian
    stream: mfcc
    parents: [state]
    variance_floor: 0.1
    # As many components as the data bears. With few speakers, more would learn their voices.
    mixtures: 8
    min_frames: 50
    min_speakers: 2.5
