# Whole words, trained on clean speech and compensated for each utterance's noise. Front end: robust.
decoding:
  compensate: vts
training:
  tolerance: 0.02
silence:
  states: 6  # Ergodic, for breaths, clicks and rooms, which words would otherwise learn.
variables:
  state: {type: chain, unit: word, states: auto, arcs: {sil: ergodic}}
  acoustics:
    type: gaussian
    stream: mfcc
    parents: [state]
    variance_floor: 0.05
    mixtures: 8
    min_frames: 50
    min_speakers: 2.5
