"""Training: the checks before the schedule runs, and the warnings after it."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from dbnasr.adaptation.compensation import compensated_variables
from dbnasr.data.words.lexicon import SHORT_PAUSE, Lexicon, Unknown, check_words, without_unknown
from dbnasr.engine.batches import Words, match_transcripts
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.engine.streams import find_roles
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.file import save_model
from dbnasr.model.model import Model
from dbnasr.model.topology import SERIES, Topology
from dbnasr.networks.device import torch
from dbnasr.support.atomic import remove
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import fingerprint
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor, Threads
from dbnasr.training.boundaries import GivenLabels, limits_of
from dbnasr.training.checkpoint import Checkpoint, Notes, checkpoint_path, with_provenance
from dbnasr.training.diagnostics import warn_of_empty_components, warn_of_floors, warn_of_unseen_units
from dbnasr.training.given_parameters import with_kept_streams
from dbnasr.training.misfits import warn_of_misfits
from dbnasr.training.network_trainer import NetworkTrainer, networks_to_train, without_networks
from dbnasr.training.outliers import without_outliers
from dbnasr.training.schedule import adaptation_schedule, schedule
from dbnasr.training.stand_ins import (
    stand_ins_of,
    with_full_weights,
    with_stand_ins,
    with_weights_of,
    without_stand_ins,
)
from dbnasr.training.start import flat_start
from dbnasr.training.trainer import Trainer

log = logging.getLogger(__name__)


def train(
    topology: Topology,
    features: Features,
    transcripts: Transcripts,
    lexicon: Lexicon | None = None,
    *,
    hide: Collection[str] = (),
    seed: int = 0,
    init: Model | None = None,
    boundaries: GivenLabels | None = None,
    names_misfits: bool = True,
    unknown: Unknown = "refuse",
    executor: Executor | None = None,
    output: Path | None = None,
) -> Model:
    """Train a topology. With `output`, save it there, keep a checkpoint beside it, and redo nothing that is done."""
    if output:
        check_outputs([output, checkpoint_path(output)], kind=Kind.MODEL)
    if not topology.spec.transcripts:
        transcripts = series_transcripts(features)
    spoken = match_transcripts(features, transcripts)
    lexicon = vocabulary(topology, transcripts, spoken, lexicon, unknown)
    spoken = without_unknown(lexicon.pronunciations, spoken, unknown)
    if init:
        features = with_kept_streams(topology, features, init)
    asked = topology
    topology = with_full_weights(with_stand_ins(asked, features, hide), hide)
    roles = find_roles(topology, features, hide)
    if networks_to_train(roles):
        torch()  # If it is not installed, say so before any work.
    features = without_outliers(topology, features, roles.hidden)

    streams = _streams_of(topology) + (_streams_of(init.topology) if init else [])
    options = [replace(lexicon, path=None), sorted(hide), seed, unknown, init and init.digest()]
    if boundaries is not None:
        if init:
            raise UserError("training cannot start both from a model and from boundaries", "Give one of the two.")
        options.append(sorted(boundaries.items()))
    inputs = fingerprint(asked.spec, features.fingerprint(streams), features.speakers, list(spoken.items()), options)
    model = _finished(output, inputs)
    if model:
        return model

    checkpoint = Checkpoint(output and checkpoint_path(output), inputs)
    model, notes = _resumed(checkpoint)
    if model is None:
        model = flat_start(roles, lexicon, features, spoken, seed, unknown == "garbage", init)
        compensated_variables(model, roles.hidden)  # A stream that decoding would refuse is refused now.
        model = with_provenance(model, fingerprint=inputs)
    limits = None
    if boundaries is not None:
        limits = limits_of(model, features, spoken, boundaries)
        model = with_provenance(model, silence_bonus=0.0)  # A bonus for silence would move the given ends of speech.
    trainer = Trainer(model, without_networks(roles), features, spoken, executor or Threads(), checkpoint, limits)
    # Gaussians that only stand in for a network have no better alignment to offer than the given model's.
    trained_by_em = topology.observables.keys() - trainer.roles.hidden
    trainer.keeps_alignment = bool(init) and trained_by_em == stand_ins_of(topology)
    model = trainer.run(schedule(trainer, NetworkTrainer(trainer, roles), init), notes)

    if names_misfits and trainer.log_likelihoods is not None and topology.spec.transcripts:
        warn_of_misfits(model, trainer.roles, features, spoken, trainer.log_likelihoods)
    model = with_weights_of(without_stand_ins(model), asked)
    warn_of_unseen_units(model)
    warn_of_empty_components(model)
    warn_of_floors(model)
    _finish(model, output, checkpoint)
    return model


def adapt(
    trained: Model,
    features: Features,
    transcripts: Transcripts,
    *,
    hide: Collection[str] = (),
    unknown: Unknown = "refuse",
    executor: Executor | None = None,
    output: Path | None = None,
) -> Model:
    """Adapt a model to transcribed speech by MAP. The transcripts are in its spelling. `output` is as in `train`."""
    if output:
        check_outputs([output, checkpoint_path(output)], kind=Kind.MODEL)
    if not trained.topology.spec.transcripts:
        transcripts = series_transcripts(features)
    features = as_trained(trained, features)
    roles = roles_for(trained, features, hide)
    trained = trained.with_words(word for words in transcripts.values() for word in words)
    if unknown == "garbage" and not trained.has_garbage:
        raise UserError("the model was trained without a unit for garbage", "Use --unknown skip, or give a --lexicon.")
    if unknown == "refuse":
        check_words(trained.words, transcripts, "the model's lexicon", flag=True)
    spoken = without_unknown(trained.lexicon.pronunciations, match_transcripts(features, transcripts), unknown)

    streams = features.fingerprint(_streams_of(trained.topology))
    inputs = fingerprint(trained.digest(), streams, features.speakers, list(spoken.items()), sorted(hide))
    model = _finished(output, inputs)
    if model:
        return model

    checkpoint = Checkpoint(output and checkpoint_path(output), inputs)
    model, notes = _resumed(checkpoint)
    model = model or with_provenance(trained, fingerprint=inputs)
    trainer = Trainer(model, roles, features, spoken, executor or Threads(), checkpoint)
    model = trainer.run(adaptation_schedule(trainer, trained), notes)
    _finish(model, output, checkpoint)
    return model


def _finished(output: Path | None, inputs: str) -> Model | None:
    """The model at `output`, if it was trained to the end on these inputs."""
    model, _ = Checkpoint(output, inputs).load()
    if model is None or model.provenance.step is not None:
        return None
    log.info("%s is up to date", output)
    return model


def _resumed(checkpoint: Checkpoint) -> tuple[Model | None, Notes]:
    model, notes = checkpoint.load()
    if model:
        log.info("Resuming after iteration %d", len(model.provenance.history))
    return model, notes


def _finish(model: Model, output: Path | None, checkpoint: Checkpoint) -> None:
    if output and checkpoint.path:
        save_model(model, output)
        remove(checkpoint.path, Kind.MODEL)


def series_transcripts(features: Features) -> Transcripts:
    """What stands for the transcripts of a topology that has none."""
    return Transcripts(dict.fromkeys(features.utterances, (SERIES,)))


def vocabulary(
    topology: Topology,
    transcripts: Transcripts,
    spoken: dict[int, Words],
    lexicon: Lexicon | None,
    unknown: Unknown = "refuse",
) -> Lexicon:
    """The words that the model will know. Without a chain of phones, those are the words that were spoken."""
    spoken_words = {word for words in spoken.values() for word in words}
    phone_chains = [name for name, chain in topology.chains.items() if chain.unit == "phone"]
    if not phone_chains:
        return Lexicon({word: [(word,)] for word in sorted(spoken_words)})
    if lexicon is None:
        remedy = "Give one with --lexicon, or do without by `unit: word` or `unit: letter`."
        raise topology.error(phone_chains[0], "unit", "a chain of phones needs a lexicon", remedy)
    if unknown == "refuse":
        check_words(lexicon.pronunciations, transcripts, flag=True)
    if topology.silence.between != "none":
        lexicon = lexicon.without_final(SHORT_PAUSE)
    if len(phone_chains) < len(topology.chains):  # The other chains can learn only the words that were spoken.
        lexicon = lexicon.keeping(lambda word, _: word in spoken_words)
    return lexicon


def _streams_of(topology: Topology) -> list[str]:
    return [str(spec.stream) for spec in topology.observables.values()]
