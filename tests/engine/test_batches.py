from dataclasses import replace

from numpy.testing import assert_allclose

from dbnasr.alignment.align import align
from dbnasr.engine import batches
from dbnasr.graph.trellis import Trellis
from tests.oracle.bridge import chain, gaussian, noise_case


def test_large_graphs_are_cut_apart_and_not_kept_which_changes_no_result(monkeypatch):
    variables = {"q": chain("word", 5), "r": chain("word", 5, "q"), "x": gaussian("x", "q"), "y": gaussian("y", "r")}
    sentences = [("b", "c"), ("c",), ("ab", "b"), ("c",), ("b",), ("b", "c"), ()]
    case = noise_case({"variables": variables}, sentences, range(12, 19), {"x": 1, "y": 1})
    whole, aligned = case.expect(), align(case.model, case.features, case.transcripts)
    assert [isinstance(batch.compiled.value.source, Trellis) for batch in case.training_set.batches] == [True]

    monkeypatch.setattr(batches, "BATCH_STATES", 70)
    monkeypatch.setattr(batches, "KEPT_ARCS", 0)
    case = replace(case)
    assert [batch.utterances.tolist() for batch in case.training_set.batches] == [[6, 2, 4], [0, 5, 1, 3]]
    assert not any(isinstance(batch.compiled.value.source, Trellis) for batch in case.training_set.batches)
    assert_allclose(case.expect().log_likelihoods, whole.log_likelihoods, rtol=1e-6)
    for name, statistics in case.expect().statistics.items():
        assert_allclose(statistics, whole.statistics[name], atol=1e-4)
    assert align(case.model, case.features, case.transcripts) == aligned
