# Static coefficients with CMVN by speaker: the topologies splice and project them. The two bands meet near 1.8 kHz.
streams:
  mfcc: &cepstra
    type: mfcc
    remove_dc: true
    filters: 24
    cepstra: 12
    energy: true
    normalise_energy: true
    normalise: variance
    normalise_by: speaker
  plp:        {<<: *cepstra, type: plp}
  rasta:      {<<: *cepstra, type: rasta}
  low:        &band {type: mfcc, filters: 24, band: [1, 12], cepstra: 6, c0: true, normalise: variance, normalise_by: speaker}
  high:       {<<: *band, band: [13, 24]}
  log_energy: {type: energy, log: true, normalise: mean, normalise_by: speaker}
  pitch:      {type: sift, track: true}
