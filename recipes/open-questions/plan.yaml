title: The papers' open questions
about: |
  Each row is a file under `configs/models/open-questions`, with as many mixtures as bring it nearest to the size of
  `plain-hmm`. All are monophones of AN4 at 8 kHz. `short-term-energy`, `vowel-class` and `syllable-rate` are the
  papers' own systems, which the new ones have to beat. The test speakers are the official ones and 30% of the
  official training set's, so the figures cannot be set beside those of the official split.

  The last three rows look for the causes of losses: the `static` ones have no deltas, and `voicing-memoryless` is
  `voicing` without the edge from the previous pitch.

corpus: AN4
train: $EXP/data/rest/train
dev: $EXP/data/rest/test
test: $EXP/data/test
lexicon: $EXP/data/an4/lexicon.txt
front_end: open-questions
hide: [energy, level, pitch, rate]

systems:
  plain-hmm: plain-hmm
  short-term-energy: short-term-energy
  long-term-energy: long-term-energy
  band-energy: band-energy
  vowel-class: vowel-class
  sonorant-class: sonorant-class
  syllable-rate: syllable-rate
  rate-durations: rate-durations
  rate-deltas: rate-deltas
  phone-rate: phone-rate
  energy-variances: energy-variances
  pitch-energy-rate: pitch-energy-rate
  latent-context: latent-context
  previous-frame: previous-frame
  voicing: voicing
  static-hmm: {topology: plain-hmm, front_end_set: &static [streams.mfcc.deltas=0, streams.mfcc.c0=true]}
  static-previous-frame: {topology: previous-frame, front_end_set: *static}
  voicing-memoryless: {topology: voicing, set: "variables.pitch.parents=[state]"}

claims:
  - claim: Long-term energy serves better than a frame's.
    system: long-term-energy
    is: better
    than: short-term-energy
  - claim: A band's energy serves better than the whole spectrum's.
    system: band-energy
    is: better
    than: short-term-energy
  - claim: Nasals and liquids are better classed with the vowels.
    system: sonorant-class
    is: better
    than: vowel-class
  - claim: Rate helps by governing durations.
    system: rate-durations
    is: better
    than: plain-hmm
  - claim: Rate is better confined to the deltas.
    system: rate-deltas
    is: better
    than: syllable-rate
  - claim: Phone rate serves better than syllable rate.
    system: phone-rate
    is: better
    than: syllable-rate
  - claim: Variances gain from depending on the energy.
    system: energy-variances
    is: better
    than: short-term-energy
  - claim: Pitch, energy and rate together beat energy alone.
    system: pitch-energy-rate
    is: better
    than: short-term-energy
  - claim: A latent context beats the three.
    system: latent-context
    is: better
    than: pitch-energy-rate
  - claim: The previous frame helps as a parent.
    system: previous-frame
    is: better
    than: plain-hmm
