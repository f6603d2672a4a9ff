# The multi-band paper's two bands and a log energy, each less its speaker's mean.
sample_rate: 8000
streams:
  band1:      &band {type: mfcc, filters: 24, band: [1, 14], cepstra: 5, c0: deltas, deltas: 2, normalise: mean, normalise_by: speaker}
  band2:      {<<: *band, band: [15, 24]}
  log_energy: {type: energy, log: true, normalise: mean, normalise_by: speaker}
