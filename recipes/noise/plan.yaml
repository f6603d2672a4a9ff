title: Remedies for noise
about: |
  Whole words are trained on strings of 1 to 7 words, and tested on other speakers, in recorded noise and in babble.
  `0-20dB` pools those four conditions. In the task `bands`, white noise covers the lowest or the highest of three
  bands, and no system is told which. A system has heard noise only if its line below says so.

accuracy: true
equal_size: false
runs: 1
corpus: Speech Commands
train: $TRAIN
dev: $EXP/data/tuned/test
test: $EXP/data/tested/test
join: {pauses: 0.5}
grammar: loop
set: training.tolerance=0.02

tasks:
  words:
    front_end: robust
    conditions:
      clean:
      noise_20dB: &noise {noise: "${NOISE:-pink}", snr: 20}
      noise_10dB: {<<: *noise, snr: 10}
      noise_0dB: {<<: *noise, snr: 0}
      babble_10dB: &babble {noise: "${BABBLE:-babble}", snr: 10}
    means:
      0-20dB: [noise_20dB, noise_10dB, noise_0dB, babble_10dB]
    systems:
      plain:
        topology: words
        set: [variables.state.states=16, training.boost_silence=false]
        about: 16 states of 4 Gaussians, with mean subtraction and no bonus for silence.
      uncompensated:
        topology: robust-words
        set: decoding.compensate=none
        about: The models of robust-words, without VTS.
      robust-words: robust-words
      adapted:
        topology: robust-words
        adapt: true
        about: robust-words with fMLLR on top of VTS.
      multi-condition:
        topology: robust-words
        set: decoding.compensate=none
        front_end_set: [streams.mfcc.normalise=variance, streams.mfcc.normalise_by=utterance]
        train_conditions: &multi [clean, noise_20dB, noise_10dB, {<<: *noise, snr: 5}, babble_10dB]
        about: Trained in noise, with each utterance's variance normalised in place of VTS.
      network: &network
        topology: network.yaml
        front_end: network-front-end.yaml
        train_conditions: *multi
        about: Trained in noise, a small network beside Gaussians with VTS.
      adapted-network: {<<: *network, adapt: true, about: The same with fMLLR of those Gaussians.}
    claims:
      - {claim: VTS helps in noise., system: robust-words/0-20dB, is: better, than: uncompensated/0-20dB}
      - {claim: Adaptation adds to it., system: adapted/0-20dB, is: better, than: robust-words/0-20dB}
      - {claim: VTS beats training in noise., system: robust-words/0-20dB, is: better, than: multi-condition/0-20dB}
      - {claim: A network that has heard noise beats VTS., system: network/0-20dB, is: better, than: robust-words/0-20dB}

  bands:
    front_end: bands-front-end.yaml
    conditions:
      clean:
      low_0dB: {snr: 0, band: [50, 550]}
      high_0dB: {snr: 0, band: [2000, 3900]}
    systems:
      plain: {topology: bands.yaml, about: "In `bands`, three bands under one chain."}
      switched-bands: {topology: switched-bands.yaml, about: Each band may switch to the utterance's background.}
      compensated-bands: {topology: bands.yaml, set: decoding.compensate=vts, about: Each band has VTS.}
      adapted-bands: {topology: bands.yaml, set: decoding.compensate=vts, adapt: true, about: Each band has VTS and fMLLR.}
