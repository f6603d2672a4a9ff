# The multi-band paper's three bands, with c0 kept: VTS needs each band's level.
sample_rate: 8000
streams:
  low:    &band {type: mfcc, filters: 24, band: [1, 8], cepstra: 3, c0: true, deltas: 2, normalise: mean, normalise_by: speaker}
  middle: {<<: *band, band: [9, 16]}
  high:   {<<: *band, band: [17, 24]}
