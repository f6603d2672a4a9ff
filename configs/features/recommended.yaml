# The front end to try first, at the audio's own sample rate.
streams:
  mfcc:  # for recommended-words and recommended-phones
    type: mfcc
    remove_dc: true  # A sound card's offset would otherwise count as energy.
    filters: 24
    cepstra: 12
    energy: true
    normalise_energy: true
    deltas: 2
    normalise: variance
    normalise_by: speaker
  cepstra:  # for recommended-triphones, which splices and projects them
    type: mfcc
    remove_dc: true
    power: true
    filters: 40
    low_hz: 20
    cepstra: 12
    c0: true  # Unlike the log energy it is linear in the log spectrum, which suits LDA and fMLLR.
    normalise: mean
    normalise_by: speaker
