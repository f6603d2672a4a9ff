# The cepstra of `robust`, and a filterbank for the network.
streams:
  mfcc:  {type: mfcc, remove_dc: true, filters: 26, c0: true, deltas: 2, normalise: mean, normalise_by: speaker}
  fbank: {type: fbank, remove_dc: true, power: true, filters: 32, low_hz: 20, normalise: mean}
