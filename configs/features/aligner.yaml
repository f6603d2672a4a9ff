# The front end of recommended-aligner. A short window and a smooth spectrum show best where a sound changes.
sample_rate: 16000
upsample: true
window_ms: 15
streams:
  short_mfcc:
    type: mfcc
    remove_dc: true
    filters: 24
    cepstra: 8
    energy: true
    normalise_energy: true
    deltas: 1
    delta_window: 1
    normalise: variance
    normalise_by: speaker
