"""Forced alignment: when each word, unit and state of a known transcript was spoken."""

import logging
import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnasr.alignment.fit import Fit
from dbnasr.alignment.graph import Costs, Detoured
from dbnasr.alignment.path_choice import best_tracks
from dbnasr.alignment.search import Aligner
from dbnasr.alignment.tiers import Reading, Tiers, no_tiers
from dbnasr.data.words.lexicon import Unknown, check_words, without_unknown
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.wording import match_wording
from dbnasr.engine.batches import Batch, Words, match_transcripts, transcript_batches
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.phone_loop import FreePhones
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model
from dbnasr.model.visits import unseen_units
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)


class Aligned(NamedTuple):
    """One utterance. Its tiers are empty if it is too short for its transcript."""

    tiers: Tiers  # `words`; `phones`, of the first chain that has them; and `CHAIN.states` for each chain
    fit: Fit
    values: dict[str, np.ndarray]  # by variable that was asked for: int32 [frames]


class _Task(NamedTuple):
    engine: Engine
    free: FreePhones
    features: Features
    spoken: dict[int, Words]  # as the lexicon spells them
    shown: dict[int, Words]  # as the output does
    beam: float
    strict: bool
    variables: Collection[str]


def align(
    model: Model,
    features: Features,
    transcripts: Transcripts,
    *,
    beam: float | None = None,
    hide: Collection[str] = (),
    unknown: Unknown = "refuse",
    strict: bool = False,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    variables: Collection[str] = (),
    executor: Executor | None = None,
) -> dict[str, Aligned]:
    """By utterance. The values of `variables` are kept for each frame."""
    wording = match_wording(model, transcripts, Normalisation(ignore_case, ignore_punctuation))
    transcripts = wording.spelt
    spoken = match_transcripts(features, transcripts)
    model = model.with_words(word for words in spoken.values() for word in words)
    if unknown == "refuse":
        _refuse_unknown(model, transcripts)
    spoken = without_unknown(model.words, spoken, unknown)
    shown = {index: wording.shown[features.utterances[index]] for index in spoken}
    roles = roles_for(model, features, hide)
    engine, (batches,) = transcript_batches(model, roles, features, [_with_stand_ins(model, spoken)])
    task = _Task(engine, FreePhones(model, roles), features, spoken, shown, beam or math.inf, strict, variables)
    results = progress((executor or Threads()).map(_align_batch, task, batches), "Aligning", len(batches))
    found = dict(item for part in results for item in part.items())

    untrained = _untrained(model, {word for words in spoken.values() for word in words})
    aligned = {}
    for index in sorted(found, key=features.utterances.__getitem__):
        words = dict.fromkeys(spoken[index])
        fit = replace(
            found[index].fit,
            unknown=tuple(word for word in words if word not in model.lexicon.pronunciations),
            untrained=tuple(word for word in words if word in untrained),
        )
        aligned[features.utterances[index]] = found[index]._replace(fit=fit)
    if failed := [name for name, own in aligned.items() if own.fit.misfit == math.inf]:
        log.warning("%d utterance(s) have fewer frames than states, and are not aligned: %s", len(failed), some(failed))
    return aligned


def compile_transcripts(
    model: Model, features: Features, transcripts: Transcripts, hide: Collection[str] = (), query: str | None = None
) -> tuple[Engine, list[Batch]]:
    """A trained model, ready to run on transcribed features."""
    spoken = match_transcripts(features, transcripts)
    model = model.with_words(word for words in spoken.values() for word in words)
    check_words(model.words, transcripts, "the model's lexicon")
    roles = roles_for(model, features, hide, query)
    engine, (batches,) = transcript_batches(model, roles, features, [spoken])
    return engine, batches


def _refuse_unknown(model: Model, transcripts: Transcripts) -> None:
    try:
        check_words(model.words, transcripts, "the model's lexicon", flag=True)
    except UserError as error:
        if model.spells_by_letters:
            error.remedy = (
                "Each has a letter that training never saw. Spell it otherwise, or give --unknown garbage. "
                "For capitals and punctuation, give --ignore-case and --ignore-punctuation."
            )
        raise


def _with_stand_ins(model: Model, spoken: dict[int, Words]) -> dict[int, Words]:
    """Free phones score an unknown word. Its states are the garbage unit's or, failing that, a short word's."""
    known = model.lexicon.pronunciations
    if model.has_garbage or all(word in known for words in spoken.values() for word in words):
        return spoken
    states = next(iter(model.inventory.units.values()))
    short = min(known, key=lambda word: abs(6 - sum(states[unit] for unit in model.spellings(word)[0][0])))
    return {index: tuple(word if word in known else short for word in words) for index, words in spoken.items()}


def _untrained(model: Model, words: set[str]) -> set[str]:
    """The words that may be said with a unit which training never saw. A warning names them."""
    unseen = set(unseen_units(model)) if model.provenance.history else set()  # An imported model has no counts.
    units = {
        word: unseen.intersection(unit for spelling in model.spellings(word) for unit in spelling[0])
        for word in (sorted(words & model.lexicon.pronunciations.keys()) if unseen else ())
    }
    if listed := [f"{word} ({' '.join(sorted(own))})" for word, own in units.items() if own]:
        message = "%d word(s) use a unit that training never saw, so their times are in doubt: %s"
        log.warning(message, len(listed), some(listed))
    return {word for word, own in units.items() if own}


def _align_batch(task: _Task, batch: Batch) -> dict[int, Aligned]:
    engine, features, model = task.engine, task.features, task.engine.model
    trellis, aligned = batch.trellis(engine.pieces), {}
    log_weights = engine.log_weights(trellis)
    for index, graph in zip(batch.utterances.tolist(), batch.graphs.tolist(), strict=True):
        frames, words = load_frames(model, engine.roles, features, np.array([index])), task.spoken[index]
        aligned[index] = Aligned(no_tiers(model), Fit(), {})
        if len(frames) < max(1, len(words)):
            continue
        unknown = np.zeros(2 * len(words) + 2, bool)
        unknown[1:-1:2] = [word not in model.lexicon.pronunciations for word in words]
        detoured = Detoured.of(trellis, graph, log_weights, batch.slots, len(words))
        aligner = Aligner(engine, trellis, detoured, frames, task.free.listen(frames), unknown, Costs())
        if tracks := best_tracks(aligner, task.beam, task.strict):
            reading = Reading(aligner, tracks[0], task.shown[index], features.frame_shift)
            values = {name: reading.values(name) for name in task.variables}
            aligned[index] = Aligned(reading.tiers(), reading.fit(tracks[1]), values)
    return aligned
