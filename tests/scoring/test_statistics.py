from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import bdtr

from dbnasr.scoring.statistics import bootstrap_interval, estimate, paired_p_value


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
