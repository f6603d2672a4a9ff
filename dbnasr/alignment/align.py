"""Forced alignment: when each word, unit and state of a known transcript was spoken."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnasr.alignment.failure import MIN_UTTERANCES, misfit_limit, wrong_transcripts
from dbnasr.alignment.fit import Fit
from dbnasr.alignment.graph import AlignmentGraph, MismatchCosts
from dbnasr.alignment.median_boundaries import with_median_boundaries
from dbnasr.alignment.path_choice import DEARER_COSTS, choose_paths
from dbnasr.alignment.search import Aligner
from dbnasr.alignment.tiers import PathReader, Tiers, no_tiers
from dbnasr.data.words.lexicon import Unknown, check_words, without_unknown
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.engine.batches import Batch, Words, match_transcripts, transcript_batches
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.phone_loop import SUSPECT, PhoneLoop
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model
from dbnasr.model.visits import unseen_units
from dbnasr.model.wording import match_wording
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)


PLACEHOLDER_STATES = 6  # about how many an unknown word gets, if the model has no garbage unit


class Aligned(NamedTuple):
    """One utterance. Its tiers are empty if it is too short for its transcript."""

    tiers: Tiers  # `words`; `phones`, of the first chain that has them; and `CHAIN.states` for each chain
    fit: Fit
    labels: dict[str, np.ndarray]  # by variable that was asked for: int32 [frames]


class _AlignmentJob(NamedTuple):
    """What all batches share. The transcripts go by the index of the utterance."""

    engine: Engine
    phone_loop: PhoneLoop
    features: Features
    spoken: dict[int, Words]  # as the lexicon spells them
    written: dict[int, Words]  # as the output does
    costs: MismatchCosts
    beam: float | None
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
    is_training_data: bool = False,
    executor: Executor | None = None,
) -> dict[str, Aligned]:
    """Align each utterance that has a transcript. Each frame is labelled with the values of `variables`."""
    wording = match_wording(model, transcripts, Normalisation(ignore_case, ignore_punctuation))
    spoken = match_transcripts(features, wording.spelt)
    model = model.with_words(word for words in spoken.values() for word in words)
    if unknown == "refuse":
        _refuse_unknown(model, wording.spelt)
    spoken = without_unknown(model.words, spoken, unknown)
    written = {index: wording.shown[features.utterances[index]] for index in spoken}

    roles = roles_for(model, features, hide)
    known = _with_placeholders(model, spoken)
    engine, (batches,) = transcript_batches(model, roles, features, [known], executor=executor)
    # A model that has learnt from these transcripts is a rough one, and a poor judge of them.
    costs = DEARER_COSTS if is_training_data else MismatchCosts()
    job = _AlignmentJob(engine, PhoneLoop(model, roles), features, spoken, written, costs, beam, strict, variables)
    by_index = _align_batches(job, batches, executor)
    limit = _misfit_limit(job, by_index, is_training_data, executor)

    untrained = _untrained_words(model, {word for words in spoken.values() for word in words})
    aligned = {}
    for index in sorted(by_index, key=features.utterances.__getitem__):
        distinct_words = dict.fromkeys(spoken[index])
        fit = replace(
            by_index[index].fit,
            unknown=tuple(word for word in distinct_words if word not in model.lexicon.pronunciations),
            untrained=tuple(word for word in distinct_words if word in untrained),
            limit=limit,
        )
        aligned[features.utterances[index]] = by_index[index]._replace(fit=fit)
    too_short = [name for name, utterance in aligned.items() if not utterance.fit.is_aligned]
    if too_short:
        message = "%d utterance(s) have fewer frames than states, and are not aligned: %s"
        log.warning(message, len(too_short), some(too_short))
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


def _with_placeholders(model: Model, spoken: dict[int, Words]) -> dict[int, Words]:
    """Give each unknown word some states: the garbage unit's or a short word's. The phone loop scores them."""
    known = model.lexicon.pronunciations
    if model.has_garbage or all(word in known for words in spoken.values() for word in words):
        return spoken
    states_of_unit = model.inventory.units[model.topology.first_chain]

    def state_count(word: str) -> int:
        first_chain_units = model.spellings(word)[0][0]
        return sum(states_of_unit[unit] for unit in first_chain_units)

    placeholder = min(known, key=lambda word: abs(state_count(word) - PLACEHOLDER_STATES))
    return {index: tuple(word if word in known else placeholder for word in words) for index, words in spoken.items()}


def _untrained_words(model: Model, words: set[str]) -> set[str]:
    """The words that may be said with a unit which training never saw. A warning names them."""
    if not model.provenance.history:  # An imported model has no counts.
        return set()
    unseen = set(unseen_units(model))
    if not unseen:
        return set()
    unseen_by_word = {}
    for word in sorted(words & model.lexicon.pronunciations.keys()):
        units = {unit for spelling in model.spellings(word) for unit in spelling[0]}
        if units & unseen:
            unseen_by_word[word] = units & unseen
    if unseen_by_word:
        listed = [f"{word} ({' '.join(sorted(units))})" for word, units in unseen_by_word.items()]
        message = "%d word(s) use a unit that training never saw, so their times are in doubt: %s"
        log.warning(message, len(listed), some(listed))
    return set(unseen_by_word)


def _misfit_limit(
    job: _AlignmentJob, aligned: dict[int, Aligned], is_training_data: bool, executor: Executor | None
) -> float:
    """The misfit above which an utterance is suspect.

    A low median shows that all is well, unless the model has learnt these very utterances.
    """
    misfits = {index: utterance.fit.misfit for index, utterance in aligned.items() if utterance.fit.is_aligned}
    if len(misfits) < MIN_UTTERANCES:
        return SUSPECT
    median = float(np.median(list(misfits.values())))
    if 2 * median <= SUSPECT and not is_training_data:
        return SUSPECT
    wrong = wrong_transcripts(job.features, {index: job.spoken[index] for index in misfits})
    if not wrong:
        return SUSPECT
    model = job.engine.model
    engine, (batches,) = transcript_batches(model, job.engine.roles, job.features, [_with_placeholders(model, wrong)])
    wrong_job = job._replace(engine=engine, spoken=wrong, written=wrong, strict=True, variables=())
    wrong_fits = [utterance.fit for utterance in _align_batches(wrong_job, batches, executor).values()]
    wrong_misfits = [fit.misfit for fit in wrong_fits if fit.is_aligned]
    if not wrong_misfits:
        return SUSPECT
    return misfit_limit(median, float(np.median(wrong_misfits)), is_training_data)


def _align_batches(job: _AlignmentJob, batches: list[Batch], executor: Executor | None) -> dict[int, Aligned]:
    results = (executor or Threads()).map(_align_batch, job, batches)
    aligned: dict[int, Aligned] = {}
    for batch_result in progress(results, "Aligning", len(batches)):
        aligned |= batch_result
    return aligned


def _align_batch(job: _AlignmentJob, batch: Batch) -> dict[int, Aligned]:
    engine = job.engine
    model = engine.model
    trellis = batch.trellis(engine.pieces)
    log_weights = engine.log_weights(trellis)
    aligned = {}
    for index, graph_number in zip(batch.utterances.tolist(), batch.graphs.tolist(), strict=True):
        aligned[index] = Aligned(no_tiers(model), Fit(), {})
        words = job.spoken[index]
        frames = load_frames(model, engine.roles, job.features, np.array([index]))
        if len(frames) < max(1, len(words)):
            continue
        graph = AlignmentGraph.of(trellis, graph_number, log_weights, batch.slots, len(words))
        loop_path = job.phone_loop.decode(frames)
        aligner = Aligner(engine, trellis, graph, frames, loop_path, _unknown_slots(model, words), job.costs)
        paths = choose_paths(aligner, job.beam, job.strict)
        if paths is None:
            continue
        path = paths.reported
        posterior_scale = model.topology.spec.alignment.posterior_scale
        if posterior_scale:
            path = with_median_boundaries(aligner, path, posterior_scale)
        reader = PathReader(aligner, path, job.written[index], job.features.clock)
        labels = {name: reader.labels(name) for name in job.variables}
        aligned[index] = Aligned(reader.tiers(), reader.fit(paths.judged), labels)
    return aligned


def _unknown_slots(model: Model, words: Words) -> np.ndarray:
    """bool [slots] whether each slot of a transcript's graph is a word that the lexicon lacks."""
    is_unknown = np.zeros(2 * len(words) + 2, bool)
    is_unknown[1:-1:2] = [word not in model.lexicon.pronunciations for word in words]
    return is_unknown
