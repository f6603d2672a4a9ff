title: Coupled frequency bands
about: |
  Whole words of 6 states and one Gaussian are trained on single words, and tested on strings of 1 to 7. All systems are
  of about equal size, and subtract each speaker's cepstral means. Speech Commands' recordings are mostly silence, so
  there they get a silence model, which the paper's lack. `untuned` has the paper's uniform language model and no word
  penalty. `low_0dB` and `high_0dB` are in white noise that covers only the lowest or the highest band, which `hidden`
  marginalises out. The published figures are word accuracies on clean TIDIGITS.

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
