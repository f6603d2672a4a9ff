"""Runs a model on frames: scores, posteriors and sufficient statistics. Training and decoding both build on it.

A frame's score in a joint state is a sum of `terms`, such as one for each stream (term.py, factoring.py). A term has a
`pdf` for each combination of the state's values on which it depends. In a plain HMM there is one term, and its pdfs are
the tied states, as in Kaldi. The scores of a batch are one matrix [pdfs, frames], with the pdfs of all terms in turn.
Only the `active` pdfs of a frame are computed: those that its graph, or the band around an alignment, can use.

One E-step goes this way:

batches.py  cuts the corpus into batches, each with the trellis of its transcripts
frames.py   loads the batch's observed values
engine.py   scores them, runs forward-backward, and turns the occupancies into statistics
"""
