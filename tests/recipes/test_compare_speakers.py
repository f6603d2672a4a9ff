"""`compare` and `search` split by speaker only where the speakers are known."""

import shutil

import numpy as np
import pytest

import dbnasr

TOPOLOGY = {
    "silence": "none",
    "variables": {
        "q": {"type": "chain", "unit": "word", "states": 1},
        "x": {"type": "gaussian", "stream": "x", "parents": ["q"]},
    },
}


def drawn(sentences, speakers=None):
    random = np.random.default_rng(0)
    means = [np.repeat([5.0 * (word == "up") for word in sentence.split()], 6) for sentence in sentences]
    streams = {"x": [mean + random.normal(size=len(mean)) for mean in means]}
    return dbnasr.Data(streams, transcripts=sentences, speakers=speakers)


def compare(**data):
    return dbnasr.compare({"hmm": TOPOLOGY}, runs=1, jobs=1, **data)


@pytest.fixture
def flat(corpora, tmp_path):
    """Three speakers' recordings in one folder, each with its transcript."""
    (tmp_path / "flat").mkdir()
    for path in corpora.glob("words/*/*/take 0.wav"):
        word, speaker = path.parts[-3:-1]
        shutil.copy(path, tmp_path / f"flat/{speaker}_{word}.wav")
        (tmp_path / f"flat/{speaker}_{word}.txt").write_text(word)
    return tmp_path / "flat"


def test_a_flat_folder_needs_a_pattern(cli, flat, tmp_path):
    for command in ["compare", "words", "--data"], ["search", "words"]:
        arguments = *command, flat, "-o", tmp_path / command[0]
        assert "--speaker-pattern" in cli(*arguments, fails=True).stderr
    assert "--speaker-pattern" in cli("prepare", "pairs", flat, tmp_path / "data", "--hold-out", 1, fails=True).stderr
    too_many = "search", "words", flat, "-o", tmp_path / "out", "--speaker-pattern", "^[a-z]+", "--hold-out", 3
    assert "3 of 3 speaker(s)" in cli(*too_many, fails=True).stderr


def test_folds_and_development_speakers_need_speakers():
    with pytest.raises(dbnasr.UserError, match="both sides"):
        compare(data=drawn(["up", "down"] * 4), folds=2)
    strings = ["up down", "down up"] * 4
    with pytest.raises(dbnasr.UserError, match="both sides"):
        compare(train=drawn(strings), test=drawn(strings))


def test_the_users_own_split_needs_none_if_nothing_is_tuned():
    words = ["up", "down"] * 4
    (result,) = compare(train=drawn(words), test=drawn(words)).table["results"]
    assert (result["words"], result["errors"]) == (8, 0)


def test_a_name_in_another_letter_case_on_the_other_side_is_refused():
    words = ["up", "down"] * 2
    with pytest.raises(dbnasr.UserError, match="'Theo' and 'theo'"):
        compare(train=drawn(words, ["Theo", "Theo", "ann", "ann"]), test=drawn(words, ["theo"] * 4))
