"""`decoding: {compensate: vts}` in every search, on words that are two chords, learnt clean and heard in hiss."""

from functools import cache

import numpy as np
import pytest

import dbnasr
from tests.oracle.bridge import chain, discrete, gaussian

RATE = 8000
WORDS = {"up": (300, 900), "down": (1200, 420), "low": (620, 200), "high": (760, 1300)}
CEPSTRA = {"type": "mfcc", "filters": 16, "cepstra": 7, "c0": True, "deltas": 1}
STREAMS = {
    "mfcc": CEPSTRA,
    "lower": CEPSTRA | {"band": [1, 9], "cepstra": 4},
    "upper": CEPSTRA | {"normalise": "mean", "band": [10, 16], "cepstra": 3},
    "fbank": {"type": "fbank", "filters": 10},
    "energy": {"type": "energy", "log": True},
    "plp": {"type": "plp", "c0": True},
    "scaled": CEPSTRA | {"normalise": "variance"},
    "levelless": CEPSTRA | {"c0": False},
    "slopes": CEPSTRA | {"c0": "deltas"},
}
Q = {"q": chain("word", 4)}
TOPOLOGIES = {
    "cepstra": Q | {"x": gaussian("mfcc", "q", mixtures=2)},
    "a filterbank": Q | {"x": gaussian("fbank", "q", covariance="full")},
    "coupled bands": Q | {"r": chain("word", 2, "q"), "x": gaussian("lower", "q"), "y": gaussian("upper", "r")},
    "a latent variable": Q | {"h": discrete(None, 2, "q"), "x": gaussian("mfcc", "q", "h")},
    "a switch": Q
    | {
        "clear": discrete(None, 3, probabilities=[0.05, 0.05, 0.9], learn=False),
        "x": {"type": "gaussian", "stream": "mfcc", "switch": "clear", "parents": ["background", [], ["q"]]},
    },
    "the energy beside": Q | {"x": gaussian("mfcc", "q"), "e": gaussian("energy", "q")},
}
VTS = "decoding.compensate=vts"


@cache
def speech(count, hiss, seed=0, gain=1):
    """Strings of two words, by one speaker."""
    random = np.random.default_rng(seed)
    signals = []
    sentences = [list(map(str, random.choice(list(WORDS), 2))) for _ in range(count)]
    for words in sentences:
        parts = [np.zeros(1200)]
        for word in words:
            for pitch in WORDS[word]:
                time = np.arange(random.integers(700, 1000)) / RATE
                chord = sum(np.sin(2 * np.pi * random.normal(1, 0.03) * pitch * k * time) / k for k in (1, 2, 3))
                parts.append(random.uniform(0.06, 0.1) * chord)
            parts.append(np.zeros(1000))
        signal = np.concatenate(parts)
        signals.append(gain * (signal + random.normal(0, hiss, len(signal))))
    return dbnasr.extract(
        {"streams": STREAMS}, signals, sample_rate=RATE, transcripts=sentences, speakers=["a"] * count
    )


@cache
def trained(name):
    return dbnasr.train({"variables": TOPOLOGIES[name]}, speech(24, 0.003), iterations=6, jobs=1)


def noisy():
    return speech(8, 0.03, seed=1, gain=3)


def wrong(model, data, **options):
    hypotheses = model.decode(data, jobs=1, **options)
    return sum(found.words != words for found, words in zip(hypotheses, data.transcripts, strict=True))


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_clean_model_recognises_in_noise_only_if_it_is_compensated(name):
    assert wrong(trained(name), noisy()) >= 4
    assert wrong(trained(name), noisy(), overrides=VTS) == 0
    assert wrong(trained(name), speech(8, 0.003, seed=1), overrides=VTS) == 0


def test_the_first_pass_rescoring_and_adaptation_compensate_too(tmp_path):
    model = trained("cepstra")
    dbnasr.train_lm([" ".join(words) for words in speech(24, 0.003).transcripts], tmp_path / "lm", order=3)
    exact = model.decode(noisy(), overrides=VTS, jobs=1)
    first = model.decode(noisy(), overrides=VTS, write_lattices=tmp_path / "lattices", jobs=1)
    again = model.decode(noisy(), overrides=VTS, lattices=tmp_path / "lattices", jobs=1)
    for hypotheses in first, again:
        assert [each.score for each in hypotheses] == pytest.approx([each.score for each in exact], abs=0.1)
    for language in {}, {"lm": tmp_path / "lm"}:
        assert wrong(model, noisy(), overrides=VTS, adapt=True, **language) == 0


