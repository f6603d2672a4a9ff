# The energy paper's front end, with cepstral mean subtraction, and with each speaker's recording level taken out.
sample_rate: 8000
window_ms: 25
shift_ms: 8.3
streams:
  mfcc:       {type: mfcc, filters: 20, cepstra: 10, c0: deltas, deltas: 1, normalise: mean}
  energy:     {type: energy, normalise: variance, normalise_by: speaker}
  log_energy: {type: energy, log: true, normalise: mean, normalise_by: speaker}
