import numpy as np
import pytest
from scipy import stats

from dbnasr.workflows.search.evidence import Judge
from tests.evaluation.test_runs import SPEAKERS as MANY
from tests.evaluation.test_runs import WORDS, by_anova, errors_of

SPEAKERS = np.repeat([0, 1, 2], 40)


def _errors(mended, spoilt=(), by="utterance"):
    current, candidate = np.zeros((2, 1, 120))
    current[0, list(mended)], candidate[0, list(spoilt)] = 1, 1
    return Judge(True, np.ones(120), SPEAKERS, 0, 3, by).compare(current, candidate, adds=True)


def test_by_utterance_the_test_is_mcnemars():
    evidence = _errors(range(0, 120, 15))
    assert (evidence.gain.value, evidence.p_value) == pytest.approx((100 * 8 / 120, 2 / 2**8))
    assert (evidence.verdict(0.049), evidence.verdict(0.05)) == ("better", "may be chance")


def test_one_speakers_gain_does_not_outvote_the_others():
    for by, verdict in ("utterance", "helps few speakers"), (None, "may be chance"):
        evidence = _errors(range(30), [50, 100], by)
        assert evidence.verdict(evidence.p_value) == verdict


def test_a_tie_is_no_reason_to_change():
    assert _errors([]).verdict(0) == "no better"


def test_the_test_is_over_speakers_and_runs():
    current, candidate = errors_of(1, 0.3), errors_of(2, 0.2)
    losses = [(np.arange(WORDS) < errors[..., None]).reshape(3, -1).astype(float) for errors in (current, candidate)]
    judge = Judge(True, np.ones(MANY * WORDS), np.repeat(np.arange(MANY), WORDS), 0, MANY)
    evidence, expected = judge.compare(*losses, adds=True), by_anova(current, candidate)
    assert (evidence.p_value, *evidence.gain.interval) == pytest.approx((2 * expected.cdf(0), *expected.interval(0.95)))
    assert judge.caveats(3) == []


def test_an_edge_must_earn_its_price():
    random, judge = np.random.default_rng(0), Judge(False, np.full(120, 10), SPEAKERS, 0.01, 3, "utterance")
    without = random.normal(50, 5, (1, 120))
    without[0, 3] = np.nan
    for earned, added, removed in (0.005, "no better", "better"), (0.02, "better", "no better"):
        with_edge = without - 10 * earned + random.normal(0, 0.1, 120)
        addition, removal = judge.compare(without, with_edge, adds=True), judge.compare(with_edge, without, adds=False)
        expected = stats.ttest_rel(without[0] - 0.1, with_edge[0], nan_policy="omit")
        assert addition.p_value == pytest.approx(expected.pvalue)
        assert (addition.verdict(addition.p_value), removal.verdict(removal.p_value)) == (added, removed)
