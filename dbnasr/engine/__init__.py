"""Runs a model on frames: scores, posteriors and sufficient statistics. Training and decoding both build on it.

A frame's score in a joint state is a sum of `terms`, such as one for each stream (term.py, factoring.py). A term has a
`pdf` for each combination of the state's values on which it depends. In a plain HMM there is one term, and its pdfs are
the tied states, as in Kaldi. The scores of a batch are one matrix [pdfs, frames], with the pdfs of all terms in turn.
Only the `active` pdfs of a frame are computed: those that its graph, or the band around an alignment, can use.

One E-step goes this way:

batches.py  cuts the corpus into batches, each with the trellis of its transcripts
frames.py   loads the batch's observed values, which streams.py reads from the features
band.py     keeps the pdfs active only near the last alignment, if there is one
engine.py   scores the frames, runs forward-backward, and turns the occupancies into statistics

The kinds of term:

gaussian_term.py  a Gaussian variable, or several that a hidden Gaussian ties together (gaussian_set.py)
simple_terms.py   a table, or an outside classifier's scores
neural_term.py    a network's scaled likelihoods
switch_term.py    variables with switching parents: it holds a term for each case, or a background (background.py)
marginal_term.py  sums hidden discrete variables out of the terms that it holds

phone_loop.py decodes without words, and synthesis.py draws utterances from a model.
"""
