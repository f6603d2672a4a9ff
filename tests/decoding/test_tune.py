import jiwer
import numpy as np

from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.decoding.tune import descend, tune
from dbnasr.graph.words import loop
from tests.oracle.bridge import LEXICON, chain, gaussian, noise_case, sampled_case


def test_the_chosen_penalty_beats_both_extremes():
    topology = {"silence": "none", "variables": {"q": chain("word", 1), "x": gaussian("x", "q")}}
    truth = noise_case(topology, [tuple(LEXICON)], [9], {"x": 1}).with_arrays("q", probabilities=[[0.85, 0.15]] * 3)
    truth = truth.with_arrays("x", means=[[[-3.0]], [[0.0]], [[3.0]]], variances=np.ones((3, 1, 1)))
    data = sampled_case(truth, [("ab", "b", "c", "b"), ("c", "ab", "b")] * 15)
    model = truth.with_arrays("x", variances=np.full((3, 1, 1), 0.4)).model  # Too sure of itself, it inserts words.

    def error_rate(settings):
        found = recognise(model, data.features, loop(LEXICON), settings).values()
        heard = [" ".join(hypothesis.words) for hypothesis in found]
        return jiwer.wer([" ".join(words) for words in data.sentences], heard)

    chosen = tune(model, data.features, data.transcripts, loop(LEXICON))
    assert error_rate(chosen) + 0.05 < min(error_rate(Settings(None, 1, penalty)) for penalty in (0, -18))


def test_the_search_walks_to_a_far_optimum_and_stays_put_on_a_plain():
    counted = []

    def bowl(places):
        counted.extend(map(tuple, places))
        return ((places - (1, 6)) ** 2).sum(axis=1) + 7

    assert descend(bowl, (10, 8), (5, 4), reach=1) == ((1, 6), 7)
    assert len(counted) == len(set(counted)) < 40
    assert descend(lambda places: np.zeros(len(places)), (10, 8), (5, 4), reach=1) == ((5, 4), 0)
