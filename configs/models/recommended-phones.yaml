# The topology to try first if there is a lexicon, and words that training hears rarely or never.
# It goes with the front end `recommended`, and gains most if utt2spk says who speaks what: see docs/decoding.md.
training:
  adapt: true
decoding:
  adapt: true
variables:
  state: {type: chain, unit: phone, states: 3}
  acoustics:
    type: gaussian
    stream: mfcc
    parents: [state]
    variance_floor: 0.02
    # As many components as the data bears. With few speakers, more would learn their voices.
    mixtures: 16
    min_frames: 50
    min_speakers: 1
