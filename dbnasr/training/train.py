"""Training from a flat start: the checks before it, its checkpoints, and the warnings after it."""

import logging
from collections.abc import Collection
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from dbnasr.corpus.lexicon import SILENCE, Lexicon, check_words
from dbnasr.corpus.transcripts import Transcripts
from dbnasr.engine.batches import Words, match_transcripts
from dbnasr.engine.frames import find_roles
from dbnasr.features.features import Features
from dbnasr.model.file import check_output, load_model, save_model
from dbnasr.model.gaussian import MIN_OCCUPANCY, Gaussian
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.support.digest import array_digest, digest
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.training.adaptive import with_canonical
from dbnasr.training.em import TrainingSet, is_finished, iterate
from dbnasr.training.start import flat_start
from dbnasr.training.wild import warn_of_floors, without_wild_values

log = logging.getLogger(__name__)


def train(
    topology: Topology,
    features: Features,
    transcripts: Transcripts,
    lexicon: Lexicon | None = None,
    *,
    hide: Collection[str] = (),
    seed: int = 0,
    executor: Executor | None = None,
    output: Path | None = None,
) -> Model:
    """Train a topology. With `output`, save it there, keep a checkpoint beside it, and redo nothing that is done."""
    if output:
        check_output(output)
    spoken = match_transcripts(features, transcripts)
    lexicon = vocabulary(topology, transcripts, spoken, lexicon)
    roles = find_roles(topology, features, hide)
    features = without_wild_values(topology, features, roles.hidden)
    streams = sorted({str(spec.stream) for spec in topology.observables.values()} & set(features.streams))
    values = [features.digests.get(name) or array_digest(features.streams[name]) for name in streams]
    made_with = [features.frame_shift, [features.settings.get(name) for name in streams]]
    data_digest = [features.utterances, features.offsets.tolist(), values, made_with, features.speakers]
    options = [lexicon.pronunciations, lexicon.outputs, sorted(hide), seed, version("dbnasr")]
    fingerprint = digest(topology.spec, data_digest, list(spoken.items()), options)

    model, checkpoint = None, output and output.with_name(f"{output.name}.checkpoint")
    if output and checkpoint:
        if (model := _stored(output, fingerprint)) and is_finished(model):
            log.info("%s is up to date", output)
            return model
        if model := _stored(checkpoint, fingerprint):
            log.info("Resuming after iteration %d", len(model.provenance.history))
    if model is None:
        model = flat_start(roles, lexicon, features, spoken, seed)
        model = replace(model, provenance=msgspec.structs.replace(model.provenance, fingerprint=fingerprint))
    data, executor = TrainingSet.compile(model, roles, features, spoken), executor or Threads()
    for model in iterate(model, data, executor):  # noqa: B020
        if checkpoint:
            save_model(model, checkpoint)
    if topology.spec.training.adapt:
        model = with_canonical(model, data, spoken, executor)
    _warn_of_starvation(model)
    warn_of_floors(model)
    if output and checkpoint:
        save_model(model, output)
        checkpoint.unlink(missing_ok=True)
    return model


def vocabulary(
    topology: Topology, transcripts: Transcripts, spoken: dict[int, Words], lexicon: Lexicon | None
) -> Lexicon:
    """The words that the model will know. Chains of whole words know only those that were spoken."""
    heard = sorted({word for words in spoken.values() for word in words})
    by_phones = [name for name, chain in topology.chains.items() if chain.unit == "phone"]
    if not by_phones:
        return Lexicon({word: [(word,)] for word in heard})
    if lexicon is None:
        remedy = "Give one with --lexicon, or model whole words with `unit: word`."
        raise topology.error(by_phones[0], "unit", "a chain of phones needs a lexicon", remedy)
    check_words(lexicon.pronunciations, transcripts)
    if len(by_phones) < len(topology.chains):
        return replace(lexicon, pronunciations={word: lexicon.pronunciations[word] for word in heard})
    return lexicon


def _stored(path: Path, fingerprint: str) -> Model | None:
    """The model at `path`, if it is whole and was trained on the same things."""
    try:
        model = load_model(path)
    except UserError:
        return None
    return model if model.provenance.fingerprint == fingerprint else None


def _warn_of_starvation(model: Model) -> None:
    """One warning for the units that got no data, and one for each variable's components that got none."""
    chain = next(iter(model.topology.chains))
    occupancy = model.distributions[chain].occupancy
    visits = occupancy.reshape(len(occupancy), -1).sum(axis=1)
    if model.topology.exit != chain:
        visits += model.distributions[model.topology.exit].occupancy.reshape(len(visits), -1).sum(axis=1)
    starved = [unit for unit, states in model.inventory.states[chain].items() if visits[states].max() < 0.5]
    if model.provenance.isolated and model.topology.silence.own_ends:  # Single words have no pause between them.
        starved = [unit for unit in starved if unit != SILENCE]
    if starved:
        log.warning("%d unit(s) got no data, and keep their earlier parameters: %s", len(starved), some(starved, 30))
    for name, item in model.distributions.items():
        axes = model.topology.axes[name]
        if not isinstance(item, Gaussian) or item.components == 1 or len(axes) != 1:
            continue
        empty = np.argwhere((item.occupancy[:, None] * item.weights < MIN_OCCUPANCY) & (item.occupancy[:, None] >= 0.5))
        if len(empty):
            labels = [*model.inventory.labels(axes[0].name), "the first frame"]
            listed = some((f"{labels[row]} no. {component + 1}" for row, component in empty), 5)
            log.warning(
                "%d component(s) of %s got no data, and keep their earlier values: %s", len(empty), name, listed
            )