def test_a_topology_that_asks_for_it_is_tuned_and_stored_with_it(tmp_path, caplog):
    topology = {"variables": TOPOLOGIES["cepstra"], "decoding": {"compensate": "vts"}}
    dbnasr.train(topology, speech(24, 0.003), iterations=6, jobs=1).save(tmp_path / "model")
    model = dbnasr.load_model(tmp_path / "model")
    with caplog.at_level("INFO", "dbnasr"):
        model.tune(noisy(), jobs=1)
    assert ": 0 errors" in caplog.text
    assert wrong(model, noisy(), overrides="decoding.compensate=none") >= 4


def test_an_utterance_is_compensated_by_itself_however_short_or_silent():
    model = trained("cepstra")
    together = model.decode(noisy(), overrides=VTS, jobs=1)
    assert model.decode(noisy()[3], overrides=VTS, jobs=1)[0].score == pytest.approx(together[3].score, abs=1e-2)

    hiss = np.random.default_rng(0).normal(0, 0.01, 8000)
    odd = [hiss[:10], hiss[:700], hiss[:1100], np.zeros(4000), np.full(4000, 0.5), np.pad(hiss, 4000), 1e-9 * hiss]
    hypotheses = model.decode(model.extract(odd, sample_rate=RATE), overrides=VTS, jobs=1)
    assert np.isfinite([each.score for each in hypotheses[1:]]).all()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": gaussian("plp", "q"), "y": gaussian("mfcc", "q")}, "the stream 'plp' is of the type plp"),
        ({"x": gaussian("scaled", "q")}, "the stream 'scaled' has its variance normalised"),
        ({"x": gaussian("levelless", "q")}, "the stream 'levelless' lacks c0"),
        ({"x": gaussian("mfcc", "q", columns=["1-7"])}, "the stream 'mfcc' lacks c0"),
        ({"x": gaussian("slopes", "q")}, "the stream 'slopes' has derivatives without their static values"),
        ({"x": gaussian("mfcc", "q", project={"splice": 1, "size": 4})}, "the stream 'mfcc' is projected"),
        ({"e": gaussian("energy"), "x": gaussian("mfcc", "q", "e")}, "follow e, and noise moves 'energy' too"),
        ({"x": gaussian("mfcc", "q", "x(-1)")}, "and noise moves 'mfcc' too"),
        ({"x": discrete("mfcc", 4, "q")}, "there are none on 'mfcc'"),
    ],
)
def test_a_stream_that_it_cannot_model_is_refused_by_name_before_training(variables, message):
    with pytest.raises(dbnasr.UserError, match=message):
        dbnasr.train({"variables": Q | variables, "decoding": {"compensate": "vts"}}, speech(24, 0.003), jobs=1)


def test_arrays_of_unknown_origin_are_refused_in_decoding():
    data = dbnasr.Data({"mine": noisy().streams["mfcc"]}, transcripts=noisy().transcripts)
    model = dbnasr.train({"variables": Q | {"x": gaussian("mine", "q")}}, data, iterations=1, jobs=1)
    with pytest.raises(dbnasr.UserError, match="the stream 'mine' was not computed by dbnasr"):
        model.decode(data, overrides=VTS, jobs=1)


@pytest.mark.slow
def test_robust_words_learns_real_digits_and_knows_them_in_noise(shared, cli, tmp_path):
    cli("prepare", "fsdd", shared / "corpora/fsdd", tmp_path)
    cli("data", "subset", tmp_path / "train", "--count", 500, "-o", tmp_path / "some")
    cli("add-noise", tmp_path / "test", "--noise", shared / "corpora/noise", "--snr", 5, "-o", tmp_path / "noisy")
    cli("feat-extract", "robust", tmp_path / "some", tmp_path / "noisy", "--jobs", 1)
    model = dbnasr.train("robust-words", dbnasr.load_data(tmp_path / "some"), iterations=6, jobs=1)
    data = dbnasr.load_data(tmp_path / "noisy")
    plain = wrong(model, data, grammar="isolated", overrides="decoding.compensate=none")
    assert wrong(model, data, grammar="isolated") < 0.7 * plain
