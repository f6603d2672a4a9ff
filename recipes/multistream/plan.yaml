title: Several streams in noise
about: |
  Whole words of 16 states (12 on FSDD) and 4 Gaussians a stream are trained on clean speech. The test words are joined
  into strings of 1 to 7. `plp` and each `single` have one stream, `rover` is a vote among their 5-best lists, and
  `sync` has several streams under one chain. The `pair` systems have 8 states, as in the paper: J-RASTA and wide-band
  MFCC on coupled chains, under one chain, and each alone. J-RASTA's J follows each utterance's noise; `single-jrasta`
  also tries 1e-8 and 1e-6. `0-20dB` pools all conditions from 0 to 20 dB, and `10dB` noise and babble at that level. The
  published figures are word accuracies on Aurora 2 over 0-20 dB, for sets A / B / C; the two ROVER means for set B are
  recomputed without clean speech.

  The tasks `mmi` and `network` ask the question of stronger systems: whole words of 16 states, with each speaker's mean
  and variance normalised. Their baselines are `mmi-words` and `network-words`, whose network is small and briefly trained.
  To save time, `network` has one training set, and tests half of the speakers.

accuracy: true
front_end: front-end.yaml
join: {pauses: 0.5}
grammar: loop
set: [training.tolerance=0.02, "variables.*.states=${STATES:-16}"]

tasks:
  commands: &noisy
    corpus: Speech Commands
    data: $EXP/data/commands
    folds: 2
    join: {pauses: 0.5, train: false} # Training on the same words singly is several times as fast.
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
    set: &fsdd_states [training.tolerance=0.02, "variables.*.states=${STATES:-12}"] # Some recordings have 12 frames.
  tidigits: &strings
    <<: *noisy
    corpus: TIDIGITS
    data: ""
    train: $EXP/data/tidigits/train
    test: $EXP/data/tidigits/test
    join: {pauses: 0.5}
  own: {<<: *strings, corpus: "", train: $TRAIN, test: $TEST}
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

  commands-mmi: &mmi
    <<: *noisy
    corpus: Speech Commands with CMVN and MMI
    front_end: cmvn
    conditions:
      clean:
      noise_10dB: {<<: *noise, snr: 10}
      babble_10dB: {noise: "${BABBLE:-babble}", snr: 10}
    means:
      10dB: [noise_10dB, babble_10dB]
    systems:
      plp: {topology: mmi-words, set: variables.acoustics.stream=plp}
      rasta: {topology: mmi-words, set: variables.acoustics.stream=rasta}
      synchronous:
        topology: mmi-synchronous
        set: &pair [variables.x1.stream=plp, variables.x2.stream=rasta]
        about: PLP and RASTA-PLP under one chain.
      coupled: {topology: mmi-coupled, set: *pair, about: The two on coupled chains.}
      switched: {topology: mmi-switched, set: *pair, about: "The two under one chain. In any frame, each may be taken for noise."}
    claims:
      - claim: With CMVN and MMI, two streams beat one.
        system: synchronous/10dB
        is: better
        than: plp/10dB
      - claim: With CMVN and MMI, coupling them helps.
        system: coupled/10dB
        is: better
        than: synchronous/10dB
      - claim: With CMVN and MMI, a switch helps.
        system: switched/10dB
        is: better
        than: synchronous/10dB
  commands-network: &network
    <<: *mmi
    corpus: Speech Commands under a network
    data: ""
    train: $EXP/data/commands-rest/train
    dev: $EXP/data/commands-rest/test
    test: $EXP/data/commands-halves/test
    systems:
      plp: # As large as the pairs.
        topology: network-words
        set: [variables.acoustics.stream=plp, variables.acoustics.mixtures=8, variables.network.stream=plp, variables.network.width=96]
      synchronous:
        topology: network-synchronous
        set: &networks [variables.x1.stream=plp, variables.x2.stream=rasta, variables.net1.stream=plp, variables.net2.stream=rasta]
      coupled: {topology: network-coupled, set: *networks}
      switched: {topology: network-switched, set: *networks}
    claims:
      - claim: Under a network, two streams beat one.
        system: synchronous/10dB
        is: better
        than: plp/10dB
      - claim: Under a network, coupling them helps.
        system: coupled/10dB
        is: better
        than: synchronous/10dB
      - claim: Under a network, a switch helps.
        system: switched/10dB
        is: better
        than: synchronous/10dB
  fsdd-mmi: {<<: *mmi, corpus: FSDD with CMVN and MMI, data: $EXP/data/fsdd, folds: 3, set: *fsdd_states}
  fsdd-network:
    <<: *network
    corpus: FSDD under a network
    train: $EXP/data/fsdd-rest/train
    dev: $EXP/data/fsdd-rest/test
    test: $EXP/data/fsdd-halves/test
    set: *fsdd_states

systems:
  plp: {topology: single-plp, published: 68.2 / 73.4 / 69.3}
  single-mfcc: single-mfcc
  single-rasta: single-rasta
  single-jrasta:
    topology: single-jrasta
    choose: {variables.jrasta.stream: [jrasta, jrasta_low, jrasta_high]}
  single-wide: single-wide
  rover-all:
    rover: [plp, single-mfcc, single-rasta, single-wide, single-jrasta]
    nbest: 5
    published: 65.1 / 69.1 / 66.3
  rover-mfcc-plp-jrasta: {rover: [plp, single-mfcc, single-jrasta], nbest: 5, published: 63.5 / 67.3 / 64.6}
  sync-all: {topology: sync-all, published: 72.6 / 74.3 / 70.4}
  sync-mfcc-plp-jrasta: {topology: sync-mfcc-plp-jrasta, published: 75.8 / 76.5 / 71.9}
  sync-no-jrasta: sync-no-jrasta
  sync-mfcc-plp-rasta: sync-mfcc-plp-rasta
  pair-jrasta: {topology: single-jrasta, set: &eight variables.*.states=8}
  pair-wide: {topology: single-wide, set: *eight}
  pair-sync: {topology: sync-pair, set: *eight}
  pair-async: {topology: async-pair, set: *eight}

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
