import numpy as np
import pytest
from scipy import stats

from dbnasr.experiments.search.evidence import Likelihoods, WordErrors
from dbnasr.scoring.result import Result
from dbnasr.scoring.score import score
from dbnasr.support.errors import UserError
from tests.scoring.test_runs import SPEAKERS as MANY
from tests.scoring.test_runs import WORDS, by_anova, errors_of

NAMES = [f"u{number:03}" for number in range(120)]
SPEAKERS = [f"s{number // 40}" for number in range(120)]


def _with_errors_at(places):
    hypotheses = {name: ["wrong" if place in places else "right"] for place, name in enumerate(NAMES)}
    speakers = dict(zip(NAMES, SPEAKERS, strict=True))
    return WordErrors(Result([score(dict.fromkeys(NAMES, ("right",)), hypotheses, speakers)]))


def _errors(mended, spoilt=(), unit="utterance"):
    return _with_errors_at(spoilt).against(_with_errors_at(mended), unit, 0)


def test_by_utterance_the_test_is_mcnemars():
    evidence = _errors(range(0, 120, 15))
    assert (evidence.gain.value, evidence.p_value) == pytest.approx((100 * 8 / 120, 2 / 2**8))
    assert (evidence.verdict(0.049), evidence.verdict(0.05)) == ("better", "may be chance")


def test_one_speakers_gain_does_not_outvote_the_others():
    for unit, verdict in ("utterance", "helps few speakers"), ("speaker", "may be chance"):
        evidence = _errors(range(30), [50, 100], unit)
        assert evidence.verdict(evidence.p_value) == verdict


def test_a_tie_is_no_reason_to_change():
    assert _errors([]).verdict(0) == "no better"


def test_likelihoods_are_tested_over_speakers_and_runs():
    current, candidate = errors_of(1, 0.3), errors_of(2, 0.2)
    names = [f"s{number:03}" for number in range(MANY)]
    before, after = (Likelihoods(names, names, np.full(MANY, WORDS), -100.0 * side) for side in (current, candidate))
    evidence, expected = after.against(before, "speaker", 0), by_anova(current, candidate)
    assert (evidence.p_value, *evidence.gain.interval) == pytest.approx((2 * expected.cdf(0), *expected.interval(0.95)))


def test_an_edge_must_earn_its_price():
    random, frames = np.random.default_rng(0), np.full(120, 10)
    without = Likelihoods(NAMES, SPEAKERS, frames, random.normal(-50, 5, (1, 120)))
    for earned, added, removed in (0.005, "no better", "better"), (0.02, "better", "no better"):
        values = without.log_likelihoods + 10 * earned + random.normal(0, 0.1, 120)
        with_edge = Likelihoods(NAMES, SPEAKERS, frames, values)
        addition, removal = (
            with_edge.against(without, "utterance", 0.01),
            without.against(with_edge, "utterance", -0.01),
        )
        assert addition.p_value == pytest.approx(stats.ttest_rel(without.log_likelihoods[0] + 0.1, values[0]).pvalue)
        assert (addition.verdict(addition.p_value), removal.verdict(removal.p_value)) == (added, removed)


def test_likelihoods_of_other_utterances_are_not_compared():
    first, second = (Likelihoods([name], ["s"], np.ones(1), np.zeros((1, 1))) for name in "ab")
    with pytest.raises(UserError, match="other utterances"):
        first.against(second, "utterance", 0)
