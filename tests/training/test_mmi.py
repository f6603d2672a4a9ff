"""MMI's objective and gradient against the enumerator, its M-step, and whole trainings."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.special import logsumexp

import dbnasr
from dbnasr.adaptation.transforms import UNCHANGED
from dbnasr.engine.batches import layout_of
from dbnasr.engine.frames import load_frames
from dbnasr.graph.network import build_network
from dbnasr.graph.trellis import splice
from dbnasr.kernels.ergodic import ErgodicGraph, GroupedArcs, ergodic_posteriors
from dbnasr.lm.word_graph import sequence
from dbnasr.model.extended_baum_welch import _discriminated_table, discriminated
from dbnasr.model.file import load_model
from dbnasr.model.gaussian import Gaussian
from dbnasr.support.parallel import Threads
from dbnasr.training import denominator, mmi, mmi_steps
from dbnasr.training.denominator import WordList
from dbnasr.training.em import TrainingSet
from tests.oracle.bridge import chain, discrete, function, gaussian, noise_case
from tests.oracle.checks import nudged_arrays
from tests.oracle.lattice import Lattice
from tests.training.speech import TRIPHONES, fit, speech

SCALE, BOOST = 0.4, 0.7
TOPOLOGIES = {
    "mixtures": {"q": chain("word", 2), "x": gaussian("x", "q", mixtures=2, weight=0.8)},
    "coupled chains": {
        "q": chain("word", 2),
        "r": chain("word", 2, "q"),
        "x": gaussian("x", "q"),
        "y": gaussian("y", "r"),
    },
    "a continuous parent": {
        "q": chain("word", 2),
        "y": gaussian("y", "q"),
        "x": gaussian("x", "q", "y", covariance="full"),
    },
    "a tree and a projection": {
        "q": chain("phone", 1),
        "t": function("tree", "q"),
        "x": gaussian("x", "t", project={"splice": 1, "size": 2}),
    },
    "tables": {"q": chain("word", 2), "h": discrete(None, 2, "q"), "y": discrete("y", 3, "q", "h")},
    "a switch": {
        "q": chain("word", 2),
        "s": discrete(None, 2, "q"),
        "x": {"type": "gaussian", "stream": "x", "switch": "s", "parents": ["background", ["q"]]},
    },
}


def discrimination(case):
    transcripts = dict(enumerate(case.sentences))
    words = WordList.words_of(case.sentences)
    layout = layout_of(case.model, [build_network(case.model, sequence([word])) for word in words])
    data = TrainingSet.compile(case.model, case.roles, case.features, transcripts, other_layouts=[layout])
    word_list = WordList.of(transcripts, splice(data.engine.pieces, layout), SCALE, BOOST)
    return mmi.discriminate(case.model, data, word_list, UNCHANGED, Threads(1))


def enumerated_objective(case):
    objectives = []
    for sentence, streams in zip(case.sentences, case.utterances, strict=True):
        scores = {}
        for rival in set(case.sentences):
            log_likelihood = Lattice(case.network, {rival: 0.0}, streams, case.hide).log_likelihood
            scores[rival] = SCALE * log_likelihood + np.log(case.sentences.count(rival)) + BOOST * (rival != sentence)
        objectives.append(scores[sentence] - logsumexp(list(scores.values())))
    return np.array(objectives)


@pytest.mark.parametrize(
    ("name", "hide", "sentences"),
    [
        *((name, (), [("c",), ("ab",), ("c",)]) for name in TOPOLOGIES),
        ("a continuous parent", ("y",), [("c",), ("ab",)]),
    ],
)
def test_the_objective_and_its_gradient_are_the_enumerations(name, hide, sentences, monkeypatch):
    monkeypatch.setattr(mmi, "SMALL_OCCUPANCY", 1e-9)
    monkeypatch.setattr("dbnasr.training.denominator.NEGLIGIBLE_RIVAL", 0)
    topology = {"silence": {"states": 1, "between": "none"}, "variables": TOPOLOGIES[name]}
    case = noise_case(topology, sentences, [5] * len(sentences), {"x": 2, "y": 1}, hide=hide)
    objectives, numerator, denominator = discrimination(case)
    before = enumerated_objective(case)
    assert_allclose(objectives, before, atol=2e-4)

    step, random, nudged, slope = 1e-6, np.random.default_rng(0), case, 0
    for key in numerator:
        old = case.model.distributions[key]
        nudged = nudged.with_arrays(key, **nudged_arrays(old, step, random))
        new = nudged.model.distributions[key]
        if isinstance(old, Gaussian):
            change = old.spec.weight * (new.coefficients - old.coefficients)
        else:
            change = np.log(new.probabilities / old.probabilities)
        slope += SCALE * ((numerator[key] - denominator[key]) * change).sum() / step
    assert slope == pytest.approx((enumerated_objective(nudged) - before).sum() / step, rel=1e-3, abs=2e-3)
    assert abs(slope) > 0.02


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_well_smoothed_step_raises_the_objective(name):
    topology = {"silence": {"states": 1}, "variables": TOPOLOGIES[name]}
    case = noise_case(topology, [("c",), ("ab",)] * 3, [9] * 6, {"x": 2, "y": 1})
    before, numerator, denominator = discrimination(case)
    old = case.model.distributions
    new = {key: discriminated(old[key], numerator[key], denominator[key], 100) for key in numerator}
    after = discrimination(replace(case, model=replace(case.model, distributions=old | new))).objectives
    assert after.sum() > before.sum()


def test_a_tables_step_is_the_maximum_of_its_auxiliary_function():
    random = np.random.default_rng(0)
    old, gains, costs = random.dirichlet([2] * 4), random.gamma(2, size=4), random.gamma(2, size=4)

    def loss(logits):
        table = np.exp(logits - logsumexp(logits))
        return (costs * table / old).sum() - ((gains + 3 * old) * np.log(table)).sum()

    best = optimize.minimize(loss, np.zeros(4)).x
    assert_allclose(_discriminated_table(old, gains, costs, np.array(3.0)), np.exp(best - logsumexp(best)), atol=1e-4)


@pytest.mark.parametrize("lengths", [[7], [5, 1, 6], [150, 90, 2500]])
def test_the_ergodic_kernel_is_the_textbook_forward_backward(lengths):
    random = np.random.default_rng(0)
    weights, initial = random.gamma(1, size=(4, 4)) * (random.random((4, 4)) < 0.8), random.dirichlet([2] * 4)
    pdfs = np.array([[0, 2], [0, 3], [1, 2], [1, 4]], np.uint32)
    incoming, outgoing = (
        GroupedArcs(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(np.float32))
        for matrix in map(sparse.csr_array, (weights.T, weights))
    )
    graph = ErgodicGraph(incoming, outgoing, initial.astype(np.float32), 0.01, pdfs)
    scores = random.normal(0, 2, (5, sum(lengths))).astype(np.float32)
    bounds = np.cumsum([0, *lengths])
    frame_scores, occupancy = ergodic_posteriors(graph, scores, np.isin(np.arange(sum(lengths)), bounds), 20)

    log_weights = np.log(weights + 0.01 * initial)
    for first, end in itertools.pairwise(bounds):
        frames = scores[pdfs, first:end].sum(axis=1).T
        alphas, betas = [np.log(initial) + frames[0]], [np.zeros(4)]
        for frame, later in zip(frames[1:], frames[:0:-1], strict=True):
            alphas.append(np.logaddexp.reduce(alphas[-1][:, None] + log_weights, axis=0) + frame)
            betas.append(np.logaddexp.reduce(log_weights + later + betas[-1], axis=1))
        total = logsumexp(alphas[-1])
        assert frame_scores[first:end].sum() == pytest.approx(total, rel=1e-5, abs=1e-4)
        posteriors = np.exp(np.add(alphas, betas[::-1]) - total)
        assert_allclose(occupancy[:, first:end].T, posteriors @ np.eye(5)[pdfs].sum(axis=1), atol=2e-4)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_connected_speech_has_the_enumerations_numerator_and_the_objectives_gradient(name):
    topology = {"silence": {"states": 1}, "variables": TOPOLOGIES[name]}
    case = noise_case(topology, [("c", "ab"), ("b", "c")], [9, 8], {"x": 2, "y": 1})
    data, (batch,) = case.training_set, case.training_set.batches
    engine, frames = data.engine, load_frames(case.model, case.roles, case.features, batch.utterances)
    bigram = mmi.count_state_bigram(case.model, data, UNCHANGED, None, Threads(1)).scaled(engine, SCALE, 0)
    scores = engine.scores(frames, engine.all_active(frames))
    objectives, difference = bigram.gradient(engine, batch, frames, scores.copy())

    weights = bigram.weights.toarray() + denominator.LEAK * (initial := bigram._arcs[2])
    for index, (first, end), objective in zip(
        batch.utterances, itertools.pairwise(frames.bounds), objectives, strict=True
    ):
        likelihoods = np.exp(SCALE * scores[engine.state_pdfs[bigram.nodes], first:end].sum(axis=1, dtype=float)).T
        mass = initial * likelihoods[0]
        for frame in likelihoods[1:]:
            mass = mass @ weights * frame
        numerator = Lattice(case.network, {case.sentences[index]: 0.0}, case.utterances[index], scale=SCALE)
        assert objective == pytest.approx(numerator.log_likelihood - np.log(mass.sum()), abs=1e-3)

    step = 0.03 * np.random.default_rng(0).normal(size=scores.shape).astype(np.float32)
    above, below = (
        bigram.gradient(engine, batch, frames, scores + change).objectives.sum() for change in (step, -step)
    )
    assert (above - below) / 2 == pytest.approx(SCALE * (difference * step).sum(), rel=0.01, abs=1e-4)


MMI = {"training": {"iterations": 4, "criterion": "mmi", "mmi": {"iterations": 3}}}


def spoken(connected, **options):
    """Sentences, or each one's first word alone with all its frames: a task that the model cannot fit."""
    data = speech(**options)
    if connected:
        return data
    single = replace(data, sentences=[words[:1] for words in data.sentences])
    single.features.speakers = data.features.speakers
    return single


