title: Energy as an auxiliary variable
about: |
  Monophones of 4 Gaussians, trained with the energy observed. The paper's systems 1, 2 and 3 are `appended` (the
  energy depends on the state), `dependent` (it also shifts the acoustic means) and `independent` (it only shifts
  them). With `2-classes` and `3-classes` it shifts the means and depends on the phone's class. `hidden` integrates
  the energy out exactly, and `reduced` keeps only diagonal variances, which leaves a model of the baseline's size.
  Cepstral means and each speaker's level are normalised. The published figures are WERs on PhoneBook, observed /
  hidden.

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
    reduce: false
    systems:
      baseline: mmi-words
      state-energy:
        topology: mmi-words
        about: The log energy depends on the state and shifts the means, in place of the column c0.
        front_end_set: streams.mfcc.c0=deltas
        set:
          variables.energy: {type: gaussian, stream: log_energy, parents: [state], variance_floor: 0.1}
          variables.acoustics.parents: [state, energy]
      class-energy:
        topology: mmi-words
        about: The same, but it depends only on whether there is speech.
        front_end_set: streams.mfcc.c0=deltas
        set:
          variables.kind: {type: class, of: state, classes: {silence: [sil], speech: rest}}
          variables.energy: {type: gaussian, stream: log_energy, parents: [kind], variance_floor: 0.1}
          variables.acoustics.parents: [state, energy]
    claims:
      - claim: With CMVN and MMI, the log energy is better as a parent.
        system: "*-energy/observed"
        is: better
        than: baseline/observed
  commands-network: &network
    <<: *mmi
    corpus: Speech Commands under a network
    hide: []
    systems:
      baseline: network-words
      energy-input:
        topology: network-words
        about: The log energy is a parent of the network, and so one more input.
        set:
          variables.energy: {type: gaussian, stream: log_energy}
          variables.network.parents: [state, energy]
    claims:
      - claim: It helps as a network's parent.
        system: energy-input
        is: better
        than: baseline
  fsdd-mmi: {<<: *mmi, corpus: FSDD with CMVN and MMI, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}
  fsdd-network: {<<: *network, corpus: FSDD under a network, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}

front_end: front-end.yaml
hide: energy
reduce: true
systems:
  baseline: {topology: phones-4, published: 5.9}
  literal:
    topology: phones-4
    front_end: energy-paper
    about: The baseline without cepstral mean subtraction, which the paper does not mention.
  energy-appended: {topology: energy-appended, published: 28.9 / 6.3}
  energy-dependent: {topology: energy-dependent, published: 27.4 / 5.9}
  energy-independent: {topology: energy-independent, published: 5.9 / 19.4}
  energy-2-classes: {topology: energy-2-classes, published: 6.0 / 4.8}
  energy-3-classes: {topology: energy-3-classes, published: 6.3 / 4.6}
  log-energy-appended: {topology: log-energy-appended, published: 6.9 / 5.3}
  log-energy-dependent: {topology: log-energy-dependent, published: 6.1 / 5.6}
  log-energy-independent: {topology: log-energy-independent, published: 5.8 / 6.0}
  log-energy-2-classes: {topology: log-energy-2-classes, published: 4.7 / 4.7}
  log-energy-3-classes: {topology: log-energy-3-classes, published: 5.1 / 5.3}

claims:
  - claim: Raw energy, appended, hurts.
    system: energy-appended
    is: worse
    than: baseline
    published: 28.9 against 5.9
  - claim: Hiding it then helps.
    system: energy-appended/hidden
    is: better
    than: energy-appended
    published: 6.3 against 28.9
  - claim: Conditioning on raw energy beats appending it.
    system: energy-independent
    is: better
    than: energy-appended
    published: 5.9 against 28.9
  - claim: Hiding hurts where raw energy is independent of the state.
    system: energy-independent/reduced
    is: worse
    than: energy-independent
    published: 19.4 against 5.9
  - claim: The logarithm beats raw energy, in system 2.
    system: log-energy-dependent
    is: better
    than: energy-dependent
    published: 6.1 against 27.4
  - claim: Three classes, with raw energy hidden, beat the baseline.
    system: energy-3-classes/reduced
    is: better
    than: baseline
    published: 4.6 against 5.9
  - claim: Two classes, with the log energy observed, beat the baseline.
    system: log-energy-2-classes
    is: better
    than: baseline
    published: 4.7 against 5.9
