import json

import numpy as np
import pytest
from scipy import stats

import dbnasr
from tests.scoring.test_runs import SPEAKERS, WORDS, arguments, errors_of

SAID, WHO = ["yes"] * SPEAKERS * WORDS, np.repeat(np.arange(SPEAKERS), WORDS)


def heard(errors):
    return ["no" if word < wrong else "yes" for wrong in errors for word in range(WORDS)]


def test_the_interval_is_over_the_speakers_that_are_known():
    (errors,) = errors_of(1, 0.3, runs=1)
    streams = {"x": np.zeros((len(SAID), 1, 1))}
    found = dbnasr.score(dbnasr.Data(streams, transcripts=SAID, speakers=WHO), heard(errors))
    assert found.interval == pytest.approx(stats.ttest_1samp(100 * errors / WORDS, 0).confidence_interval())
    assert found == dbnasr.score(SAID, heard(errors), speakers=WHO)
    fixed = dbnasr.score(dbnasr.Data(streams, transcripts=SAID), heard(errors))
    assert (found.by, fixed.by) == ("speaker", "utterance") and "these voices alone" in fixed.caveats[-1]
    assert fixed.interval == dbnasr.score(SAID, heard(errors), speakers=WHO, by="utterance").interval != found.interval


def test_a_table_is_the_commands(tmp_path, cli):
    systems = {"a": errors_of(1, 0.3), "b": errors_of(2, 0.1, runs=2), "c": errors_of(3, 0.3, runs=1)}
    runs = {name: list(map(heard, errors)) for name, errors in systems.items()}
    found = dbnasr.table(SAID, runs | {"c": runs["c"][0]}, speakers=WHO)
    assert str(found) == cli("table", *arguments(tmp_path, **systems)).stdout
    printed = json.loads(cli("table", *arguments(tmp_path, **systems), "--format", "json").stdout)
    assert found.table["results"][1]["p_holm"] == pytest.approx(printed["results"][1]["p_holm"])
    assert found.verdicts[0].startswith("b is better than a")


def test_characters_and_punctuation():
    found = dbnasr.score(["ab, cd."], ["abce"], characters=True, ignore_punctuation=True)
    assert (found.errors, found.words) == (1, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dbnasr.score(["a"], ["a"], by="word"), "'speaker' or 'utterance'"),
        (lambda: dbnasr.score(["a"], ["a"], by="speaker"), "no test over speakers"),
        (lambda: dbnasr.score(["a"], ["a"], speakers=["x", "y"]), "speakers has 2 item"),
        (lambda: dbnasr.table(["a"], [["a"]]), "no named systems"),
        (lambda: dbnasr.table(["a"], {"x": []}), "has 0 item"),
        (lambda: dbnasr.table(["a"], {"x": [["a"], ["a", "b"]]}), r"systems\['x'\]\[1\] has 2 item"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(dbnasr.UserError, match=message):
        call()
