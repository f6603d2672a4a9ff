# A small network beside compensated Gaussians, which also label its frames.
training: {tolerance: 0.02}
decoding: {compensate: vts}
silence: {states: 6}
variables:
  state:     {type: chain, unit: word, states: auto, arcs: {sil: ergodic}}
  gaussians: {type: gaussian, stream: mfcc, parents: [state], mixtures: 4, variance_floor: 0.05, weight: 0.25}
  network:   {type: neural, stream: fbank, parents: [state], width: 96, layers: 4, epochs: 24}
