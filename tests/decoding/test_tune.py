import jiwer
import numpy as np
import pytest

import dbnasr
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.grid import TuningGrid, descend
from dbnasr.decoding.language import Vocabulary
from dbnasr.decoding.settings import Settings, read_settings
from dbnasr.decoding.tune import tune
from dbnasr.lm.word_graph import loop
from dbnasr.support.errors import UserError
from tests.oracle.bridge import LEXICON, Case, chain, gaussian, noise_case, sampled_case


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


@pytest.mark.parametrize("language", [loop(LEXICON), Vocabulary(list(LEXICON), None)], ids=["exact", "lattices"])
def test_the_grid_grows_to_a_penalty_far_beyond_the_usual(language):
    topology = {"silence": "none", "variables": {"q": chain("word", 1), "x": gaussian("x", "q")}}
    truth = noise_case(topology, [tuple(LEXICON)], [9], {"x": 1}).with_arrays("q", probabilities=[[0.95, 0.05]] * 3)
    truth = truth.with_arrays("x", means=[[[-2.0]], [[0.0]], [[2.0]]], variances=np.ones((3, 1, 1)))
    data = sampled_case(truth, [("ab", "b", "c", "b"), ("c", "ab", "b")] * 10)
    model = truth.with_arrays("x", variances=np.full((3, 1, 1), 0.02)).model  # Its scores spread 50 times too far.

    def error_rate(settings):
        heard = [" ".join(each.words) for each in recognise(model, data.features, language, settings).values()]
        return jiwer.wer([" ".join(words) for words in data.sentences], heard)

    chosen = tune(model, data.features, data.transcripts, language)
    assert chosen.word_penalty < -72
    assert error_rate(chosen) + 0.5 < error_rate(Settings(None, 1, -36))
    assert error_rate(chosen) <= min(error_rate(Settings(None, 1, chosen.word_penalty * by)) for by in (0.25, 4))


@pytest.mark.parametrize("unit", [0, 1, 12, 900])
@pytest.mark.parametrize("exact", [False, True])
def test_the_grid_spans_all_that_decode_accepts(unit, exact):
    grid = TuningGrid.around(unit, weighted=True, exact=exact)
    assert (grid.lm_weights[0], grid.lm_weights[-1]) == (0, 1000)
    assert (grid.penalties[0], grid.penalties[-1]) == (-10_000, 10_000)
    assert (np.diff(grid.lm_weights) > 0).all() and (np.diff(grid.penalties) > 0).all()
    assert grid.lm_weights[grid.start[0]] == (unit or 1)


@pytest.mark.parametrize("entry", ["lm_weight: 1001", "lm_weight: -1", "word_penalty: -1e30", "word_penalty: 10001"])
def test_a_file_of_weights_has_the_bounds_of_the_flags(entry, tmp_path):
    (tmp_path / "tuned.yaml").write_text(f"version: 1\n{entry}\n")
    with pytest.raises(UserError, match=r"tuned.yaml:2: .*Make it at (most|least)"):
        read_settings(tmp_path / "tuned.yaml", Settings())


@pytest.mark.parametrize("language", [loop(["b", "B"]), Vocabulary(["b", "B"], None)], ids=["exact", "lattices"])
def test_letter_case_can_be_no_error_where_the_model_has_both_spellings(language, caplog):
    variables = {"q": chain("word", 1), "x": gaussian("x", "q")}
    random = np.random.default_rng(0)
    frames = [random.normal(mean, 1, 20) for mean in (-5, 5) * 4]
    data = dbnasr.Data({"x": frames}, transcripts=["b", "B"] * 4)
    model = dbnasr.train({"silence": "none", "variables": variables}, data, iterations=2)._model
    swapped = Case({}, [("B",), ("b",)] * 4, [{"x": values[:, None]} for values in frames])
    caplog.set_level("INFO", "dbnasr")
    for ignore_case, errors in (False, 8), (True, 0):
        tune(model, swapped.features, swapped.transcripts, language, ignore_case=ignore_case)
        assert f": {errors} errors in 8 words" in caplog.messages[-1]
