"""Speaker-adaptive training."""

from dataclasses import replace

import numpy as np
import pytest

from dbnasr.decoding.decode import recognise
from dbnasr.lm.word_graph import isolated
from dbnasr.model.file import load_model
from dbnasr.model.topology import load_topology
from dbnasr.training import train as training
from dbnasr.training.checkpoint import Checkpoint
from tests.oracle.bridge import Case, chain, gaussian

MEANS = {"b": [[4, 4], [4, -4]], "c": [[-4, -4], [-4, 4]]}
VOICES = [([[1, 0.3], [-0.3, 1]], [1.5, 0]), ([[1, -0.3], [0.3, 1]], [-1.5, 0])]


@pytest.fixture(scope="module")
def case():
    """Two speakers who differ by an affine map. Without it, every variance is 1."""
    random, sentences, utterances = np.random.default_rng(0), [("b",), ("c",)] * 60, []
    for index, (word,) in enumerate(sentences):
        matrix, bias = VOICES[index // 60]
        utterances.append({"x": random.normal(np.repeat(MEANS[word], 20, axis=0)) @ matrix + bias})
    case = Case(
        {"silence": "none", "variables": {"q": chain("word", 2), "x": gaussian("x", "q")}}, sentences, utterances
    )
    case.features.speakers = {name: str(index // 60) for index, name in enumerate(case.features.utterances)}
    return case


def trained(case, adapt=True, features=None, **options):
    topology = load_topology(case.topology | {"training": {"adapt": adapt, "iterations": 14, "tolerance": 0}})
    return training.train(topology, features or case.features, case.transcripts, **options)


def test_the_speakers_differences_leave_the_canonical_model_and_no_iteration_loses_ground(case):
    plain, adaptive = trained(case, False), trained(case)
    assert plain.distributions["x"].variances.mean() > 3 and not plain.canonical
    assert np.allclose(adaptive.distributions["x"].means, plain.distributions["x"].means, atol=0.02)
    assert adaptive.canonical["x"].variances.mean() < 1.5
    likelihoods = [step.log_likelihood for step in adaptive.provenance.history if step.stage == "final system"]
    assert np.diff(likelihoods).min() > -2e-6
    # The Jacobian keeps the likelihood that of the frames themselves, which the true model bounds.
    truth = -np.log(2 * np.pi * np.e) - np.log(1.09) + 0.95 * np.log(0.95) + 0.05 * np.log(0.05)
    assert likelihoods[-1] == pytest.approx(truth, abs=0.05)


def test_without_speakers_it_is_ordinary_training(case):
    unknown = replace(case.features, speakers={})
    adaptive, plain = trained(case, True, unknown).arrays(), trained(case, False).arrays()
    assert adaptive.keys() == plain.keys()
    assert all(np.array_equal(adaptive[key], plain[key]) for key in plain)


@pytest.mark.parametrize(("utterances", "canonical"), [(60, True), (20, False)])
def test_only_a_speaker_with_enough_speech_is_decoded_with_the_canonical_model(case, utterances, canonical):
    model, names = trained(case), case.features.utterances
    speakers = {name: str(index // utterances) if index < 60 else name for index, name in enumerate(names)}
    features = replace(case.features, speakers=speakers)
    found, ordinary = (recognise(each, features, isolated("bc")) for each in (model, replace(model, canonical={})))
    assert [found[name].words for name in names] == case.sentences
    assert [found[name].score != ordinary[name].score for name in names] == [canonical] * 60 + [False] * 60


@pytest.mark.parametrize("iterations", [3, 14, 17, 29])
def test_a_stopped_run_ends_with_the_same_model(case, iterations, tmp_path, monkeypatch):
    def stopping(checkpoint, model, notes):
        save(checkpoint, model, notes)
        if len(model.provenance.history) == iterations:
            raise KeyboardInterrupt

    save, output = Checkpoint.save, tmp_path / "model"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", stopping)
        trained(case, output=output)
    assert trained(case, output=output).digest() == trained(case).digest() == load_model(output).digest()
    assert list(tmp_path.glob("[!.]*")) == [output]


@pytest.mark.parametrize(
    ("key", "components"), [("frames=0", 8), ("frames=250", 4), ("frames=700", 1), ("speakers=1", 2)]
)
def test_mixtures_grow_as_far_as_the_data_allows(case, key, components):
    """Each state has 1,200 frames, from two speakers."""
    overrides = ["training.iterations=3", "variables.x.mixtures=8", f"variables.x.min_{key}"]
    model = training.train(load_topology(case.topology, overrides), case.features, case.transcripts)
    assert model.distributions["x"].components == components
