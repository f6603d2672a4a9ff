title: Discrete pitch
about: |
  Discrete monophones with three codebooks of 256, means and energy normalised. Pitch has 2, 4 or 8 prototypes, and
  depends on the previous pitch and, unless `independent`, on the state. `latent-N` is the baseline of the size of
  `pitch-N`: a latent variable takes the place of pitch. The published figures are WERs on PhoneBook, observed / hidden.

  The tasks `mmi` and `network` ask the question of stronger systems: whole words of 16 states, with each speaker's mean
  and variance normalised. Their baselines are `mmi-words` and `network-words`, whose network is small and briefly trained.
  `pitch-parent` has as many Gaussians as its baseline.

tasks:
  commands: {corpus: Speech Commands, data: $EXP/data/commands, folds: 2}
  an4: {corpus: AN4, data: $EXP/data/an4, folds: 2}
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
    systems:
      baseline: {topology: mmi-words, set: variables.acoustics.mixtures=8}
      pitch-parent:
        topology: mmi-words
        about: Pitch has 4 prototypes and depends on the state. It is a parent of the Gaussians, and of the network.
        set:
          variables.pitch: &pitch {type: discrete, stream: pitch, values: 4, reserve: 0, parents: [state]}
          variables.acoustics.parents: [state, pitch]
          variables.acoustics.mixtures: 2
    claims:
      - claim: With CMVN and MMI, hidden pitch helps.
        system: pitch-parent/hidden
        is: better
        than: baseline
  commands-network: &network
    <<: *mmi
    corpus: Speech Commands under a network
    systems:
      baseline: network-words
      pitch-parent:
        topology: network-words
        set:
          variables.pitch: *pitch
          variables.acoustics.parents: [state, pitch]
          variables.acoustics.mixtures: 1
          variables.network.parents: [state, pitch]
    claims:
      - claim: It helps under a network.
        system: pitch-parent/hidden
        is: better
        than: baseline
  fsdd-mmi: {<<: *mmi, corpus: FSDD with CMVN and MMI, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}
  fsdd-network: {<<: *network, corpus: FSDD under a network, data: $EXP/data/fsdd, folds: 6, set: variables.*.states=12}

front_end: discrete-pitch-paper
hide: pitch
systems:
  baseline: {topology: discrete, published: 7.8}
  latent-2: discrete-2
  latent-4: discrete-4
  latent-8: discrete-8
  pitch-2: {topology: discrete-pitch-2, against: latent-2, published: 8.5 / 7.6}
  pitch-4: {topology: discrete-pitch-4, against: latent-4, published: 7.9 / 7.1}
  pitch-8: {topology: discrete-pitch-8, against: latent-8, published: 8.6 / not run}
  pitch-2-memoryless: {topology: discrete-pitch-2, set: "variables.pitch.parents=[state]", against: latent-2}
  pitch-2-independent: {topology: discrete-pitch-2-independent, against: latent-2, published: 8.5 / 7.7}
  pitch-4-independent: {topology: discrete-pitch-4-independent, against: latent-4, published: 8.0 / not run}
  pitch-8-independent: {topology: discrete-pitch-8-independent, against: latent-8, published: 8.9 / not run}
equal_size: false # The latent rows are the baselines of equal size.

claims:
  - claim: Observed pitch with 4 prototypes is level with the baseline.
    system: pitch-4
    is: alike
    than: baseline
    published: 7.9 against 7.8
  - claim: With 8 it is worse.
    system: pitch-8
    is: worse
    than: baseline
    published: 8.6 against 7.8
  - claim: The edge from the state to pitch makes no difference.
    system: pitch-4
    is: alike
    than: pitch-4-independent
    published: 7.9 against 8.0
  - claim: Hiding pitch helps, with 2 prototypes.
    system: pitch-2/hidden
    is: better
    than: pitch-2
    published: 7.6 against 8.5
  - claim: It helps with 4.
    system: pitch-4/hidden
    is: better
    than: pitch-4
    published: 7.1 against 7.9
  - claim: That system beats the baseline.
    system: pitch-4/hidden
    is: better
    than: baseline
    published: 7.1 against 7.8
