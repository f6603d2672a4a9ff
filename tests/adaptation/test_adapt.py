"""Adaptation without transcripts, on frames that the oracle drew from a known model and that were then distorted."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.adaptation import fmllr
from dbnasr.decoding import adapt
from dbnasr.decoding.adapt import speaker_transforms
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.graph_decoder import GraphDecoder, Recogniser
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.frames import load_frames
from dbnasr.lm.word_graph import isolated
from tests.oracle.bridge import chain, discrete, features_of, gaussian, noise_case, sampled_case

WORDS = {"b": [("b",)], "c": [("c",)]}
Q = {"q": chain("word", 2)}
FAMILIES = {  # the variables, and those to hide
    "mixtures": (Q | {"x": gaussian("x", "q", mixtures=2)}, ()),
    "full covariances": (Q | {"x": gaussian("x", "q", covariance="full")}, ()),
    "a continuous parent": (Q | {"a": gaussian("a", "q"), "x": gaussian("x", "q", "a")}, ()),
    "the previous frame": (Q | {"x": gaussian("x", "q", "x(-1)", shifts={"x(-1)": "own"})}, ()),
    "a hidden parent of two": (
        Q | {"a": gaussian("a"), "x": gaussian("x", "q", "a"), "y": gaussian("y", "q", "a")},
        ("a",),
    ),
    "a latent variable": (Q | {"h": discrete(None, 2, "q"), "x": gaussian("x", "q", "h")}, ()),
    "two chains": (Q | {"r": chain("word", 2, "q"), "x": gaussian("x", "q"), "y": gaussian("y", "r", weight=0.5)}, ()),
}
MATRIX, BIAS = np.array([[1.2, 0.25], [-0.2, 0.85]]), np.array([0.7, -0.5])


def spoken(variables, utterances, hide=(), **keys):
    """Words of about 16 frames, whose states lie at the corners of a square."""
    widths = {name: 2 for name, spec in variables.items() if spec.get("stream")}
    truth = noise_case(
        {"silence": "none", "variables": variables, **keys}, [tuple(WORDS)], [200], widths, 0, hide, WORDS
    )
    truth = truth.with_arrays("q", probabilities=[[0.875, 0.125]] * 4)
    for name in widths:
        if (item := truth.model.distributions[name]).occupancy.ndim and variables[name]["type"] == "gaussian":
            corners = 5.0 * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]).reshape(4, *[1] * (item.means.ndim - 2), 2)
            truth = truth.with_arrays(name, means=0.5 * item.means + corners, regression=0.5 * item.regression)
    return sampled_case(truth, [("b",), ("c",)] * (utterances // 2))


def distorted(case, speaker=lambda index: "one"):
    features = features_of([{key: x @ MATRIX.T + BIAS for key, x in streams.items()} for streams in case.utterances])
    return replace(features, speakers={name: speaker(index) for index, name in enumerate(features.utterances)})


def transforms_of(case, features, wanted=True):
    graph = isolated(WORDS)
    search = GraphDecoder(Recogniser(case.model, case.roles, graph), resolve(Settings(), case.model, case.roles, graph))
    return speaker_transforms(search, features, wanted)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_known_distortion_is_undone(family, monkeypatch):
    monkeypatch.setattr(fmllr, "PRIOR", 1.0)
    variables, hide = FAMILIES[family]
    case = spoken(variables, 80, hide)
    features, everyone = distorted(case), np.arange(80)
    clean, given = (load_frames(case.model, case.roles, item, everyone) for item in (case.features, features))
    mended = transforms_of(case, features).apply(given, everyone)
    assert set(mended.values) == {name for name, spec in variables.items() if spec.get("stream")} - set(hide)
    for name, values in clean.values.items():
        assert np.linalg.norm(mended.values[name] - values) < 0.2 * np.linalg.norm(given.values[name] - values), name


@pytest.fixture(scope="module")
def plain():
    return spoken(FAMILIES["mixtures"][0], 40)


@pytest.mark.parametrize(
    ("thresholds", "changed"),
    [
        ((0, 0, 0), [[1, 1, 1], [1, 1, 1]]),
        ((0, 0, 1000), [[1, 1, 0], [1, 0, 1]]),
        ((0, 2000, 0), [[1, 0, 0], [1, 0, 0]]),
        ((2000, 2000, 0), [[0, 0, 0], [0, 0, 0]]),
    ],
)
def test_less_speech_gets_a_simpler_transform(plain, thresholds, changed, monkeypatch):
    for name, frames in zip(("BIAS_FRAMES", "DIAGONAL_FRAMES", "FULL_FRAMES_PER_COLUMN"), thresholds, strict=True):
        monkeypatch.setattr(fmllr, name, frames)
    (matrix,) = transforms_of(plain, distorted(plain)).matrices["x"]
    assert (matrix != np.eye(2, 3, 1)).tolist() == changed


def test_a_speaker_with_one_word_is_left_alone_and_changes_nothing_for_the_others(plain, caplog):
    both = transforms_of(plain, distorted(plain, lambda index: "many" if index else "few")).matrices["x"]
    assert "1 speaker(s) have fewer than 100 frames" in caplog.text
    assert (both[0] == np.eye(2, 3, 1)).all()
    alone = transforms_of(plain, distorted(replace(plain, utterances=plain.utterances[1:]))).matrices["x"]
    assert_allclose(both[1], alone[0], atol=1e-6)


@pytest.mark.parametrize("keys", [{}, {"decoding": {"adapt": True}}, {"training": {"adapt": True}}])
def test_the_topology_says_whether_to_adapt_unless_the_user_does(keys):
    case = spoken(FAMILIES["mixtures"][0], 12, **keys)
    scores = {
        wanted: [item.score for item in recognise(case.model, distorted(case), isolated(WORDS), adapt=wanted).values()]
        for wanted in (None, False, True)
    }
    assert scores[None] == scores[bool(keys)] != scores[not keys]


def test_a_discrete_model_is_decoded_as_it_is(caplog):
    case = noise_case({"variables": Q | {"x": discrete("x", 2, "q")}}, [tuple(WORDS)], [200], {"x": 1}, lexicon=WORDS)
    assert not transforms_of(case, case.features).matrices
    assert "no Gaussian variable" in caplog.text


def test_an_unchanging_stream_and_utterances_without_a_path_do_no_harm():
    case = spoken(FAMILIES["mixtures"][0], 2)
    features = features_of([{"x": np.ones((length, 2))} for length in (0, 300, 1, 200, 0)])
    features.speakers = dict.fromkeys(features.utterances, "one")
    assert np.isfinite(transforms_of(case, features).matrices["x"]).all()


def test_the_order_of_a_speakers_utterances_changes_no_transform(plain, monkeypatch):
    monkeypatch.setattr(adapt, "ENOUGH_FRAMES", 300)  # of about 640
    by_word = plain.utterances[::2] + plain.utterances[1::2]
    orders = [plain.utterances, by_word, by_word[::-1]]
    first, *others = (transforms_of(plain, distorted(replace(plain, utterances=order))) for order in orders)
    assert np.abs(first.matrices["x"] - np.eye(2, 3, 1)).max() > 0.05
    for other in others:
        assert_allclose(other.matrices["x"], first.matrices["x"], atol=1e-5)
