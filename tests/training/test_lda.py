"""LDA and MLLT, against scikit-learn and a general optimiser."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from scipy.optimize import minimize

from dbnasr.model.usage import PronunciationCounts
from dbnasr.training import lda
from dbnasr.training.frame_alignment import FrameAlignment
from tests.oracle.bridge import Case, chain, gaussian

CLASSES, LENGTH = 6, 1200  # the states of three words; the frames of an utterance


def diagonal_loss(matrix, covariances):
    """Per frame, up to a constant: the negative log-likelihood of equal classes under diagonal Gaussians."""
    variances = np.einsum("ij,cjk,ik->ci", matrix, covariances, matrix)
    return 0.5 * np.log(variances).sum(axis=1).mean() - np.linalg.slogdet(matrix)[1]


def covariances_of(frames, classes):
    return np.array([np.cov(frames[classes == value].T, bias=True) for value in range(CLASSES)])


def labelled(random, count):
    """Classes that would each be diagonal, if one matrix had not mixed their columns."""
    classes = np.arange(count) // 20 % CLASSES
    sources = random.normal(random.normal(0, 1, (CLASSES, 3))[classes], random.uniform(0.3, 2, (CLASSES, 3))[classes])
    return sources @ (mixing := random.normal(size=(3, 3)) + np.eye(3)).T, classes, mixing


def test_mllt_undoes_a_mixing_and_reaches_the_optimum():
    frames, classes, mixing = labelled(np.random.default_rng(0), 24_000)
    found, covariances = lda.mllt(frames, classes), covariances_of(frames, classes)
    best = minimize(lambda flat: diagonal_loss(flat.reshape(3, 3), covariances), np.linalg.inv(mixing).ravel())
    assert diagonal_loss(found, covariances) == pytest.approx(best.fun, abs=2e-3)
    assert diagonal_loss(np.eye(3), covariances) > best.fun + 0.3
    assert abs(np.linalg.det(found)) == pytest.approx(1)
    undone = np.sort(np.abs(found @ mixing))
    assert (undone[:, :2] < 0.1 * undone[:, 2:]).all()


def projection_of(frames, states, size=3):
    topology = {"variables": {"q": chain("word", 2), "x": gaussian("x", "q", project={"splice": 1, "size": size})}}
    utterances = [{"x": part} for part in np.split(frames, range(LENGTH, len(frames), LENGTH))]
    case = Case(topology, [("ab", "b", "c")] * len(utterances), utterances).started()
    alignment = FrameAlignment({"q": np.column_stack([states, np.zeros((len(states), 3), int)])}, PronunciationCounts())
    return lda.learn_projection(case.model.inventory, case.features, alignment, "x", size)


def test_lda_spans_what_scikit_learns_does_on_the_spliced_frames_of_speech():
    analysis = pytest.importorskip("sklearn.discriminant_analysis")
    frames, classes, _ = labelled(random := np.random.default_rng(1), 5 * LENGTH)
    silent = np.arange(len(frames)) % LENGTH >= 1080
    frames[silent] = random.normal(3, 1, (silent.sum(), 3))
    found = projection_of(frames, np.where(silent, CLASSES, classes))

    padded = [np.pad(part, ((1, 1), (0, 0)), "edge") for part in np.split(frames, 5)]
    spliced = np.vstack([np.hstack([part[:-2], part[1:-1], part[2:]]) for part in padded])[~silent]
    expected = analysis.LinearDiscriminantAnalysis(solver="eigen").fit(spliced, classes[~silent]).scalings_[:, :3]
    assert subspace_angles(found.T, expected).max() < 0.01
    # Within that space, the rotation is the best one.
    covariances = covariances_of(spliced @ found.T, classes[~silent])
    best = minimize(lambda flat: diagonal_loss(flat.reshape(3, 3), covariances), np.eye(3).ravel())
    assert diagonal_loss(np.eye(3), covariances) == pytest.approx(best.fun, abs=5e-3)
    assert_allclose(np.linalg.det(covariances.mean(axis=0)), 1, atol=0.02)


def test_too_few_frames_give_no_projection():
    frames, classes, _ = labelled(np.random.default_rng(0), 19)
    assert projection_of(frames, classes) is None


def test_small_blocks_give_the_same_projection(monkeypatch):
    frames, classes, _ = labelled(np.random.default_rng(2), 3 * LENGTH)
    whole = projection_of(frames, classes)
    monkeypatch.setattr(lda, "BLOCK_VALUES", 40)  # four frames or classes, so blocks end within utterances
    assert_allclose(projection_of(frames, classes), whole, atol=1e-3)


def test_a_wide_stream_is_never_in_memory_spliced(monkeypatch):
    random = np.random.default_rng(3)
    classes = np.arange(10 * LENGTH) // 20 % CLASSES
    frames = random.normal(random.normal(size=(CLASSES, 40))[classes])
    learn = lda.learn_projection
    peaks = []

    def measured(*arguments):
        tracemalloc.start()
        projection = learn(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return projection

    monkeypatch.setattr(lda, "BLOCK_VALUES", 1 << 14)
    monkeypatch.setattr(lda, "learn_projection", measured)
    assert projection_of(frames, classes).shape == (3, 120)
    assert peaks[0] < len(frames) * 120 * 4 / 2


def test_mllt_keeps_the_largest_classes_that_fit(monkeypatch):
    frames, classes, _ = labelled(np.random.default_rng(4), 6000)
    rare = np.random.default_rng(5).normal(0, 30, (50, 3))
    expected = lda.mllt(frames, classes)
    monkeypatch.setattr(lda, "MAX_MLLT_CLASS_VALUES", CLASSES * 3**2)
    assert_allclose(lda.mllt(np.vstack([rare, frames]), np.r_[np.zeros(50, int), classes + 1]), expected)
