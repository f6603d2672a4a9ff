"""Tiny networks: their forward pass, their scores in the engine, their gradients, and whole trainings."""

import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dbnasr
from dbnasr.adaptation.transforms import UNCHANGED
from dbnasr.engine.batches import layout_of
from dbnasr.engine.frames import load_frames
from dbnasr.graph.network import build_network
from dbnasr.graph.trellis import splice
from dbnasr.lm.word_graph import sequence
from dbnasr.model.file import load_model, save_model
from dbnasr.networks import descent, forward
from dbnasr.networks.augmentation import LabelledFrames, sequences
from dbnasr.networks.optimiser import _orthogonalised
from dbnasr.networks.shape import NetworkShape
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.training import cross_entropy, mmi, network_trainer
from dbnasr.training.denominator import WordList
from dbnasr.training.em import TrainingSet
from dbnasr.training.network_sizes import TrainingPlan
from dbnasr.training.sequence_training import SequenceObjective
from tests.oracle.bridge import chain, discrete, function, gaussian, noise_case
from tests.oracle.checks import check_inference
from tests.oracle.neural import plain_log_posteriors
from tests.training.speech import error_rate, fit, speech, triphones, write_data

torch = pytest.importorskip("torch", reason="the extra neural is absent (make neural)")


def neural(stream, *parents, **keys):
    tiny = {"width": 16, "layers": 1, "epochs": 6, "learning_rate": 0.02}
    return {"type": "neural", "stream": stream, "parents": list(parents), **tiny, **keys}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """So that a few seconds of speech give enough steps."""
    monkeypatch.setattr(cross_entropy, "SEQUENCE_FRAMES", 48)
    monkeypatch.setattr(cross_entropy, "WARM_UP_STEPS", 3)


@pytest.mark.parametrize("is_filterbank", [False, True])
@pytest.mark.parametrize("longest", [6000, 30])
def test_each_utterance_gets_what_a_plain_loop_gives_it_alone(is_filterbank, longest, monkeypatch):
    monkeypatch.setattr(forward, "LONGEST_CHUNK", longest)
    random = np.random.default_rng(0)
    shape = NetworkShape((7, 2), is_filterbank, 8, 4, 5)
    flat = (shape.first_weights(random) + random.normal(0, 0.1, shape.weight_count())).astype(np.float32)
    bounds = np.cumsum([0, 1, 0, 11, 100, 6, 0])
    inputs = [random.standard_normal((columns, bounds[-1]), np.float32) for columns in shape.columns]
    result = forward.log_posteriors(shape, forward.on_device(shape, flat), inputs, bounds)
    for first, end in itertools.pairwise(np.unique(bounds)):
        expected = plain_log_posteriors(shape.unpacked(flat), [values[:, first:end].T for values in inputs])
        assert_allclose(result[:, first:end].T, expected, atol=2e-4)


def test_the_cross_entropys_gradient_is_the_numerical_one(monkeypatch):
    monkeypatch.setattr(descent, "training_type", lambda: torch.float64)
    random = np.random.default_rng(0)
    shape = NetworkShape((6, 2), True, 8, 4, 5)
    data = LabelledFrames(
        [random.standard_normal((90, size), np.float32) for size in shape.columns], random.integers(-1, 5, 90)
    )
    batch = sequences(shape, data, np.array([0, 40]), 24, 1.0, random)

    def loss(flat):
        weights = {name: torch.tensor(array, requires_grad=True) for name, array in shape.unpacked(flat).items()}
        mean = descent.cross_entropy_gradient(shape, weights, batch, 1.0, np.random.default_rng(1))
        return mean, np.concatenate([part.grad.numpy().ravel() for part in weights.values()])

    flat = shape.first_weights(random) + random.normal(0, 0.1, shape.weight_count())
    gradient = loss(flat)[1]
    step = 1e-3 * gradient * random.random(len(flat)) / np.linalg.norm(gradient)
    slope = (loss(flat + step)[0] - loss(flat - step)[0]) / 2
    frames = gradient @ step / slope  # The gradient is that of the sum, over one frame in three.
    assert any(frames == pytest.approx((batch.labels[:, place::3] >= 0).sum(), rel=0.02) for place in range(3))


def test_muon_evens_out_the_singular_values():
    matrix = torch.tensor(np.random.default_rng(0).normal(size=(24, 8)) * np.geomspace(1, 10, 8), dtype=torch.float32)
    for given in matrix, matrix.T:
        left, _, right = np.linalg.svd(given.numpy(), full_matrices=False)
        assert_allclose(left.T @ _orthogonalised(given).float().numpy() @ right.T, np.eye(8), atol=0.36)


