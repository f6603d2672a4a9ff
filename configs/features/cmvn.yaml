# The papers' kinds of stream at 8 kHz, with each speaker's mean and variance normalised. For configs/models/strong.
sample_rate: 8000
streams:
  mfcc:       &mfcc {type: mfcc, remove_dc: true, filters: 24, c0: true, deltas: 2, normalise: variance, normalise_by: speaker}
  band1:      {<<: *mfcc, band: [1, 14], cepstra: 6}
  band2:      {<<: *mfcc, band: [15, 24], cepstra: 5}
  plp:        {<<: *mfcc, type: plp}
  rasta:      {<<: *mfcc, type: rasta}
  log_energy: {type: energy, log: true, normalise: variance, normalise_by: speaker}
  pitch:      {type: sift, track: true}
  rate:       {type: rate}
