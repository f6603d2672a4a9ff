"""The opening of RESULTS.md, on errors whose verdicts are beyond doubt."""

import re

import numpy as np
import pytest

from dbnasr.experiments.compare.findings import claims_summary, summaries
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import Result
from dbnasr.scoring.score import score
from dbnasr.scoring.table import TableLayout, build_table

SPEAKERS, WORDS = 20, 100


def against_baseline(**rates):
    """Of systems with these error rates, against one with 30%. Each speaker strays from the rate by two words."""
    results, said = {}, {f"s{speaker}": ["yes"] * WORDS for speaker in range(SPEAKERS)}
    for seed, (name, rate) in enumerate({"hmm": 30, **rates}.items()):
        errors = rate + np.random.default_rng(seed).permutation([-2, 2] * (SPEAKERS // 2))
        heard = {key: ["no"] * wrong + ["yes"] * (WORDS - wrong) for key, wrong in zip(said, errors, strict=True)}
        results[Place(name)] = Result([score(said, heard, speakers={key: key for key in said})])
    return {place.system: test for place, test in build_table(results, TableLayout()).against_baseline.items()}


def test_a_gain_and_a_loss_are_named_alike():
    [text] = summaries({"clean": against_baseline(good=20, level=30, bad=40, awful=50)}, accuracy=False)
    assert text.startswith(
        "Of 4 results, 1 is significantly better than the baseline (good), and 2 are worse (bad, awful)."
    )
    assert "At best, good has 20.00 against 30.00 for hmm" in text
    assert 1 < float(re.search(r"less than about (\S+) points could have been missed", text)[1]) < 4


def test_many_results_are_counted_and_not_named():
    tests = against_baseline(a=40, b=41, c=42, d=43)
    _, text = summaries({"clean": tests, "noisy": tests}, accuracy=True)
    assert text.startswith("In noisy, of 4 results, none is significantly better than the baseline, and 4 are worse.")
    assert "At best, a has 60.00 against 70.00" in text and "missed" not in text


def test_many_conditions_share_a_paragraph():
    conditions = dict.fromkeys("abc", against_baseline(rival=30)) | dict.fromkeys("de", against_baseline(rival=20))
    [text] = summaries(conditions, accuracy=False)
    assert text.startswith(
        "Of 5 results, 2 are significantly better than the baseline (rival in d, rival in e), and none is worse. "
        "No difference is shown in a, b and c. A difference of less than about "
    )


@pytest.mark.parametrize(
    ("claims", "sentence"),
    [
        ([["holds", "holds"]], "The claim holds."),
        ([["holds", "fails"], ["holds", "not shown"]], "Of 2 claims, 2 hold in some tests only."),
        (
            [["consistent"], ["not shown", "fails"], ["holds"], ["not shown"]],
            "Of 4 claims, 1 holds, 1 is contradicted and 2 stay open.",
        ),
    ],
)
def test_a_claim_holds_only_if_all_its_tests_say_so(claims, sentence):
    assert claims_summary(claims) == sentence