TOPOLOGIES = {
    "a tree and a continuous parent": {
        "q": chain("phone", 1),
        "t": function("tree", "q"),
        "y": gaussian("y", "q"),
        "x": neural("x", "t", "y", weight=0.7),
    },
    "two coupled bands": {
        "q": chain("word", 2),
        "r": chain("word", 2, "q"),
        "x": neural("x", "q"),
        "y": neural("y", "r"),
    },
    "hidden and observed discrete parents": {
        "q": chain("word", 2),
        "h": discrete(None, 2, "q"),
        "y": discrete("y", 2),
        "x": neural("x", "q", "h", "y(-1)"),
    },
    "a switch": {
        "q": chain("word", 2),
        "s": discrete(None, 2),
        "x": neural("x", [], ["q"], switch="s"),
        "y": gaussian("y", "q"),
    },
}


def random_case(name, sentences):
    return noise_case(
        {"silence": {"states": 1}, "variables": TOPOLOGIES[name]}, sentences, [7] * len(sentences), {"x": 3, "y": 1}
    )


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_engine_equals_the_enumeration(name):
    check_inference(random_case(name, [("c",), ("b", "c")]))


@pytest.mark.parametrize("name", TOPOLOGIES)
@pytest.mark.parametrize("connected", [False, True])
def test_mmis_gradient_by_the_weights_is_the_numerical_one(name, connected, monkeypatch):
    monkeypatch.setattr("dbnasr.training.denominator.NEGLIGIBLE_RIVAL", 0)
    case = random_case(name, [("c", "ab") if connected else ("c",), ("ab",)])
    model, transcripts = case.model, dict(enumerate(case.sentences))
    layout = layout_of(model, [build_network(model, sequence([word])) for word in ("ab", "c")])
    data = TrainingSet.compile(model, case.roles, case.features, transcripts, other_layouts=[layout])
    denominator = WordList.of({0: ("c",), 1: ("ab",)}, splice(data.engine.pieces, layout), 0.5, 0.3)
    if connected:
        denominator = mmi.count_state_bigram(model, data, UNCHANGED, None, Threads(1)).scaled(data.engine, 0.5, 0)
    (batch,), network = data.batches, model.distributions["x"]
    frames = load_frames(model, case.roles, case.features, batch.utterances)
    inputs = [torch.tensor(frames.values[name].T, dtype=torch.float64) for name in "xy"[: len(network.shape.columns)]]

    def objective(flat):
        weights = {key: torch.tensor(part, requires_grad=True) for key, part in network.shape.unpacked(flat).items()}
        log_posteriors = forward.utterance_logits(network.shape, weights, inputs, frames.bounds).log_softmax(dim=1)
        value = descent.through_engine(SequenceObjective(data.engine, denominator, batch, frames, "x"), log_posteriors)
        value.backward()
        return value.item(), np.concatenate([part.grad.numpy().ravel() for part in weights.values()])

    _, gradient = objective(network.network.astype(float))
    step = 0.003 * gradient / np.linalg.norm(gradient) + np.random.default_rng(0).normal(0, 1e-4, len(gradient))
    slope = (objective(network.network + step)[0] - objective(network.network - step)[0]) / 2
    assert slope == pytest.approx(gradient @ step, rel=0.03)


SYSTEMS = {
    "alone": {"q": chain("phone", 2), "x": neural("x", "q")},
    "under a tree, with energy": {
        "q": chain("phone", 2),
        "t": function("tree", "q", leaves=14),
        "e": gaussian("e"),
        "x": neural("x", "t", "e"),
    },
    "beside Gaussians": {"q": chain("phone", 2), "y": gaussian("y", "q"), "x": neural("x", "q", "y")},
    "coupled, with a switch and a hidden parent": {
        "q": chain("phone", 2),
        "r": chain("phone", 2, "q"),
        "s": discrete(None, 2, probabilities=[0.1, 0.9], learn=False),
        "h": discrete(None, 2),
        "x": neural("x", [], ["q"], switch="s"),
        "y": neural("y", "r", "h"),
    },
}
MMI = {"training": {"iterations": 3, "adapt": True, "criterion": "mmi", "mmi": {"iterations": 1, "epochs": 2}}}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * ("," in name)) for name in SYSTEMS])
def test_a_network_is_trained_stored_and_used(name, cli, tmp_path):
    model = fit(SYSTEMS[name], speech(80, speakers=4), keys=MMI | {"meet": "unit"})
    assert list(model.topology.variables) == list(SYSTEMS[name])
    save_model(model, tmp_path / "model")
    assert load_model(tmp_path / "model").digest() == model.digest()
    streams = {name: lambda own, name=name: own[name] for name in "xye"}
    test = write_data(tmp_path / "test", speech(15, seed=1), **streams)
    assert error_rate(cli, tmp_path / "model", test) < 12
    cli("align", tmp_path / "model", test, "-o", tmp_path / "aligned")
    cli("tune", tmp_path / "model", test, "-o", tmp_path / "tuned.yaml")
    assert "network" in cli("info", tmp_path / "model").stdout


