from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import bdtr

from dbnasr.scoring.statistics import CORPUS_SHARE, bootstrap_interval, estimate, numbered_folds, paired_p_value


@given(st.lists(st.integers(-5, 5), max_size=9))
def test_p_against_every_choice_of_signs(differences):
    sums = [sum(choice) for choice in product(*((value, -value) for value in differences))]
    assert paired_p_value(differences) == pytest.approx(np.mean(np.abs(sums) >= abs(sum(differences))))


def test_p_is_mcnemars_on_isolated_words():
    assert paired_p_value([1] * 1400 + [-1] * 1600 + [0] * 50) == pytest.approx(2 * bdtr(1400, 3000, 0.5))


def test_interval_against_plain_resampling():
    random = np.random.default_rng(1)
    words = random.integers(1, 12, 150)
    errors = random.binomial(words, random.beta(1, 5, 150))
    picks = random.integers(150, size=(20_000, 150))
    expected = np.percentile(100 * errors[picks].sum(1) / words[picks].sum(1), [2.5, 97.5])
    assert bootstrap_interval(zip(errors, words, strict=True)) == pytest.approx(expected, abs=0.15)


def test_no_errors_is_not_certainty():
    low, high = bootstrap_interval([(0, 1)] * 300)
    assert (low, bdtr(0, 300, high / 100)) == (0, pytest.approx(0.025))


@pytest.mark.parametrize("size", [60, 1000])  # Small sets share their resamples, and large ones draw their own.
def test_interval_of_isolated_words_is_binomial(size):
    wrong = size // 5
    below = bdtr(np.arange(size + 1), size, wrong / size)
    expected = 100 * np.searchsorted(below, [0.025, 0.975]) / size
    interval = bootstrap_interval([(1, 1)] * wrong + [(0, 1)] * (size - wrong))
    assert interval == pytest.approx(expected, abs=101 / size)


@pytest.mark.parametrize("runs", [2, 3])
def test_no_interval_is_absurd_where_the_terms_nearly_cancel(runs):
    random, words = np.random.default_rng(0), np.full(6, 50)
    rates = random.uniform(0.02, 0.2, (1500, 1, 1, 6)) + random.normal(0, 0.015, (1500, 2, runs, 1))
    found = [estimate(words, *errors) for errors in random.binomial(words, rates.clip(0))]
    assert min(own.freedom for own in found) == runs - 1
    assert max(own.interval[1] - own.value for own in found) < 1


@pytest.mark.parametrize(("speakers", "folds", "runs"), [(24, 2, 3), (20, 5, 2)])
def test_the_variance_over_models_is_estimated_without_bias(speakers, folds, runs):
    """Each model shifts its speakers' rates by a draw of variance 1. The mean over models then varies by 1 / models."""
    random, added = np.random.default_rng(0), []
    words = random.integers(50, 150, speakers).astype(float)
    for _ in range(800):
        fold_of = np.array([random.permutation(speakers) % folds for _ in range(runs)])
        rates = np.take_along_axis(random.normal(size=(runs, folds)), fold_of, axis=1)
        errors = words * (rates + random.normal(size=speakers) + random.normal(0, 0.3, (runs, speakers)))
        over_speakers = estimate(words, errors.mean(axis=0, keepdims=True))
        added.append(estimate(words, errors, folds=fold_of).error ** 2 - over_speakers.error**2)
    not_in_v = 1 / (runs * folds) - (words**2).sum() / words.sum() ** 2 / runs
    assert np.mean(added) == pytest.approx(not_in_v + CORPUS_SHARE, rel=0.1)


def test_folds_that_differ_only_in_their_names_were_not_drawn_again():
    assert numbered_folds(["aabb", "bbaa"]) is None and numbered_folds([]) is None
    assert numbered_folds(["aabb", "baba"]).tolist() == [[0, 0, 1, 1], [0, 1, 0, 1]]
