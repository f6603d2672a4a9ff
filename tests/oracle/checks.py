"""What the engine must have in common with the oracle on any case."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.alignment.align import align
from dbnasr.alignment.posteriors import infer
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.graph.trellis import NON_EMITTING
from dbnasr.lm.word_graph import sequence
from dbnasr.model.gaussian import Gaussian
from dbnasr.training.em import AlignmentBand, maximise
from tests.oracle.bridge import normalised

FLOAT32 = {"rtol": 2e-5, "atol": 2e-4}  # Frames are scored in single precision.


def check_likelihood(case):
    expected = [lattice.log_likelihood for lattice in case.lattices]
    assert np.isfinite(expected).all()
    assert_allclose(case.expect().log_likelihoods, expected, **FLOAT32)


def check_posteriors(case):
    for name in [
        name for name in case.topology["variables"] if name not in case.network.classifiers + case.network.networks
    ]:
        found = infer(case.model, case.features, name, case.transcripts, hide=case.hide).values()
        for posterior, lattice in zip(found, case.lattices, strict=True):
            if name in case.network.gaussians:
                unit = case.model.distributions[name].scale[-case.network.width(name) :]
                mean, deviation = lattice.mean_and_deviation(name)
                assert_allclose(posterior.mean / unit, mean / unit, atol=3e-4, err_msg=name)
                assert_allclose(posterior.deviation / unit, deviation / unit, atol=3e-3, err_msg=name)
            else:
                assert_allclose(posterior.probabilities, lattice.posterior(name), atol=1e-4, err_msg=name)


def check_best_path(case):
    """The score is the best, and so is that of the aligned states. Paths may tie, so they are not compared."""
    aligned = align(case.model, case.features, case.transcripts, hide=case.hide, strict=True)
    for name, words, lattice in zip(case.features.utterances, case.sentences, case.lattices, strict=True):
        found = recognise(case.model, case.features, sequence(words), Settings(1e4, 1, 0), hide=case.hide)[name]
        assert_allclose(found.score, lattice.best(), **FLOAT32)
        assert tuple(word.word for word in aligned[name].tiers["words"]) == words
        path = {}
        for chain in case.network.chains:
            labels, tier = case.model.inventory.labels(chain), aligned[name].tiers[f"{chain}.states"]
            starts = [0, *(round((item.start - 0.0075) / 0.01) for item in tier[1:]), lattice.evidence.length]
            path[chain] = np.repeat([labels.index(item.word) for item in tier], np.diff(starts))
        assert_allclose(lattice.best(path), lattice.best(), **FLOAT32)


def check_statistics(case, random, step=1e-6):
    """Fisher's identity: the expected statistics give the slope of the log-likelihood, in any direction."""
    nudged, slopes = case, {}
    for name, statistics in case.expect().statistics.items():
        old = case.model.distributions[name]
        if name in case.network.functions:
            continue
        nudged = nudged.with_arrays(name, **nudged_arrays(old, step, random))
        new = nudged.model.distributions[name]
        if isinstance(old, Gaussian):
            change = old.spec.weight * (new.coefficients - old.coefficients)
        else:
            power = -old.spec.weight if name in case.network.classifiers else 1
            change = power * np.log((new.probabilities + 1e-300) / (old.probabilities + 1e-300))
        slopes[name] = (statistics * change).sum() / step
    before, after = (sum(lattice.log_likelihood for lattice in item.lattices) for item in (case, nudged))
    assert sum(slopes.values()) == pytest.approx((after - before) / step, rel=2e-4, abs=5e-3), slopes


def nudged_arrays(item, step, random):
    def factor(array):
        return np.exp(step * random.normal(size=array.shape))

    def table(array):
        return normalised(item, array * factor(array))

    if not isinstance(item, Gaussian):
        return {"probabilities": table(item.probabilities)}
    stretch = factor(item.means)
    full = item.spec.covariance == "full"
    return {
        "weights": table(item.weights),
        "means": item.means + np.log(factor(item.means)) * item.scale[-item.width :],
        "regression": item.regression * factor(item.regression),
        "variances": item.variances * (stretch[..., None] * stretch[..., None, :] if full else stretch),
    }


def check_outgoing_probabilities(case):
    """From each joint state of a transcript's trellis, the ways to the next frame and to the end sum to one."""
    engine = case.training_set.engine
    trellis = case.training_set.batches[0].trellis(engine.pieces)
    # A table that is part of a frame's score is on no arc, so the arcs sum to one for each of its outcomes.
    off_arcs = set(engine.roles.discrete_in_state) - set(engine.roles.on_arcs)
    expected = math.prod(map(case.model.inventory.size, off_arcs))
    probabilities, emitting = np.exp(engine.log_weights(trellis)), trellis.states != NON_EMITTING
    onward = emitting.astype(float)
    onward[trellis.graph_bounds[1:] - 1] = expected
    totals = np.zeros(len(onward))
    for arc in np.argsort(-trellis.sources, kind="stable"):
        source, mass = trellis.sources[arc], probabilities[arc] * onward[trellis.targets[arc]]
        (totals if emitting[source] else onward)[source] += mass
    assert_allclose(totals[emitting], expected * (1 + case.network.endless), rtol=1e-6)  # A series can stop for free.


def check_band(case):
    """A band that is wide enough changes nothing. One of no width keeps some of the paths, and all the frames."""
    frames, free = case.features.offsets[-1], case.expect()
    progress = np.full(frames, np.nan, np.float32)
    for margin in 0, frames:  # Without an alignment, the margin does not count.
        found = case.expect(band=AlignmentBand(progress, margin))
        assert_allclose(found.log_likelihoods, free.log_likelihoods, **FLOAT32)
        for name, statistics in free.statistics.items():
            assert_allclose(found.statistics[name], statistics, rtol=1e-3, atol=1e-3, err_msg=name)
        assert np.isfinite(progress).all()
    narrow = case.expect(band=AlignmentBand(progress, 0))
    assert np.isfinite(narrow.log_likelihoods).all()
    assert (narrow.log_likelihoods <= free.log_likelihoods + 1e-3).all()
    switches = any("switch" in spec for spec in case.topology["variables"].values())  # They share out the frames.
    for name in set(case.network.gaussians) & free.statistics.keys():
        if not switches:
            assert narrow.statistics[name][..., 0].sum() == pytest.approx(free.statistics[name][..., 0].sum(), abs=1e-3)


def check_no_ground_lost(case, iterations=4):
    model, totals = case.model, []
    for _ in range(iterations):
        likelihoods, statistics = case.training_set.expect(model)
        counted = case.network.classifiers  # Their priors divide, and are not fitted to the likelihood.
        model = maximise(model, {name: item for name, item in statistics.items() if name not in counted})
        totals.append(likelihoods.sum())
    assert np.diff(totals).min() > -2e-3, totals
    return replace(case, model=model)


def check_inference(case):
    check_likelihood(case)
    check_posteriors(case)
    check_best_path(case)
    check_statistics(case, np.random.default_rng(0))
    check_band(case)
    # A copy for one right context has only that context's share of the future, and learnt odds are not normalised.
    if not (case.model.inventory.grown or case.model.usage.variants or case.model.lexicon.probabilities):
        check_outgoing_probabilities(case)
