# The front end for noise, at the audio's own sample rate. `decoding: {compensate: vts}` needs what it has: c0, and a
# variance that is not normalised.
streams:
  mfcc:  # for robust-words
    type: mfcc
    remove_dc: true
    filters: 26
    cepstra: 12
    c0: true
    deltas: 2
    normalise: mean
    normalise_by: speaker
