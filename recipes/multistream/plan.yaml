title: Several streams in noise
about: |
  Whole words of 16 states (12 on FSDD) and 4 Gaussians a stream are trained on clean speech. Single words are joined
  into strings of 1 to 7. `plp` and each `single` have one stream, `rover` is a vote among their 5-best lists, and
  `sync` has several streams under one chain. The `pair` systems have 8 states, as in the paper: J-RASTA and wide-band
  MFCC on coupled chains, under one chain, and each alone. J-RASTA's J is chosen among 1e-6, 1e-8 and one that follows
  each utterance's noise. `0-20dB` pools all conditions from 0 to 20 dB. The published figures are word accuracies on
  Aurora 2 over 0-20 dB, for sets A / B / C; the two ROVER means for set B are recomputed without clean speech.

accuracy: true
front_end: front-end.yaml
join: {pauses: 0.5}
grammar: loop
set: variables.*.states=${STATES:-16}

tasks:
  commands: &noisy
    corpus: Speech Commands
    data: $EXP/data/commands
    folds: 2
    conditions:
      clean:
      noise_20dB: &noise {noise: "${NOISE:-pink}", snr: 20}
      noise_10dB: {<<: *noise, snr: 10}
      noise_0dB: {<<: *noise, snr: 0}
      babble_10dB: {noise: "${BABBLE:-babble}", snr: 10}
    means:
      0-20dB: [noise_20dB, noise_10dB, noise_0dB, babble_10dB]
  fsdd:
    <<: *noisy
    corpus: FSDD
    data: $EXP/data/fsdd
    folds: 3
    set: variables.*.states=${STATES:-12} # Its shortest recordings have 12 frames.
  tidigits: {<<: *noisy, corpus: TIDIGITS, data: "", train: $EXP/data/tidigits/train, test: $EXP/data/tidigits/test}
  own: {<<: *noisy, corpus: "", data: "", train: $TRAIN, test: $TEST}
  aurora2: &aurora2
    corpus: Aurora 2
    train: $EXP/data/aurora2/train
    conditions:
      a_clean: {test: $EXP/data/aurora2/testa/clean*}
      a_20dB: {test: $EXP/data/aurora2/testa/*_snr20}
      a_15dB: {test: $EXP/data/aurora2/testa/*_snr15}
      a_10dB: {test: $EXP/data/aurora2/testa/*_snr10}
      a_5dB: {test: $EXP/data/aurora2/testa/*_snr5}
      a_0dB: {test: $EXP/data/aurora2/testa/*_snr0}
      a_-5dB: {test: $EXP/data/aurora2/testa/*_snr-5}
      b_clean: {test: $EXP/data/aurora2/testb/clean*}
      b_20dB: {test: $EXP/data/aurora2/testb/*_snr20}
      b_15dB: {test: $EXP/data/aurora2/testb/*_snr15}
      b_10dB: {test: $EXP/data/aurora2/testb/*_snr10}
      b_5dB: {test: $EXP/data/aurora2/testb/*_snr5}
      b_0dB: {test: $EXP/data/aurora2/testb/*_snr0}
      b_-5dB: {test: $EXP/data/aurora2/testb/*_snr-5}
      c_clean: {test: $EXP/data/aurora2/testc/clean*}
      c_20dB: {test: $EXP/data/aurora2/testc/*_snr20}
      c_15dB: {test: $EXP/data/aurora2/testc/*_snr15}
      c_10dB: {test: $EXP/data/aurora2/testc/*_snr10}
      c_5dB: {test: $EXP/data/aurora2/testc/*_snr5}
      c_0dB: {test: $EXP/data/aurora2/testc/*_snr0}
      c_-5dB: {test: $EXP/data/aurora2/testc/*_snr-5}
    means:
      a: [a_20dB, a_15dB, a_10dB, a_5dB, a_0dB]
      b: [b_20dB, b_15dB, b_10dB, b_5dB, b_0dB]
      c: [c_20dB, c_15dB, c_10dB, c_5dB, c_0dB]
      0-20dB: [a_20dB, a_15dB, a_10dB, a_5dB, a_0dB, b_20dB, b_15dB, b_10dB, b_5dB, b_0dB,
               c_20dB, c_15dB, c_10dB, c_5dB, c_0dB]
  aurora2-multi: {<<: *aurora2, corpus: Aurora 2 with multi-condition training, train: $EXP/data/aurora2/multi}

systems:
  plp: {topology: single-plp, published: 68.2 / 73.4 / 69.3}
  single-mfcc: single-mfcc
  single-rasta: single-rasta
  single-jrasta:
    topology: single-jrasta
    choose: &j {variables.jrasta.stream: [jrasta, jrasta_low, jrasta_auto]}
  single-wide: single-wide
  rover-all:
    rover: [plp, single-mfcc, single-rasta, single-wide, single-jrasta]
    nbest: 5
    published: 65.1 / 69.1 / 66.3
  rover-mfcc-plp-jrasta: {rover: [plp, single-mfcc, single-jrasta], nbest: 5, published: 63.5 / 67.3 / 64.6}
  sync-all: {topology: sync-all, choose: *j, published: 72.6 / 74.3 / 70.4}
  sync-mfcc-plp-jrasta: {topology: sync-mfcc-plp-jrasta, choose: *j, published: 75.8 / 76.5 / 71.9}
  sync-no-jrasta: sync-no-jrasta
  sync-mfcc-plp-rasta: sync-mfcc-plp-rasta
  pair-jrasta: {topology: single-jrasta, set: &eight variables.*.states=8, choose: *j}
  pair-wide: {topology: single-wide, set: *eight}
  pair-sync: {topology: sync-pair, set: *eight, choose: *j}
  pair-async: {topology: async-pair, set: *eight, choose: *j}

claims:
  - claim: PLP is the best single stream.
    system: plp/0-20dB
    is: better
    than: single-*/0-20dB
  - claim: Voting is worse than PLP alone.
    system: rover-*/0-20dB
    is: worse
    than: plp/0-20dB
    published: 65.1 and 63.5 against 68.2
  - claim: MFCC, PLP and J-RASTA together beat PLP.
    system: sync-mfcc-plp-jrasta/0-20dB
    is: better
    than: plp/0-20dB
    published: 75.8 against 68.2
  - claim: So do all five streams.
    system: sync-all/0-20dB
    is: better
    than: plp/0-20dB
    published: 72.6 against 68.2
  - claim: One model beats a vote among the same streams.
    system: sync-*/0-20dB
    is: better
    than: rover-*/0-20dB
    published: 72.6 against 65.1; 75.8 against 63.5
  - claim: Beyond the paper, several streams beat RASTA alone.
    system: sync-*/0-20dB
    is: better
    than: single-rasta/0-20dB
  - claim: The asynchronous pair is worse than wide-band MFCC alone.
    system: pair-async/0-20dB
    is: worse
    than: pair-wide/0-20dB
    published: 32.9 against 57.1, at 5 and 10 dB
  - claim: Beyond the paper, asynchrony beats the same pair under one chain.
    system: pair-async/0-20dB
    is: better
    than: pair-sync/0-20dB
