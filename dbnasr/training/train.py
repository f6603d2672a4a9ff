"""Training: the checks before the schedule runs, and the warnings after it."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from dbnasr.corpus.lexicon import GARBAGE, SHORT_PAUSE, Lexicon, Unknown, check_words, without_unknown
from dbnasr.corpus.transcripts import Transcripts
from dbnasr.engine.batches import Words, match_transcripts
from dbnasr.engine.frames import find_roles
from dbnasr.features.features import Features
from dbnasr.model.file import save_model
from dbnasr.model.gaussian import MIN_OCCUPANCY
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.visits import unseen_units
from dbnasr.support.atomic import remove
from dbnasr.support.errors import some
from dbnasr.support.freshness import fingerprint
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor, Threads
from dbnasr.training.checkpoint import Checkpoint, checkpoint_path, with_provenance
from dbnasr.training.misfits import warn_of_misfits
from dbnasr.training.schedule import schedule
from dbnasr.training.start import flat_start
from dbnasr.training.trainer import Trainer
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
    init: Model | None = None,
    unknown: Unknown = "refuse",
    executor: Executor | None = None,
    output: Path | None = None,
) -> Model:
    """Train a topology. With `output`, save it there, keep a checkpoint beside it, and redo nothing that is done."""
    if output:
        check_outputs([output, checkpoint_path(output)], kind=Kind.MODEL)
    spoken = match_transcripts(features, transcripts)
    lexicon = vocabulary(topology, transcripts, spoken, lexicon, unknown)
    spoken = without_unknown(lexicon.pronunciations, spoken, unknown)
    roles = find_roles(topology, features, hide)
    features = without_wild_values(topology, features, roles.hidden)
    streams = [
        str(spec.stream) for own in (topology, init and init.topology) if own for spec in own.observables.values()
    ]
    options = [replace(lexicon, path=None), sorted(hide), seed, unknown, init and init.digest()]
    inputs = fingerprint(topology.spec, features.fingerprint(streams), features.speakers, list(spoken.items()), options)

    model, _ = Checkpoint(output, inputs).load()
    if model and model.provenance.step is None:
        log.info("%s is up to date", output)
        return model
    checkpoint = Checkpoint(output and checkpoint_path(output), inputs)
    model, notes = checkpoint.load()
    if model:
        log.info("Resuming after iteration %d", len(model.provenance.history))
    else:
        model = flat_start(roles, lexicon, features, spoken, seed, unknown == "garbage", init)
        model = with_provenance(model, fingerprint=inputs)
    trainer = Trainer(model, roles, features, spoken, executor or Threads(), checkpoint)
    model = trainer.run(schedule(trainer, init), notes)
    _warn_of_starvation(model)
    warn_of_floors(model)
    if trainer.log_likelihoods is not None:
        warn_of_misfits(model, roles, features, spoken, trainer.log_likelihoods)
    if output and checkpoint.path:
        save_model(model, output)
        remove(checkpoint.path, Kind.MODEL)
    return model


def vocabulary(
    topology: Topology,
    transcripts: Transcripts,
    spoken: dict[int, Words],
    lexicon: Lexicon | None,
    unknown: Unknown = "refuse",
) -> Lexicon:
    """The words that the model will know. Without a chain of phones, those are the words that were spoken."""
    heard = sorted({word for words in spoken.values() for word in words})
    by_phones = [name for name, chain in topology.chains.items() if chain.unit == "phone"]
    if not by_phones:
        return Lexicon({word: [(word,)] for word in heard})
    if lexicon is None:
        remedy = "Give one with --lexicon, or do without by `unit: word` or `unit: letter`."
        raise topology.error(by_phones[0], "unit", "a chain of phones needs a lexicon", remedy)
    if unknown == "refuse":
        check_words(lexicon.pronunciations, transcripts, flag=True)
    if topology.silence.between != "none":
        lexicon = lexicon.without_final(SHORT_PAUSE)
    known = set(heard)
    return lexicon.keeping(lambda word, _: word in known) if len(by_phones) < len(topology.chains) else lexicon


def _warn_of_starvation(model: Model) -> None:
    """One warning for the units that got no data, and one for each variable's components that got none."""
    opening, between, _ = model.topology.silence.units
    spare = [GARBAGE, *[between] * (model.provenance.isolated and between != opening)]  # Single words have no pause.
    if starved := [unit for unit in unseen_units(model) if unit not in spare]:
        log.warning("%d unit(s) got no data, and keep their earlier parameters: %s", len(starved), some(starved, 30))
    for name, item in model.gaussians.items():
        axes = model.topology.axes[name]
        if item.components == 1 or len(axes) != 1:
            continue
        frames = item.occupancy[:, None] * item.weights
        empty = np.argwhere((frames < MIN_OCCUPANCY) & (item.occupancy[:, None] >= 0.5) & (item.weights > 0))
        if len(empty):
            labels = [*model.inventory.labels(axes[0].name), "the first frame"]
            listed = some((f"{labels[row]} no. {component + 1}" for row, component in empty), 5)
            log.warning(
                "%d component(s) of %s got no data, and keep their earlier values: %s", len(empty), name, listed
            )
