# The recommended cepstra, and a layer of wav2vec 2.0.
streams:
  mfcc:
    {type: mfcc, remove_dc: true, energy: true, normalise_energy: true, deltas: 2, normalise: variance, normalise_by: speaker}
  cepstra: {type: mfcc, remove_dc: true, power: true, filters: 40, low_hz: 20, c0: true, normalise: mean, normalise_by: speaker}
  layer6:  {type: pretrained, model: facebook/wav2vec2-base-960h, layer: 6, normalise: variance, normalise_by: speaker}
