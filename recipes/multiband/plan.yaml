title: Coupled frequency bands
about: |
  Whole words of 6 states and one Gaussian are trained on single words, and tested on strings of 1 to 7. All systems are
  of about equal size, and subtract each speaker's cepstral means. Speech Commands' recordings are mostly silence, so
  there they get a silence model, which the paper's lack. `untuned` has the paper's uniform language model and no word
  penalty. `low_0dB` and `high_0dB` are in white noise that covers only the lowest or the highest band, which `hidden`
  marginalises out. The published figures are word accuracies on clean TIDIGITS.

  The tasks `mmi` and `network` ask the question of stronger systems: whole words of 16 states, with each speaker's mean
  and variance normalised. Their baselines are `mmi-words` and `network-words`, whose network is small and briefly trained.
  To save time, `network` has one training set, and tests half of the speakers.
  There, no system is told which band the noise covers, and `band_0dB` pools the two cases.

accuracy: true
equal_size: false
front_end: multiband-paper
front_end_set: [streams.*.normalise=mean, streams.*.normalise_by=speaker]
join: {pauses: 0, train: false}
grammar: loop
choose: {variables.*.variance_floor: [0.01, 0.5]}

conditions: &conditions
  untuned: {weights: {lm_weight: 1}}
  clean:
  isolated: {joined: false}
  noise_10dB: {noise: "${NOISE:-pink}", snr: 10}
  babble_10dB: {noise: "${BABBLE:-babble}", snr: 10}
  low_0dB: {snr: 0, band: [50, 550], hide: x_low}
  high_0dB: {snr: 0, band: [2000, 3900], hide: x_high}

tasks:
  commands: {corpus: Speech Commands, data: $EXP/data/commands, folds: 2, set: silence=optional}
  fsdd: {corpus: FSDD, data: $EXP/data/fsdd, folds: 6}
  own: {train: $TRAIN, test: $TEST}
  aurora2: {corpus: Aurora 2, train: $EXP/data/aurora2/train, test: $EXP/data/aurora2/testa/clean*}
  tidigits:
    corpus: TIDIGITS
    train: $EXP/data/tidigits/train
    test: $EXP/data/tidigits/test
    front_end: multiband-tidigits
    conditions:
      <<: *conditions
      high_0dB: {snr: 0, band: [2200, 9900], hide: x_high}

  commands-mmi: &mmi
    corpus: Speech Commands with CMVN and MMI
    data: $EXP/data/commands
    folds: 2
    front_end: cmvn
    front_end_set: []
    choose: {}
    conditions:
      clean:
      low_0dB: {snr: 0, band: [50, 550]}
      high_0dB: {snr: 0, band: [2000, 3900]}
    means:
      band_0dB: [low_0dB, high_0dB]
    systems:
      full-band: mmi-words
      synchronous: {topology: mmi-synchronous, about: Two bands under one chain.}
      coupled: {topology: mmi-coupled, about: The two on coupled chains.}
      switched: {topology: mmi-switched, about: "The two under one chain. In any frame, each may be taken for noise."}
    claims:
      - claim: With CMVN and MMI, two bands beat the full band.
        system: synchronous/band_0dB
        is: better
        than: full-band/band_0dB
      - claim: With CMVN and MMI, coupling them helps.
        system: coupled/band_0dB
        is: better
        than: synchronous/band_0dB
      - claim: With CMVN and MMI, a switch helps.
        system: switched/band_0dB
        is: better
        than: synchronous/band_0dB
  commands-network: &network
    <<: *mmi
    corpus: Speech Commands under a network
    data: ""
    train: $EXP/data/commands-rest/train
    dev: $EXP/data/commands-rest/test
    test: $EXP/data/commands-halves/test
    systems:
      full-band: {topology: network-words, set: variables.network.width=96} # As large as the pairs.
      synchronous: network-synchronous
      coupled: network-coupled
      switched: network-switched
    claims:
      - claim: Under a network, two bands beat the full band.
        system: synchronous/band_0dB
        is: better
        than: full-band/band_0dB
      - claim: Under a network, coupling them helps.
        system: coupled/band_0dB
        is: better
        than: synchronous/band_0dB
      - claim: Under a network, a switch helps.
        system: switched/band_0dB
        is: better
        than: synchronous/band_0dB
  fsdd-mmi: {<<: *mmi, corpus: FSDD with CMVN and MMI, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}
  fsdd-network:
    <<: *network
    corpus: FSDD under a network
    train: $EXP/data/fsdd-rest/train
    dev: $EXP/data/fsdd-rest/test
    test: $EXP/data/fsdd-halves/test
    set: variables.*.states=12

systems:
  full-band: {topology: full-band, published: 61.4}
  literal:
    topology: full-band
    front_end_set: streams.*.normalise=none
    about: The full band without mean subtraction, as in the paper.
  sync-2-bands: {topology: sync-2-bands, published: 60.5}
  sync-3-bands: {topology: sync-3-bands, published: 55.1}
  coupled-2-bands: {topology: coupled-2-bands, published: 73.0}
  coupled-3-bands: {topology: coupled-3-bands, published: 68.9}

claims:
  - claim: Coupled bands beat the same bands under one chain.
    system: coupled-*/untuned
    is: better
    than: sync-*/untuned
    published: 73.0 against 60.5; 68.9 against 55.1
  - claim: They beat the full band.
    system: coupled-*/untuned
    is: better
    than: full-band/untuned
    published: 73.0 and 68.9 against 61.4
  - claim: Two coupled bands beat three.
    system: coupled-2-bands/untuned
    is: better
    than: coupled-3-bands/untuned
    published: 73.0 against 68.9
  - claim: Beyond the paper, coupling helps with a tuned word penalty too.
    system: coupled-*/clean
    is: better
    than: sync-*/clean
  - claim: Beyond the paper, it helps to hide the band that noise covers.
    system: coupled-2-bands/*-hidden
    is: better
    than: coupled-2-bands/*
