title: Pitch and speaking rate in mixtures
about: |
  Monophones of 4 Gaussians with cepstral mean subtraction, and SIFT's pitch or one speaking rate for each utterance.
  A `dependent` variable depends on the state and shifts the acoustic means, an `appended` one does only the first,
  and an `independent` one only the second. `hidden` integrates it out exactly, and `reduced` is the paper's reduction
  to a diagonal model of the baseline's size. The published figures are WERs on PhoneBook, observed / hidden.

  The tasks `mmi` and `network` ask the question of stronger systems: whole words of 16 states, with each speaker's mean
  and variance normalised. Their baselines are `mmi-words` and `network-words`, whose network is small and briefly trained.

tasks:
  commands: {corpus: Speech Commands, data: $EXP/data/commands, folds: 2}
  an4: {corpus: AN4, data: $EXP/data/an4, folds: 2, beam: 150}
  fsdd: {corpus: FSDD, data: $EXP/data/fsdd, folds: 6}
  synthetic:
    corpus: generated speech
    train: $EXP/data/synthetic/train
    test: $EXP/data/synthetic/test
    lexicon: $EXP/data/synthetic/lexicon.txt
    test_lexicon: $EXP/data/synthetic/test-lexicon.txt
  own: {train: $TRAIN, test: $TEST, lexicon: $LEXICON, test_lexicon: $TEST_LEXICON, lm: $LM}

  commands-mmi: &mmi
    corpus: Speech Commands with CMVN and MMI
    data: $EXP/data/commands
    folds: 2
    front_end: cmvn
    front_end_set: []
    hide: []
    systems:
      baseline: mmi-words
      pitch-parent:
        topology: mmi-words
        about: Tracked pitch shifts the means, and is independent of the state.
        set: {variables.pitch: {type: gaussian, stream: pitch}, variables.acoustics.parents: [state, pitch]}
      rate-parent:
        topology: mmi-words
        about: The speaking rate does so.
        set: {variables.rate: {type: gaussian, stream: rate}, variables.acoustics.parents: [state, rate]}
    claims:
      - claim: With CMVN and MMI, pitch or rate helps as a parent.
        system: "*-parent/observed"
        is: better
        than: baseline/observed
  commands-network: &network
    <<: *mmi
    corpus: Speech Commands under a network
    systems:
      baseline: network-words
      pitch-input:
        topology: network-words
        about: Tracked pitch is a parent of the network, and so one more input.
        set: {variables.pitch: {type: gaussian, stream: pitch}, variables.network.parents: [state, pitch]}
    claims:
      - claim: Pitch helps as a network's parent.
        system: pitch-input
        is: better
        than: baseline
  fsdd-mmi: {<<: *mmi, corpus: FSDD with CMVN and MMI, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}
  fsdd-network: {<<: *network, corpus: FSDD under a network, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}

front_end: pitch-rate-paper
front_end_set: streams.rate.boundaries=${BOUNDARIES:-}
hide: [pitch, rate]
reduce: true
systems:
  baseline: {topology: phones-4, published: 5.9}
  baseline-6-gaussians: {topology: phones-6, published: 4.3}
  pitch-dependent: {topology: pitch-dependent, published: 48.9 / 6.2}
  pitch-appended: {topology: pitch-appended, published: 60.5 / 19.2}
  pitch-independent: {topology: pitch-independent, published: 5.3 / 6.0}
  rate-dependent: {topology: rate-dependent, published: 6.0 / 5.8}
  rate-appended: {topology: rate-appended, published: 6.0 / 5.9}
  rate-independent: {topology: rate-independent, published: 5.8 / 5.7}

claims:
  - claim: Pitch, appended, hurts.
    system: pitch-appended
    is: worse
    than: baseline
    published: 60.5 against 5.9
  - claim: Conditioning on pitch beats appending it.
    system: pitch-independent
    is: better
    than: pitch-appended
    published: 5.3 against 60.5
  - claim: Hiding helps where pitch depends on the state.
    system: pitch-dependent/reduced
    is: better
    than: pitch-dependent
    published: 6.2 against 48.9
  - claim: That system, hidden, is level with the baseline.
    system: pitch-dependent/reduced
    is: alike
    than: baseline
    published: 6.2 against 5.9
  - claim: Conditioning on the rate gains nothing.
    system: rate-independent
    is: alike
    than: baseline
    published: 5.8 against 5.9
  - claim: The rate does as well hidden as observed.
    system: rate-dependent/reduced
    is: alike
    than: rate-dependent
    published: 5.8 against 6.0
  - claim: A baseline of equal size beats the best system with pitch.
    system: baseline-6-gaussians
    is: better
    than: pitch-independent
    published: 4.3 against 5.3
