# The multi-stream paper's five streams, and J-RASTA with two fixed values of J for the development speakers to try.
sample_rate: 8000
window_ms: 25
shift_ms: 10
streams:
  mfcc:        {type: mfcc, filters: 23, c0: true, deltas: 1, normalise: mean}
  plp:         {type: plp, filters: 23, c0: true, deltas: 2, normalise: mean}
  rasta:       {type: rasta, filters: 23, energy: true, normalise_energy: true, deltas: 2}
  wide:        {type: mfcc, filters: 23, overlap: 0.75, c0: true, deltas: 1, normalise: mean}
  jrasta:      &jrasta {type: jrasta, j: auto, filters: 23, energy: true, normalise_energy: true, deltas: 2}
  jrasta_low:  {<<: *jrasta, j: 1e-8}
  jrasta_high: {<<: *jrasta, j: 1e-6}
