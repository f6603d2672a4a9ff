"""Prospects against a recursion over the relaxed graph, and Gaussian selection against the exact scores."""

import math
from dataclasses import replace
from functools import cache

import numba
import numpy as np
import pytest

from dbnasr.engine import gaussian_set
from dbnasr.engine.frames import load_frames
from dbnasr.engine.phone_loop import PhoneLoop
from dbnasr.kernels.acoustic_look_ahead import HORIZON, STRIDE, WEIGHT, Block, PdfGraph, fill_block
from tests.oracle.bridge import chain, gaussian, noise_case

UNIT_COST = 3.0


@numba.njit
def fill(graph, block, scores, first, end):
    fill_block(graph, block, scores, first, end, UNIT_COST)


@pytest.mark.parametrize(("seed", "first", "end"), [(0, 0, 60), (1, 20, 52), (2, 45, 55)])
def test_a_prospect_is_the_best_continuation_less_that_of_a_new_unit(seed, first, end):
    random = np.random.default_rng(seed)
    terms = [range(5), range(5, 9)]
    successors = [sorted({pdf, *random.choice(term, 1).tolist()}) for term in terms for pdf in term]
    starts = np.isin(np.arange(9), [0, 2, 5])
    ends = np.isin(np.arange(9), [1, 4, 8])
    scores = random.normal(-20, 8, (9, 60)).astype(np.float32)

    def entering(pdf, frame, left):
        return (scores[pdf, frame] if frame < end else 0) + continuation(pdf, frame, left - 1)

    def new_unit(pdf, frame, left):
        (term,) = [term for term in terms if pdf in term]
        return max(entering(other, frame + 1, left) for other in term if starts[other]) - UNIT_COST

    @cache
    def continuation(pdf, frame, left):
        if not left:
            return 0.0
        within_unit = max(entering(other, frame + 1, left) for other in successors[pdf])
        return max(within_unit, new_unit(pdf, frame, left) if ends[pdf] else -math.inf)

    bounds = np.cumsum([0, *map(len, successors)]).astype(np.uint32)
    graph = PdfGraph(bounds, np.concatenate(successors).astype(np.uint32), starts, ends, np.array([0, 5, 9]))
    block = Block.of(9)
    fill(graph, block, scores, first, end)
    frames = range(first, min(first + STRIDE, end))
    expected = [[continuation(pdf, at, HORIZON) - new_unit(pdf, at, HORIZON) for at in frames] for pdf in range(9)]
    np.testing.assert_allclose(block.prospects[:9, : len(frames)], WEIGHT * np.array(expected), atol=1e-3)


def mixture_case(**keys):
    variables = {"q": chain("word", 6), "x": gaussian("x", "q") | {"mixtures": 3} | keys}
    return noise_case({"variables": variables}, [("a",), ("b",)], [37, 21], {"x": 3}, 0)


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_a_merged_gaussian_has_the_moments_of_draws_from_its_mixture(covariance):
    mixture = mixture_case(covariance=covariance).model.gaussians["x"]
    assert mixture.components == 3
    draws = mixture.draw(np.full(200_000, 2), np.zeros((200_000, 0)), np.random.default_rng(0))
    merged = mixture.merged()
    np.testing.assert_allclose(merged.means[2, 0], draws.mean(axis=0), atol=0.02)
    variance = np.cov(draws.T) if covariance == "full" else draws.var(axis=0)
    np.testing.assert_allclose(merged.variances[2, 0], variance, atol=0.1)


def test_gaussian_selection_is_exact_near_the_best_pdf_and_merged_elsewhere(monkeypatch):
    monkeypatch.setattr(gaussian_set, "MANY_PDFS", 1)
    case = mixture_case(weight=0.5)
    merged_model = replace(
        case.model, distributions=case.model.distributions | {"x": case.model.gaussians["x"].merged()}
    )

    def scores(model, utterances, beam):
        engine = PhoneLoop(model, case.roles).engine
        frames = load_frames(model, case.roles, case.features, np.array(utterances))
        return engine.scores(frames, engine.all_active(frames, beam))

    exact = scores(case.model, [0, 1], math.inf)
    merged = scores(merged_model, [0, 1], math.inf)
    selected = scores(case.model, [0, 1], 0.01)
    is_close = merged >= merged.max(axis=0) - 0.01 * 3 * 0.5
    expected = merged.copy()
    for first, end in (0, 16), (16, 32), (32, 37), (37, 53), (53, 58):
        chosen = is_close[:, first:end].any(axis=1)
        expected[chosen, first:end] = exact[chosen, first:end]
    assert not np.allclose(expected, exact) and not np.allclose(expected, merged)
    np.testing.assert_allclose(selected, expected, atol=1e-4)
    np.testing.assert_allclose(scores(case.model, [1], 0.01), selected[:, 37:], atol=1e-4)
