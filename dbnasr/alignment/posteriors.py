"""Each frame's posterior for one variable, over all paths."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import cast

import numpy as np

from dbnasr.alignment.align import compile_transcripts
from dbnasr.decoding.decode import choose_grammar
from dbnasr.decoding.graph_decoder import Recogniser
from dbnasr.decoding.language import SingleWords, Vocabulary
from dbnasr.decoding.results import Posterior
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import Batch, batch_frames, cut
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.engine import BEAM, Engine, spans_of
from dbnasr.engine.frames import Frames, load_frames
from dbnasr.engine.gaussian_term import GaussianTerm
from dbnasr.engine.streams import read_columns
from dbnasr.engine.term import ActivePdfs
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model
from dbnasr.model.variable import Emission, Ref
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

WordSource = WordGraph | Vocabulary | SingleWords | Transcripts  # what may have been said
MIN_TOTAL = 1e-30  # of the probabilities by which a frame's sums are divided


def infer(
    model: Model,
    features: Features,
    name: str,
    given: WordSource,
    *,
    hide: Collection[str] = (),
    fill: bool = True,
    executor: Executor | None = None,
) -> dict[str, Posterior]:
    """The posterior of a variable, given a grammar or the transcripts.

    With `fill` it is certain wherever it is observed, and otherwise it is hidden in every frame.
    """
    if name not in model.topology.variables:
        raise UserError(f"the model has no variable '{name}'", suggest(name, model.topology.variables))
    if model.topology.variables[name].virtual:
        raise UserError(f"{name} is a classifier's scores, which have no posterior", "Ask for that of its parent.")
    if name in model.topology.observables and not fill:
        hide = (*hide, name)
    if isinstance(given, SingleWords):
        given = choose_grammar(model, features, given, hide, executor)
    if isinstance(given, Vocabulary):
        given = given.graph()
    if isinstance(given, WordGraph):
        engine, batches, log_weights = _compile_grammar(model, features, given, hide, name)
    else:
        engine, batches = compile_transcripts(model, features, given, hide, name)
        log_weights = None

    results = (executor or Threads()).map(_infer_batch, (engine, features, log_weights), batches)
    posteriors: dict[str, Posterior] = {}
    for batch_result in progress(results, "Inferring", len(batches)):
        posteriors |= batch_result
    posteriors = dict(sorted(posteriors.items()))
    too_short = [utterance for utterance, posterior in posteriors.items() if has_no_path(posterior)]
    if too_short:
        log.warning("%d utterance(s) have fewer frames than states, and get NaN: %s", len(too_short), some(too_short))
    return posteriors


def has_no_path(posterior: Posterior) -> bool:
    return bool(np.isnan(posterior.probabilities).any() or np.isnan(posterior.mean).any())


def _compile_grammar(
    model: Model, features: Features, graph: WordGraph, hide: Collection[str], name: str
) -> tuple[Engine, list[Batch], np.ndarray]:
    """An engine, batches that all have the grammar's trellis, and that trellis's log weights [arcs]."""
    model = model.with_words(word for word in graph.words if word)
    roles = roles_for(model, features, hide, name)
    recogniser = Recogniser(model, roles, graph)
    log_weights = recogniser.log_weights(resolve(Settings(None, 1), model, roles, graph))
    parts = cut(features, np.arange(len(features.utterances)), batch_frames(model, roles) // 2)
    batches = [Batch.on_one_graph(part, recogniser.trellis) for part in parts]
    return recogniser.engine, batches, log_weights


def _infer_batch(shared: tuple[Engine, Features, np.ndarray | None], batch: Batch) -> dict[str, Posterior]:
    engine, features, log_weights = shared
    trellis = batch.trellis(engine.pieces)
    engine = engine.on(trellis)
    model = engine.model
    name = str(engine.roles.query)
    frames = load_frames(model, engine.roles, features, batch.utterances)
    active = engine.active_pdfs(trellis, batch.graphs, frames)
    spans = spans_of(trellis, batch.graphs, frames)
    scores = engine.scores(frames, active)

    is_discrete = name in model.topology.finite
    value_of_node = engine.pieces.values[Ref(name)][trellis.states] if is_discrete else None
    result = engine.posteriors(trellis, spans, scores, BEAM, log_weights, value_of_node)
    probabilities = np.zeros((len(frames), model.inventory.size(name) if is_discrete else 0))
    value_occupancy = result.occupancy[len(scores) :]  # It lacks the last values if the trellis does.
    probabilities[:, : len(value_occupancy)] = value_occupancy.T

    frames = replace(frames, ignored={})  # An ignored frame has a posterior too.
    if name in model.topology.positional:
        mean = deviation = np.zeros((len(frames), 0))
    elif is_discrete:
        probabilities /= np.maximum(probabilities.sum(axis=1, keepdims=True), MIN_TOTAL)
        mean, mean_square = probabilities @ cast(Emission, model.distributions[name]).moments()
        deviation = _deviation(mean, mean_square)
    elif name in model.gaussians:
        mean, deviation = _gaussian_posterior(engine, frames, active, result.occupancy)
    else:
        mean, deviation = _continuous_posterior(engine, frames, active, result.occupancy)
        if name not in engine.roles.hidden:
            values = read_columns(model.topology, features, name, batch.rows(features))
            is_observed = ~np.isnan(values).any(axis=1)
            mean[is_observed] = values[is_observed]
            deviation[is_observed] = 0

    posteriors = {}
    for index, (first, end), log_likelihood in zip(batch.utterances, spans[:, :2], result.log_likelihoods, strict=True):
        if not log_likelihood > -np.inf:
            for array in probabilities, mean, deviation:
                array[first:end] = np.nan
        posteriors[features.utterances[index]] = Posterior(
            probabilities=probabilities[first:end], mean=mean[first:end], deviation=deviation[first:end]
        )
    return posteriors


def _deviation(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean_square - mean**2, 0))


def _continuous_posterior(
    engine: Engine, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation [frames, columns] of a queried variable with only discrete parents, were it hidden."""
    name = str(engine.roles.query)
    moments = cast(Emission, engine.model.distributions[name]).moments()  # [2, rows, columns]: E[x] and E[x²]
    sums = np.zeros((2, len(frames), moments.shape[-1]))
    totals = np.zeros(len(frames))
    for term, _, term_occupancy in engine.term_occupancies(frames, active, occupancy):
        if name not in term.names:
            continue
        for situation, chosen_frames in term.situations(frames, {}):
            weights = term_occupancy[:, chosen_frames]
            sums[:, chosen_frames] += weights.T @ moments[:, term.rows(name, situation)]
            totals[chosen_frames] += weights.sum(axis=0, dtype=float)
    mean, mean_square = sums / np.maximum(totals, MIN_TOTAL)[:, None]
    return mean, _deviation(mean, mean_square)


