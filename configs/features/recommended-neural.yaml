# The front end of the topology `recommended-neural`, at the audio's own sample rate.
streams:
  cepstra:  # for the Gaussians, as in `recommended`
    type: mfcc
    remove_dc: true
    power: true
    filters: 40
    low_hz: 20
    cepstra: 12
    c0: true  # Unlike the log energy it is linear in the log spectrum, which suits LDA and fMLLR.
    normalise: mean
    normalise_by: speaker
  fbank:  # for the network
    type: fbank
    remove_dc: true
    power: true
    filters: 40
    low_hz: 20
    normalise: mean
    normalise_by: speaker
