# The streams of network.yaml and of recommended-words, synchronous under one chain.
training: {adapt: true}
decoding: {adapt: true}
variables:
  state:   {type: chain, unit: word, states: auto}
  network: {type: gaussian, stream: layer6, project: {size: 40}, parents: [state]}
  acoustics:
    {type: gaussian, stream: mfcc, parents: [state], weight: 1, variance_floor: 0.1, mixtures: 8, min_frames: 50, min_speakers: 2.5}