@pytest.mark.parametrize("connected", [False, True])
def test_the_objective_rises_and_the_training_errors_fall(connected):
    data = spoken(connected, count=80, noise=5)
    variables = {"q": chain("phone", 2), "x": gaussian("x", "q")}
    models = [fit(variables, data, iterations=4), fit(variables, data, keys=MMI)]
    objectives = [step.objective for step in models[1].provenance.history if step.stage == "MMI"]
    assert len(objectives) == 3
    assert (np.diff(objectives) > 0).all()
    frames = dbnasr.Data({"x": [own["x"] for own in data.utterances]})
    plain, sharpened = (dbnasr.Model._of(model).decode(frames, lm_weight=1, jobs=1) for model in models)
    assert (
        dbnasr.score(data.sentences, [own.words for own in sharpened]).wer
        < dbnasr.score(data.sentences, [own.words for own in plain]).wer
    )


@pytest.mark.parametrize("connected", [False, True])
def test_a_stopped_run_and_more_threads_end_with_the_same_model(connected, monkeypatch, tmp_path):
    monkeypatch.setattr("dbnasr.engine.batches.MAX_BATCH_FRAMES", 600)
    keys = {"training": MMI["training"] | {"adapt": True, "iterations": 2}}
    options = {"data": spoken(connected, count=40, speakers=2, noise=3), "keys": keys}
    whole = fit(TRIPHONES, executor=Threads(1), **options)
    plain = fit(TRIPHONES, options["data"], adapt=True, iterations=2)
    assert_array_equal(whole.before_mmi().canonical["x"].means, plain.canonical["x"].means)
    assert not np.array_equal(whole.canonical["x"].means, plain.canonical["x"].means)
    calls, iteration = itertools.count(), mmi_steps.mmi_iteration

    def stopping(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return iteration(*arguments)

    monkeypatch.setattr(mmi_steps, "mmi_iteration", stopping)
    with pytest.raises(KeyboardInterrupt):
        fit(TRIPHONES, output=tmp_path / "model", **options)
    assert fit(TRIPHONES, output=tmp_path / "model", executor=Threads(2), **options).digest() == whole.digest()
    assert load_model(tmp_path / "model").digest() == whole.digest()
