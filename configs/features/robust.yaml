# The front end for noise, at the audio's own sample rate. `decoding: {compensate: vts}` can model all its streams:
# they keep c0, and their variance is not normalised.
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
