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
from dbnasr.engine.frames import Frames, load_frames, read_columns
from dbnasr.engine.gaussian_term import GaussianTerm
from dbnasr.engine.term import Needs
from dbnasr.features.features import Features
from dbnasr.graph.indexing import expand
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model
from dbnasr.model.variable import Leaf, Ref
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)


def infer(
    model: Model,
    features: Features,
    name: str,
    given: WordGraph | Vocabulary | SingleWords | Transcripts,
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
    log_weights = None
    if isinstance(given, SingleWords):
        given = choose_grammar(model, features, given, hide, executor)
    if isinstance(given, Vocabulary):
        given = given.graph()
    if isinstance(given, WordGraph):
        model = model.with_words(word for word in given.words if word)
        recogniser = Recogniser(model, roles := roles_for(model, features, hide, name), given)
        engine, log_weights = recogniser.engine, recogniser.log_weights(resolve(Settings(None, 1), model, roles, given))
        parts = cut(features, np.arange(len(features.utterances)), batch_frames(model, roles) // 2)
        batches = [Batch(part, np.zeros(len(part), np.int64), recogniser.trellis) for part in parts]
    else:
        engine, batches = compile_transcripts(model, features, given, hide, name)
    results = (executor or Threads()).map(_infer_batch, (engine, features, log_weights), batches)
    found = dict(sorted(item for part in progress(results, "Inferring", len(batches)) for item in part.items()))
    if failed := [
        key for key, item in found.items() if np.isnan(item.probabilities).any() or np.isnan(item.mean).any()
    ]:
        log.warning("%d utterance(s) have fewer frames than states, and get NaN: %s", len(failed), some(failed))
    return found


def _infer_batch(shared: tuple[Engine, Features, np.ndarray | None], batch: Batch) -> dict[str, Posterior]:
    engine, features, log_weights = shared
    engine = engine.on(trellis := batch.trellis(engine.pieces))
    model, name = engine.model, str(engine.roles.query)
    frames = load_frames(model, engine.roles, features, batch.utterances)
    needs, spans = engine.needs(trellis, batch.graphs, frames), spans_of(trellis, batch.graphs, frames)
    scores = engine.scores(frames, needs)
    labels = engine.pieces.values[Ref(name)][trellis.states] if name in model.topology.finite else None
    likelihoods, occupancy, *_ = engine.posteriors(trellis, spans, scores, BEAM, log_weights, labels)

    probabilities = np.zeros((len(frames), 0 if labels is None else model.inventory.size(name)))
    probabilities[:, : len(occupancy) - len(scores)] = occupancy[len(scores) :].T
    mean = square = probabilities[:, :0]
    if gaussian := model.gaussians.get(name):
        mean, square = _gaussian_moments(engine, replace(frames, ignored={}), needs, occupancy)
    elif name not in model.topology.finite:
        mean, square = _leaf_moments(engine, replace(frames, ignored={}), needs, occupancy)
        if name not in engine.roles.hidden:
            seen = read_columns(model.topology, features, name, expand(features.offsets, batch.utterances)[1])
            shown = ~np.isnan(seen).any(axis=1)
            mean[shown], square[shown] = seen[shown], seen[shown].astype(float) ** 2
    elif name not in model.topology.positional:
        probabilities /= np.maximum(probabilities.sum(axis=1, keepdims=True), 1e-30)
        mean, square = probabilities @ cast(Leaf, model.distributions[name]).moments()
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    if gaussian:
        centre, scale = gaussian.centre[-gaussian.width :], gaussian.scale[-gaussian.width :]
        mean, deviation = centre + scale * mean, scale * deviation
    found = {}
    for index, (first, end), likelihood in zip(batch.utterances, spans[:, :2], likelihoods, strict=True):
        rows, unfit = slice(first, end), 0 if likelihood > -np.inf else np.nan
        found[features.utterances[index]] = Posterior(
            probabilities=probabilities[rows] + unfit, mean=mean[rows] + unfit, deviation=deviation[rows] + unfit
        )
    return found


def _leaf_moments(engine: Engine, frames: Frames, needs: Needs, occupancy: np.ndarray) -> np.ndarray:
    """E[x] and E[x²], [2, frames, columns], of a continuous variable with discrete parents, were it hidden."""
    name = str(engine.roles.query)
    moments = cast(Leaf, engine.model.distributions[name]).moments()
    sums, total = np.zeros((2, len(frames), moments.shape[-1])), np.zeros(len(frames))
    for term, _, shares in engine.leaves(frames, needs, occupancy):
        for situation, chosen in term.situations(frames, {}) if name in term.names else ():
            sums[:, chosen] += shares[:, chosen].T @ moments[:, term.rows(name, situation)]
            total[chosen] += shares[:, chosen].sum(axis=0, dtype=float)
    return sums / np.maximum(total, 1e-30)[:, None]


def _gaussian_moments(
    engine: Engine, frames: Frames, needs: Needs, occupancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """E[x] and E[x²], [frames, columns] each, of the standardised Gaussian variable that is asked for."""
    ref, gaussian = Ref(str(engine.roles.query)), engine.model.gaussians[str(engine.roles.query)]
    sums, total = np.zeros((2, len(frames), gaussian.width)), np.zeros(len(frames))
    for term, term_needs, term_occupancy in engine.leaves(frames, needs, occupancy):
        if not (isinstance(term, GaussianTerm) and ref.name in term.names):
            continue
        for bank, contexts, frame, values, shares in term.cells(frames, term_needs, term_occupancy):
            if ref.name not in bank.members:
                continue
            if ref in bank.observed:
                means, variances = values[bank.columns[ref]].T[:, None].astype(float), np.zeros(())
            else:
                own = bank.columns[ref] - bank.width
                means = np.einsum("cmrv,vc->cmr", bank.gain[:, :, own][contexts], values)
                variances = bank.covariance[:, :, own, own][contexts]
            np.add.at(sums[0], frame, (shares[:, :, None] * means).sum(axis=1))
            np.add.at(sums[1], frame, (shares[:, :, None] * (means**2 + variances)).sum(axis=1))
            np.add.at(total, frame, shares.sum(axis=1, dtype=float))
    mean, square = sums / np.maximum(total, 1e-30)[:, None]
    return mean, square
