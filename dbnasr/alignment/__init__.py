"""Forced alignment, and each frame's posteriors.

One utterance is aligned this way:

align.py            compiles its transcript, and decodes it with the phone loop, against which the transcript is judged
graph.py            adds filler and skip arcs to the transcript's trellis
search.py           finds the best path through that graph; long_utterances.py does so a window at a time
path_choice.py      decides which searches to run, and which path to report
                    median_boundaries.py then moves its boundaries, if the topology asks for that
tiers.py, fit.py    read the words, phones and states off the path, and how well the transcript fits

run.py does this for a corpus, which corpus.py opens, and output.py writes the result. Given a topology, run.py first
trains it on that corpus. posteriors.py is `infer`.
"""
