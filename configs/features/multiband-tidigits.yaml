# The streams of multiband-paper at TIDIGITS' own 20 kHz. The paper does not name its filterbank, but 13 filters up to
# 1 kHz and 11 on a logarithmic scale give every band edge that it states, within 3 Hz: 0-1467 and 1211-10000 Hz for
# two bands, and 0-692, 615-2152 and 1777-10000 Hz for three.
sample_rate: 20000
window_ms: 25
shift_ms: 10
streams:
  full:       {type: mfcc, filters: 24, linear_filters: 13, cepstra: 11, c0: deltas, deltas: 2}
  band1:      {type: mfcc, filters: 24, linear_filters: 13, band: [1, 14], cepstra: 5, c0: deltas, deltas: 2}
  band2:      {type: mfcc, filters: 24, linear_filters: 13, band: [15, 24], cepstra: 5, c0: deltas, deltas: 2}
  third1:     {type: mfcc, filters: 24, linear_filters: 13, band: [1, 8], cepstra: 3, c0: deltas, deltas: 2}
  third2:     {type: mfcc, filters: 24, linear_filters: 13, band: [9, 16], cepstra: 3, c0: deltas, deltas: 2}
  third3:     {type: mfcc, filters: 24, linear_filters: 13, band: [17, 24], cepstra: 3, c0: deltas, deltas: 2}
  log_energy: {type: energy, log: true}
