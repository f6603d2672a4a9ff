# Static coefficients less each speaker's mean: the topologies splice and project them. The bands meet near 1.8 kHz.
streams:
  mfcc:       &cepstra {type: mfcc, remove_dc: true, power: true, filters: 40, low_hz: 20, c0: true, normalise: mean, normalise_by: speaker}
  plp:        {<<: *cepstra, type: plp, filters: 24}
  rasta:      {<<: *cepstra, type: rasta, filters: 24}
  low:        {<<: *cepstra, band: [1, 20], cepstra: 6}
  high:       {<<: *cepstra, band: [21, 40], cepstra: 6}
  log_energy: {type: energy, log: true, normalise: mean, normalise_by: speaker}
  pitch:      {type: sift, track: true}