def _gaussian_posterior(
    engine: Engine, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation [frames, columns] of the queried Gaussian variable, in its stream's units."""
    ref = Ref(str(engine.roles.query))
    gaussian = engine.model.gaussians[ref.name]
    sums = np.zeros((2, len(frames), gaussian.width))  # of E[x] and E[x²], standardised
    totals = np.zeros(len(frames))
    for term, term_active, term_occupancy in engine.term_occupancies(frames, active, occupancy):
        if not (isinstance(term, GaussianTerm) and ref.name in term.names):
            continue
        # A cell is one pdf in one frame. Its `weights` are [cells, components].
        for gaussians, pdfs, cell_frames, values, weights in term.cells(frames, term_active, term_occupancy):
            if ref.name not in gaussians.members:
                continue
            if ref in gaussians.observed:
                means = values[gaussians.columns[ref]].T[:, None].astype(float)
                variances = np.zeros(())
            else:
                hidden_columns = gaussians.columns[ref] - gaussians.width
                means = np.einsum("cmrv,vc->cmr", gaussians.gain[:, :, hidden_columns][pdfs], values)
                variances = gaussians.covariance[:, :, hidden_columns, hidden_columns][pdfs]
            np.add.at(sums[0], cell_frames, (weights[:, :, None] * means).sum(axis=1))
            np.add.at(sums[1], cell_frames, (weights[:, :, None] * (means**2 + variances)).sum(axis=1))
            np.add.at(totals, cell_frames, weights.sum(axis=1, dtype=float))
    mean, mean_square = sums / np.maximum(totals, MIN_TOTAL)[:, None]
    if ref.name in frames.backgrounds:  # It is observed, also in the frames that no mixture has.
        mean = frames.values[ref.name].T.astype(float)
        mean_square = mean**2
    centre = gaussian.centre[-gaussian.width :]
    scale = gaussian.scale[-gaussian.width :]
    return centre + scale * mean, scale * _deviation(mean, mean_square)
