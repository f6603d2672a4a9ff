from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dbnasr.alignment.align import align
from dbnasr.engine import batches
from dbnasr.graph.trellis import Trellis
from dbnasr.support.packing import Packed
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


@pytest.mark.parametrize("kept_arcs", [0, batches.KEPT_ARCS])
def test_the_graphs_of_a_large_corpus_are_packed_which_changes_no_result(monkeypatch, kept_arcs):
    variables = {"q": chain("word", 5), "r": chain("word", 5, "q"), "x": gaussian("x", "q"), "y": gaussian("y", "r")}
    case = noise_case({"variables": variables}, [("b", "c"), ("c",), ("ab", "b")], [14, 15, 16], {"x": 1, "y": 1})
    plain = case.expect()

    monkeypatch.setattr(batches, "PACKED_FRAMES", 40)
    monkeypatch.setattr(batches, "KEPT_ARCS", kept_arcs)
    case = replace(case)
    (batch,) = case.training_set.batches
    assert isinstance(batch.compiled.value.source, Packed)
    assert isinstance(batch.compiled.value.unpacked_source(), Trellis) == bool(kept_arcs)
    assert_array_equal(case.expect().log_likelihoods, plain.log_likelihoods)


def test_packing_narrows_integers_and_restores_them():
    arrays = [np.arange(-5, 1000), np.array([1 << 15, 0], np.int32), np.array([1 << 20, -1]), np.array([1 << 40])]
    packed = Packed(arrays)
    assert len(packed.content) < 0.4 * arrays[0].nbytes
    for restored, array in zip(packed.unpack(), arrays, strict=True):
        assert_array_equal(restored, array, strict=True)
