"""Wild values and digital silence leave training as it would be without them."""

import logging
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import dbnasr
from dbnasr.data.datadir import read_data_dir
from dbnasr.engine.ignored import with_learnt_silence
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.reader import load_features
from dbnasr.model.topology import load_topology
from dbnasr.training.outliers import ordinary_range
from dbnasr.training.train import train
from tests.features.recordings import data_dir, front_end
from tests.features.test_silence import STREAMS, store_as_release_1_0


def topology(stream="x", **keys):
    acoustics = {"type": "gaussian", "stream": stream, "parents": ["state"], **keys}
    return {"variables": {"state": {"type": "chain", "unit": "word", "states": 2}, "acoustics": acoustics}}


def ramps(seed):
    random = np.random.default_rng(seed)
    arrays = [random.normal(0, 0.3, (40, 2)) + np.linspace(-1, 1, 40)[:, None] * (-1) ** k for k in range(30)]
    return arrays, [["up", "down"][k % 2] for k in range(30)]


@pytest.mark.parametrize(("value", "parents"), [(-9999, ["state"]), (1e30, ["state", "acoustics(-1)"])])
def test_a_wild_frame_is_named_and_changes_nothing(caplog, value, parents):
    (arrays, words), (test, expected) = ramps(0), ramps(1)
    arrays[7][12, 1] = value
    with caplog.at_level(logging.WARNING):
        model = dbnasr.train(topology(parents=parents), dbnasr.Data({"x": arrays}, transcripts=words))
    assert f"utterance '7', frame 12 ({value:g} in column 2)" in caplog.text and "floor" not in caplog.text
    assert [each.words for each in model.decode(dbnasr.Data({"x": test}))] == [(word,) for word in expected]


def test_the_ends_of_words_that_have_no_silence_are_not_taken_for_it():
    arrays, words = ramps(0)
    model = dbnasr.train(topology(), dbnasr.Data({"x": arrays}, transcripts=words), iterations=1)
    assert not model._model.provenance.silence_bonus


@pytest.mark.parametrize("seed", range(3))
def test_tails_and_classes_are_tame_and_sentinels_are_not(seed):
    random = np.random.default_rng(seed)
    tame = np.column_stack(
        [
            random.lognormal(0, 1, 3000),
            random.normal(200, 30, 3000) * (random.random(3000) < 0.3),  # pitch, mostly unvoiced
            random.normal(0, 1, 3000) + 60 * (random.random(3000) < 0.1),
            random.random(3000) < 0.01,
            np.zeros(3000),
        ]
    )
    median, limits = ordinary_range(tame)
    assert (np.abs(tame - median) <= limits).all()
    wild = random.normal(0, 1, (3000, 3))
    wild[:600, 0], wild[:20, 1], wild[:20, 2] = -9999, random.uniform(1e3, 1e4, 20), 500 * 2.0 ** np.arange(20)
    median, limits = ordinary_range(wild)
    assert (np.abs(wild - median) > limits).sum(axis=0).tolist() == [600, 20, 20]


def test_floored_variances_are_reported(caplog):
    arrays, words = ramps(0)
    dbnasr.train(topology(variance_floor=5), dbnasr.Data({"x": arrays}, transcripts=words))
    assert "100% of the variances of acoustics are on the floor" in caplog.text


def glides(pad):
    random, time = np.random.default_rng(0), np.arange(4200) / 8000
    tones = [
        3000 * np.sin(2 * np.pi * (400, 1500)[k % 2] * time * (1 + time)) * (abs(time - 0.26) < 0.15) for k in range(8)
    ]
    return {f"a{k}": np.pad(np.rint(tone + random.normal(0, 100, len(time))), pad) for k, tone in enumerate(tones)}


def test_digital_silence_is_neither_learnt_nor_heard_as_a_word(tmp_path):
    words, models, sets = ["low", "high"] * 4, [], []
    for pad in 0, 4000:
        samples = [each.astype(np.int16) for each in glides(pad).values()]
        sets.append(dbnasr.extract("mfcc", samples, sample_rate=8000, transcripts=words, speakers=["a"] * 8))
        models.append(dbnasr.train(topology("mfcc"), sets[-1]))
    times = [[tiers["words"][0] for tiers in model.align(data)] for model in models for data in sets]
    spans = np.array([[(word.start, word.end) for word in each] for each in times])
    np.testing.assert_allclose(spans - np.array([0, 50, 0, 50])[:, None, None], spans[[0] * 4], atol=2)
    assert all(
        [each.words for each in model.decode(data)] == [(w,) for w in words] for model in models for data in sets
    )


@pytest.mark.parametrize("pad", [0, 4000])
def test_a_model_that_learnt_digital_silence_gets_the_features_that_it_knows(tmp_path, pad):
    streams = {"mfcc": STREAMS["mfcc"]}
    old = store_as_release_1_0(tmp_path / "old", glides(pad), streams)
    (tmp_path / "old" / "text").write_text("".join(f"a{k} {('low', 'high')[k % 2]}\n" for k in range(8)))
    model = train(load_topology(topology("mfcc")), old, read_data_dir(tmp_path / "old").transcripts)
    model = replace(model, provenance=msgspec.structs.replace(model.provenance, ignores_silence=False))
    extract_features(front_end(**streams), data_dir(tmp_path / "new", **glides(4000)))
    new = load_features(tmp_path / "new")
    expected = old if pad else new
    np.testing.assert_allclose(with_learnt_silence(model, new).streams["mfcc"], expected.streams["mfcc"], atol=1e-3)
