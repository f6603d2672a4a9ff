"""Frame labels, against the states that made the frames, and their way back in as `scores`."""

import json

import numpy as np
import pytest

import dbnasr
from dbnasr.support.errors import UserError
from tests.cli.tones import tones

MEANS = {"down/1": 9, "down/2": 6, "up/1": 0, "up/2": 3}
STATE = {"type": "chain", "unit": "word", "states": 2}
VARIABLES = {
    "state": STATE,
    "way": {"type": "class", "of": "state", "classes": {"rising": ["up"], "falling": "rest"}},
    "x": {"type": "gaussian", "stream": "x", "parents": ["state"]},
}


@pytest.fixture(scope="module")
def spoken():
    """A model, the frames and the words of its utterances, and the state that made each frame."""
    random, words = np.random.default_rng(0), [["up"], ["down"], ["up", "down"], ["down", "up", "up"]] * 5
    chains = [[f"{word}/{state}" for word in sentence for state in (1, 2)] for sentence in words]
    states = [np.repeat(chain, random.integers(2, 40, len(chain))) for chain in chains]
    frames = [random.normal([MEANS[state] for state in own], 0.1) for own in states]
    model = dbnasr.train({"silence": "none", "variables": VARIABLES}, dbnasr.Data({"x": frames}, transcripts=words))
    return model, frames, words, states


def test_the_labels_are_the_states_that_made_the_frames(spoken):
    model, frames, words, states = spoken
    data = dbnasr.Data({"x": frames}, transcripts=words, frame_shift=0.01)
    found = {name: np.concatenate(model.frame_labels(data, name)) for name in ("state", "way")}
    np.testing.assert_array_equal(np.array(model.labels("state"))[found["state"]], truth := np.concatenate(states))
    np.testing.assert_array_equal(found["way"], np.char.startswith(truth, "down"))


def test_an_utterance_that_is_too_short_or_has_no_transcript_is_unlabelled(spoken):
    data = dbnasr.Data({"x": [[0], [0, 3], [0, 3]]}, transcripts=["up", None, "up"])
    assert [own.tolist() for own in spoken[0].frame_labels(data, "state")] == [[-1], [-1, -1], [2, 3]]


def test_a_variable_that_no_alignment_fixes_is_refused(spoken):
    model, frames, words, _ = spoken
    with pytest.raises(UserError, match=r"Choose from state.* way.*`infer`"):
        model.frame_labels(dbnasr.Data({"x": frames}, transcripts=words), "x")


def test_the_commands_lead_from_labels_to_a_hybrid(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = tones(tmp_path / "data")
    cli("feat-extract", "mfcc", data)
    cli("train-em", "words", data, "-o", "hmm.model", "--set", "variables.state.states=2", "--iterations", 2)
    cli("align", "hmm.model", data, "-o", "labels", "--format", "npy")
    model, stored = dbnasr.load_model("hmm.model"), dbnasr.load_data(data)
    names = (tmp_path / "labels/state.labels.txt").read_text().split()
    assert names == model.labels("state")
    for name, expected in zip(stored.ids, model.frame_labels(stored, "state"), strict=True):
        np.testing.assert_array_equal(labels := np.load(f"labels/state/{name}.npy"), expected)
        np.save(data / f"{name}.npy", np.where(labels[:, None] == np.arange(len(names)), 0, -9))

    network = {"type": "scores", "stream": "posteriors", "parents": ["state"]}
    (tmp_path / "front.yaml").write_text(json.dumps({"streams": {"posteriors": {"type": "file", "path": "{id}.npy"}}}))
    (tmp_path / "hybrid.yaml").write_text(json.dumps({"variables": {"state": STATE, "network": network}}))
    cli("feat-extract", "front.yaml", data)
    cli("train-em", "hybrid.yaml", data, "-o", "hybrid.model")
    cli("decode", "hybrid.model", data, "-o", "hyp.txt")
    assert cli("score", data, "hyp.txt").stdout.startswith("WER 0.00% (0/8)")
    assert "network" in cli("info", "hybrid.model").stdout and "network" in cli("draw", "hybrid.yaml").stdout
