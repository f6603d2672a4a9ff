# The topology to try first for a small vocabulary, with a few dozen examples of each word. It needs no lexicon.
# It goes with the front end `recommended`, and gains most if utt2spk says who speaks what: see docs/decoding.md.
training:
  adapt: true
decoding:
  adapt: true
variables:
  state: {type: chain, unit: word, states: auto}
  acoustics:
    type: gaussian
    stream: mfcc
    parents: [state]
    variance_floor: 0.1
    # As many components as the data bears. With few speakers, more would learn their voices.
    mixtures: 8
    min_frames: 50
    min_speakers: 2.5
