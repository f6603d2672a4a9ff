title: A pretrained network as a stream
about: |
  The network is `facebook/wav2vec2-base-960h`. **It was itself trained on LibriSpeech's training parts, with their
  transcripts,** so it has heard the training speech of `librispeech`, and 960 hours of its kind. It has not heard the
  test speech. The counts of parameters leave the network out, and no baseline is made as large as a rival.

  Isolated words are speaker-adaptive, with fMLLR and no balancing. `commands` tests half of Speech Commands' speakers,
  clean and in pink noise at 10 dB. Its development speakers choose the layer and the weight; the other tasks take
  layer 6, which they chose for the network alone. `fsdd` holds each speaker out in turn, and there `both` has single
  Gaussians. `librispeech` has tied triphones without adaptation, trained on 20 minutes, and a trigram of novels.

equal_size: false
front_end: front-end.yaml
systems:
  mfcc: &mfcc {topology: recommended-words, about: MFCCs in the recommended topology.}
  network: &network {topology: network.yaml, about: "A layer, projected by LDA and MLLT."}
  both: &both {topology: both.yaml, about: The two as synchronous streams.}
tasks:
  commands:
    corpus: Speech Commands
    train: $EXP/data/commands-rest/train
    dev: $EXP/data/commands-rest/test
    test: $EXP/data/commands-halves/test
    front_end_set:
      - "streams.layer4={type: pretrained, model: facebook/wav2vec2-base-960h, layer: 4, normalise: variance, normalise_by: speaker}"
      - "streams.layer8={type: pretrained, model: facebook/wav2vec2-base-960h, layer: 8, normalise: variance, normalise_by: speaker}"
    conditions:
      clean:
      noisy: {noise: pink, snr: 10}
    systems:
      mfcc: *mfcc
      network: {<<: *network, choose: {variables.network.stream: &layers [layer6, layer4, layer8]}}
      both: {<<: *both, choose: {variables.network.stream: *layers, variables.acoustics.weight: [1, 0.3]}}
  fsdd:
    corpus: FSDD
    data: $EXP/data/fsdd
    folds: 6
    systems: {mfcc: *mfcc, network: *network, both: {<<: *both, set: variables.acoustics.mixtures=1}}
  librispeech:
    corpus: LibriSpeech
    train: $EXP/data/librispeech-small/train
    dev: $EXP/data/librispeech-small/dev
    test: $EXP/data/librispeech-small/test
    lexicon: ${LEXICON:-}
    lm: ${LM:-}
    unknown: garbage
    set: [training.adapt=false, decoding.adapt=false]
    systems:
      mfcc: recommended-triphones
      network: {topology: recommended-triphones, set: [variables.acoustics.stream=layer6, variables.acoustics.project.splice=0]}
