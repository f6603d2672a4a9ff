"""A speaker with too few frames is normalised with the help of the model's typical speaker, however the data came."""

import pickle
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

import dbnasr
from dbnasr.api.data import features_of
from dbnasr.engine.compatibility import as_trained
from dbnasr.experiments.search.likelihood import held_out_likelihoods
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import read_index, write_index
from dbnasr.features.store.reader import load_features
from dbnasr.support.parallel import Threads

RATE = 8000
STATE = {"type": "chain", "unit": "word", "states": 2}
TOPOLOGY = {"silence": "none", "variables": {"q": STATE, "x": {"type": "gaussian", "stream": "x", "parents": ["q"]}}}


def front_end(normalise="variance"):
    return {"streams": {"x": {"type": "mfcc", "deltas": 1, "normalise": normalise, "normalise_by": "speaker"}}}


def tones(count, seed):
    """Two words that differ only in their mean spectrum, which normalising each alone takes away."""
    random = np.random.default_rng(seed)
    words = ["low", "high"] * (count // 2)
    times = np.arange(RATE // 2) / RATE
    waves = [np.sin(2 * np.pi * (400 if word == "low" else 2000) * times) for word in words]
    return [(8000 * wave + random.normal(0, 500, len(wave))).astype(np.int16) for wave in waves], words


def trained(normalise="variance", speakers=("ann",) * 10):
    samples, words = tones(10, seed=0)
    data = dbnasr.extract(front_end(normalise), samples, sample_rate=RATE, transcripts=words, speakers=speakers)
    return dbnasr.train(TOPOLOGY, data, iterations=2)


def stored(folder, samples, normalise="variance"):
    for index, wave in enumerate(samples):
        soundfile.write(folder / f"{index}.wav", wave, RATE)
    (folder / "wav.scp").write_text("".join(f"{index} {folder}/{index}.wav\n" for index in range(len(samples))))
    extract_features(front_end(normalise), folder)
    return folder


@pytest.mark.parametrize("normalise", ["mean", "variance"])
def test_words_without_speakers_are_normalised_as_the_model_would_from_audio(normalise, tmp_path):
    model = trained(normalise)
    samples, words = tones(8, seed=1)
    expected = np.concatenate(model.extract(samples, sample_rate=RATE).streams["x"])
    from_store = dbnasr.load_data(stored(tmp_path, samples, normalise))
    in_memory = dbnasr.extract(front_end(normalise), samples, sample_rate=RATE)
    for data in from_store, in_memory:
        assert np.abs(np.concatenate(data.streams["x"]) - expected).max() > 0.5
        features = as_trained(model._model, features_of(data))
        assert_allclose(features.streams["x"], expected, atol=1e-3)
        assert_allclose(as_trained(model._model, features).streams["x"], expected, atol=1e-3)
        assert_allclose(pickle.loads(pickle.dumps(features)).streams["x"], expected, atol=1e-3)  # as on a worker
        assert dbnasr.score(words, model.decode(data)).wer == 0


def test_a_subset_of_a_store_is_normalised_as_the_whole_is(tmp_path, cli):
    model = trained()._model
    whole = as_trained(model, load_features(stored(tmp_path, tones(8, seed=1)[0])))
    cli("data", "subset", tmp_path, "--count", 3, "-o", tmp_path / "part")
    part = as_trained(model, load_features(tmp_path / "part"))
    expected = whole.subset([whole.utterances.index(name) for name in part.utterances])
    assert_allclose(part.streams["x"], expected.streams["x"])


def test_a_model_of_words_that_were_normalised_alone_takes_them_so():
    features = features_of(dbnasr.extract(front_end(), tones(4, seed=1)[0], sample_rate=RATE))
    assert as_trained(trained(speakers=None)._model, features) is features


def test_a_store_without_the_moments_opens_and_is_extracted_again(tmp_path, caplog):
    index = read_index(stored(tmp_path, tones(4, seed=1)[0]) / "features")
    index.version = 2
    index.streams["x"].short_speakers = msgspec.UNSET
    index.source.code = msgspec.UNSET
    write_index(tmp_path / "features", index)
    as_trained(trained()._model, load_features(tmp_path))
    assert "feat-extract" in caplog.text
    extract_features(front_end(), tmp_path)
    assert len(load_features(tmp_path).short_speakers["x"]) == 4


def test_a_search_scores_held_out_speech_as_the_model_does(tmp_path):
    model = trained()
    model.save(tmp_path / "model")
    samples, words = tones(2, seed=1)
    folder = stored(tmp_path, samples)
    (folder / "text").write_text("".join(f"{index} {word}\n" for index, word in enumerate(words)))
    fold = SimpleNamespace(name="fold1", tests=[SimpleNamespace(data=folder)])
    trial = SimpleNamespace(model=tmp_path / "model", run=1, fold=fold)
    searched = held_out_likelihoods([trial], (), Threads(1)).log_likelihoods[0]
    assert_allclose(searched, model.log_likelihood(dbnasr.load_data(folder)))
