"""Silence is learnt as silence, on short words amid pauses whose background varies."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import dbnasr
from dbnasr.training import silence_start
from tests.oracle.bridge import chain, discrete, gaussian

COLUMNS = 12
WORD_FRAMES = 24
Q = {"q": chain("word", 12)}
TOPOLOGIES = {
    "an HMM": Q | {"x": gaussian("x", "q", mixtures=2)},
    "coupled chains": Q
    | {"r": chain("word", 6, "q"), "x": gaussian("x", "q", columns=["1-6"]), "y": gaussian("x", "r", columns=["7-12"])},
    "a codebook": Q | {"x": discrete("x", 24, "q")},
}


@cache
def clips(pause_frames):
    """Each word is three sounds. The pauses beside it have a faint hum of their own, which its states could learn."""
    random = np.random.default_rng(0)
    sounds = random.normal(1, 2, (4, 3, COLUMNS))
    hums = random.normal(0, 0.12, (4, 2, COLUMNS))
    words = np.arange(32) % 4
    utterances = []
    for word in words:
        before, after = np.full((2, pause_frames, COLUMNS), -2.0)
        before[pause_frames // 4 :] += hums[word, 0]
        after[: -pause_frames // 4] += hums[word, 1]
        means = np.vstack([before, np.repeat(sounds[word], WORD_FRAMES // 3, axis=0), after])
        utterances.append(random.normal(means, 0.6))
    return dbnasr.Data({"x": utterances}, transcripts=[f"w{word}" for word in words])


def frames_of_a_word(name):
    model = dbnasr.train({"variables": TOPOLOGIES[name]}, clips(60), iterations=8, jobs=1)
    hypotheses = model.decode(clips(60), grammar="isolated", jobs=1)
    return np.mean([word.end - word.start for each in hypotheses for word in each.segments])


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_words_do_not_swallow_long_pauses(name):
    assert frames_of_a_word(name) == pytest.approx(WORD_FRAMES, abs=3)


@pytest.mark.parametrize("name", ["an HMM", "a codebook"])
def test_a_plain_flat_start_would_swallow_them(name, monkeypatch):
    monkeypatch.setattr(silence_start, "PAUSE_SHARE", 2)
    assert frames_of_a_word(name) > WORD_FRAMES + 8


def test_the_reported_likelihood_rises_and_stays_near_the_true_one():
    model = dbnasr.train({"variables": Q | {"x": gaussian("x", "q")}}, clips(60), iterations=8, jobs=1)
    reported = list(model.history)
    assert all(later >= earlier - 1e-6 for earlier, later in pairwise(reported))
    frames = sum(map(len, clips(60).streams["x"]))
    assert reported[-1] == pytest.approx(model.log_likelihood(clips(60)).sum() / frames, abs=0.1)


def test_features_that_hardly_tell_silence_from_speech_get_less_bonus():
    """With the full bonus they lose the words' weak ends. Columns of pure noise tell nothing."""
    random = np.random.default_rng(1)

    def bonus(telling_columns):
        streams = [random.normal(size=(len(each), 80)) for each in clips(60).streams["x"]]
        for stream, telling in zip(streams, clips(60).streams["x"], strict=True):
            stream[:, :telling_columns] = telling[:, :telling_columns]
        data = dbnasr.Data({"x": streams}, transcripts=[f"w{number % 4}" for number in range(32)])
        model = dbnasr.train({"variables": Q | {"x": gaussian("x", "q")}}, data, iterations=1, jobs=1)
        return model._model.provenance.silence_bonus

    assert 0 < bonus(4) < 0.6 * bonus(12)


def test_short_pauses_change_nothing(monkeypatch):
    def means():
        model = dbnasr.train({"variables": TOPOLOGIES["an HMM"]}, clips(4), iterations=2, jobs=1)
        return model.parameters("x")["means"]

    usual = means()
    monkeypatch.setattr(silence_start, "PAUSE_SHARE", 2)
    assert np.array_equal(usual, means())


def test_codebooks_find_the_pauses_together():
    """A word starts with a hiss, whose spectrum has the shape of silence and another level."""
    random = np.random.default_rng(0)
    lengths = [30, 20, 20, 30]  # of a pause, the hiss, a vowel and a pause
    shapes = [random.normal(np.repeat([0, 0, 3, 0], lengths)[:, None], 1, (100, 4)) for _ in range(20)]
    levels = [random.normal(np.repeat([0, 6, 6, 0], lengths)[:, None], 1, (100, 2)) for _ in range(20)]
    data = dbnasr.Data({"shape": shapes, "level": levels}, transcripts=["so"] * 20)
    variables = {"q": {"type": "chain", "unit": "word", "states": 2}}
    for name in "shape", "level":
        variables[name] = {"type": "discrete", "stream": name, "values": 4, "parents": ["q"]}
    model = dbnasr.train({"variables": variables}, data, iterations=1)
    assert model._model.provenance.silence_share == pytest.approx(0.6, abs=0.03)