def test_gaussians_beside_a_network_are_trained_at_full_weight_and_keep_their_own():
    def trained(weight):
        variables = {"q": chain("phone", 2), "y": gaussian("y", "q", weight=weight), "x": neural("x", "q", epochs=1)}
        return fit(variables, iterations=2)

    light, full = trained(0.1), trained(1)
    assert np.array_equal(light.gaussians["y"].means, full.gaussians["y"].means)
    assert light.gaussians["y"].spec.weight == light.topology.gaussians["y"].weight == 0.1
    assert light.provenance.fingerprint != full.provenance.fingerprint


def test_init_brings_the_tree_and_the_alignment():
    variables = {"q": chain("phone", 2), "t": function("tree", "q", leaves=14), "y": neural("y", "t", epochs=1)}
    model = fit(variables, init=triphones(), iterations=2)
    assert np.array_equal(model.inventory.grown["t"].branches, triphones().inventory.grown["t"].branches)
    # `y` does not show the contexts, and is noisier than `x`.
    assert_allclose(model.distributions["y"].occupancy, triphones().gaussians["x"].occupancy, atol=15)


@pytest.mark.parametrize(
    ("function", "calls"), [("train_epoch", 2), pytest.param("sequence_epoch", 1, marks=pytest.mark.slow)]
)
def test_a_stopped_run_loses_one_epoch_and_ends_with_the_same_model(function, calls, monkeypatch, tmp_path):
    options = {"variables": SYSTEMS["beside Gaussians"], "data": speech(30, speakers=3), "keys": MMI}
    whole = fit(**options)
    assert fit(**options, seed=1).digest() != whole.digest()
    counter, original = itertools.count(), getattr(network_trainer, function)

    def stopping(*arguments):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(network_trainer, function, stopping)
    with pytest.raises(KeyboardInterrupt):
        fit(output=tmp_path / "model", **options)
    assert fit(output=tmp_path / "model", **options).digest() == whole.digest()
    assert next(counter) == 1 + (6 if function == "train_epoch" else 2)


def test_held_out_speakers_end_a_training_that_has_stalled():
    plan = TrainingPlan(None, 100, 1, 0, 0)
    rising = cross_entropy.Descent(epochs=9, accuracies=list(range(9)))
    stalled = replace(rising, accuracies=[1, 2, 3, 4, 3, 4, 3, 2, 4])
    assert (rising.all_epochs(plan), stalled.all_epochs(plan)) == (100, 18)


def test_a_diverged_training_is_an_error_and_leaves_no_model(tmp_path):
    with pytest.raises(UserError, match=r"has diverged.*learning_rate"):
        fit({"q": chain("phone", 2), "x": neural("x", "q", learning_rate=1e4)}, speech(30), output=tmp_path / "model")
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(
    ("variables", "hide", "message"),
    [
        ({"y": gaussian("y", "q"), "x": neural("x", "y")}, (), "no discrete parent"),
        ({"y": gaussian("y", "q"), "x": neural("x", "q", "y(-1)")}, (), "anyway"),
        ({"y": gaussian("y", "q"), "x": neural("x", "q", "y")}, ("y",), "cannot sum it out"),
        ({"x": neural("x", "q"), "y": gaussian("y", "x")}, (), "cannot be a parent"),
        ({"x": neural("x", "q", learn=False)}, (), "no parameters to keep"),
    ],
)
def test_what_cannot_be_exact_is_refused(variables, hide, message):
    with pytest.raises(UserError, match=message):
        fit({"q": chain("phone", 2), **variables}, speech(8), hide=hide)


def test_without_torch_the_message_installs_it_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setattr("dbnasr.training.train.flat_start", None)
    with pytest.raises(UserError, match=r"pip install .*torch"):
        fit(SYSTEMS["alone"], speech(8))


def test_a_model_without_a_network_never_imports_torch():
    code = "import sys, dbnasr.api.model, dbnasr.training.run; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_python_counts_a_networks_weights_and_cannot_sample_it():
    model = dbnasr.Model._of(random_case("a switch", [("c",)]).model)
    assert model.count_parameters() == model._model.distributions["x"].network.size > 500
    with pytest.raises(UserError, match="cannot be sampled"):
        model.sample(["c"])
