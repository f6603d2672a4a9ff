"""Given time boundaries (`--boundaries`), as limits on the training paths. HInit and HRest use their labels likewise.

The labels are paired with the transcript's units. Each edge of a unit is a `point` of progress, as `engine/band.py`
defines that, and gets the earliest and the latest frame at which a path may pass it. Those are the same where a label
fixes the point. Between the points, EM places the states as ever.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.audio.utterance import Utterance
from dbnasr.data.annotations import (
    PHONES,
    WORDS,
    Annotation,
    comparable,
    has_closures,
    match_names,
    read_annotations,
    with_whole_stops,
)
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.normaliser import unpunctuated
from dbnasr.engine.band import GivenLimits
from dbnasr.engine.batches import Batch, Words
from dbnasr.features.clock import FrameClock
from dbnasr.features.features import Features
from dbnasr.io.ctm import TimedWord
from dbnasr.model.model import Model, Variant
from dbnasr.scoring.alignment import align_words
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

MIN_MATCHED = 0.5  # the share of an utterance's labels that must be its transcript's
MAX_OVERRUN = 0.1  # seconds by which a label may end after its utterance

GivenLabels = Mapping[str, Sequence[Sequence[TimedWord]]]  # by utterance: its tiers, on its own clock, phones first
Limits = dict[int, GivenLimits]  # by the index of the utterance


class _Unit(NamedTuple):
    """A phone or a word of the transcript."""

    name: str
    word: int  # its place in the transcript
    start: float  # progress
    end: float
    frames: int  # its number of states: so many frames are enough to pass through it
    variant: int | None = None  # of a phone: the number of its word's pronunciation


class _Label(NamedTuple):
    name: str
    start: int  # frames
    end: int


_Pair = tuple[_Unit | None, _Label | None]  # None is a gap


def read_given_labels(path: Path, features: Features, sources: Sequence[Utterance] | None = None) -> GivenLabels:
    """The labels of the features' utterances. They may be named after an utterance, or after its recording.

    `sources` are the utterances, if the features are not those of a data directory.
    """
    annotations = read_annotations(path)
    if sources is None:
        sources = read_data_dir(features.directory).utterances if features.directory else []
    segments = [source for source in sources if source.recording]
    of_recording = match_names({str(source.recording) for source in segments}, annotations)
    labels = {}
    for source in segments:
        if source.recording in of_recording and source.id not in annotations:
            annotation = annotations[of_recording[source.recording]]
            voices = source.speaker, f"channel_{source.channel or 1}"
            tiers = _tiers(annotation, voices, features.clock)
            labels[source.id] = [_within(tier, source.start, source.end or np.inf) for tier in tiers]
    others = [name for name in features.utterances if name not in labels]
    of_utterance = match_names(others, annotations)
    for name, label_name in of_utterance.items():
        labels[name] = _tiers(annotations[label_name], (), features.clock)

    unused = annotations.keys() - {*of_recording.values(), *of_utterance.values()}
    if not labels:
        problem = f"has labels of {some(sorted(unused), 3)}, but of no utterance ({some(features.utterances, 3)})"
        raise UserError(problem, "Name the labels as the utterances or their recordings are named.", path)
    if unused:
        log.warning(
            "%s: the labels of %d recording(s) go with no utterance: %s", path, len(unused), some(sorted(unused))
        )
    return labels


def _tiers(annotation: Annotation, voices: Sequence[str], clock: FrameClock) -> list[list[TimedWord]]:
    tiers = []
    for name in sorted(annotation.tiers, key=lambda name: (name != PHONES, name == WORDS)):
        voice = next((voice for voice in voices if voice in annotation.tiers[name]), None)
        labels = annotation.labels(name, voice)
        tiers.append(_from_htk_time(labels, clock) if annotation.from_mlf else labels)
    return tiers


def _from_htk_time(labels: list[TimedWord], clock: FrameClock) -> list[TimedWord]:
    """An MLF whose times all are whole frames dates those as HTK does. Any other has the true times."""
    frames = np.array([(label.start, label.end) for label in labels]) / clock.shift
    if not np.allclose(frames, frames.round(), rtol=0, atol=0.01):
        return labels
    return [label._replace(start=label.start + clock.offset) for label in labels]


def _within(labels: list[TimedWord], start: float, end: float) -> list[TimedWord]:
    """The labels whose middles lie in a segment, cut to it and on its clock."""
    inside = []
    for label in labels:
        if start <= label.start + label.duration / 2 < end:
            first = max(label.start, start)
            inside.append(TimedWord(label.word, first - start, min(label.end, end) - first))
    return inside


def limits_of(model: Model, features: Features, transcripts: Mapping[int, Words], given: GivenLabels) -> Limits:
    """The limits of each utterance that has labels which agree with its transcript."""
    lengths = np.diff(features.offsets).tolist()
    limits = {}
    unfit = []
    for index, words in transcripts.items():
        name = features.utterances[index]
        tiers = [tier for tier in given.get(name, ()) if tier]
        seconds = features.clock.seconds(lengths[index]) + features.window
        usable = [tier for tier in tiers if tier[-1].end <= seconds + MAX_OVERRUN]
        utterance_limits = _limits_by_any(model, words, usable, features.clock, lengths[index])
        if utterance_limits is not None:
            limits[index] = utterance_limits
        elif tiers:
            unfit.append(name)

    remedy = "The labels must be the transcript's words or the model's phones, and end within the utterance."
    if not limits:
        raise UserError(f"the boundaries fit no utterance's transcript: {some(unfit or given)}", remedy)
    if unfit:
        log.warning("The boundaries of %d utterance(s) are not used: %s. %s", len(unfit), some(unfit), remedy)
    seconds = sum(lengths[index] for index in limits) * features.frame_shift
    log.info("%d of %d utterance(s), of %.0f s, keep the given boundaries", len(limits), len(transcripts), seconds)
    return limits


def attach_limits(batches: Iterable[Batch], limits: Limits) -> None:
    """Give each batch the limits of its own utterances."""
    if not limits:
        return
    for batch in batches:
        batch.limits = {index: limits[index] for index in batch.utterances.tolist() if index in limits}


def _limits_by_any(
    model: Model, words: Words, tiers: list[Sequence[TimedWord]], clock: FrameClock, frames: int
) -> GivenLimits | None:
    """The limits by the first tier that holds the transcript's phones or, failing that, its words."""
    kinds_of_unit = {chain.unit for chain in model.topology.chains.values()}
    has_phones = len(kinds_of_unit) == 1 and kinds_of_unit != {"word"}
    model_has_closures = has_closures(model.inventory.units[model.topology.first_chain])
    for by_phones in (True, False) if has_phones else (False,):
        for labels in tiers:
            if by_phones and not model_has_closures and has_closures(label.word for label in labels):
                labels = with_whole_stops(labels)
            name_of = comparable if by_phones else _plain_word
            segments = [
                _Label(name_of(label.word), clock.boundary(label.start), clock.boundary(label.end)) for label in labels
            ]
            units = _phones(model, words, segments) if by_phones else _whole_words(model, words)
            paired = _paired(units, segments)
            matched = [unit for unit, label in paired if unit and label and unit.name == label.name]
            if len(matched) > MIN_MATCHED * len(segments):
                variants = {2 * unit.word + 1: unit.variant for unit in matched if unit.variant is not None}
                return GivenLimits(_progress_limits(model, paired, len(words), frames), variants)
    return None


def _plain_word(word: str) -> str:
    return "".join(unpunctuated(word)).casefold()


def _whole_words(model: Model, words: Words) -> list[_Unit]:
    states = model.inventory.units[model.topology.first_chain]
    units = []
    for place, word in enumerate(words):
        frames = min(sum(states[unit] for unit in spelling[0]) for spelling in model.spellings(word))
        units.append(_Unit(_plain_word(word), place, 2 * place + 1, 2 * place + 2, frames))
    return units


def _phones(model: Model, words: Words, labels: Sequence[_Label]) -> list[_Unit]:
    """The transcript's phones, in the pronunciations that differ least from the labels."""
    variants = [[_units_of(model, place, item) for item in model.variants(word)] for place, word in enumerate(words)]
    chosen = [word_variants[0] for word_variants in variants]

    # A word's labels are those that its first pronunciation is paired with, and any unpaired ones beside them.
    labels_of_word: list[list[str]] = [[] for _ in words]
    place = 0
    unpaired: list[str] = []
    for unit, label in _paired([unit for units in chosen for unit in units], labels):
        if unit and unit.word != place:
            place = unit.word
            labels_of_word[place] += unpaired
        if label and words:
            labels_of_word[place].append(label.name)
        unpaired = [*unpaired, label.name] if label and not unit else []

    for place, word_variants in enumerate(variants):
        if len(word_variants) > 1:
            edits = [_edits(units, labels_of_word[place]) for units in word_variants]
            chosen[place] = word_variants[edits.index(min(edits))]
    return [unit for units in chosen for unit in units]


def _units_of(model: Model, place: int, variant: Variant) -> list[_Unit]:
    states = model.inventory.units[model.topology.first_chain]
    phones = variant.spelling[0]
    edges = 2 * place + 1 + np.arange(len(phones) + 1) / len(phones)
    units = []
    for phone, (start, end) in zip(phones, pairwise(edges.tolist()), strict=True):
        units.append(_Unit(comparable(phone), place, start, end, states[phone], variant.number))
    return units


def _edits(units: list[_Unit], labels: list[str]) -> int:
    return sum(name != label for name, label in align_words([unit.name for unit in units], labels))


def _paired(units: list[_Unit], labels: Sequence[_Label]) -> list[_Pair]:
    """The units and the labels side by side, with the fewest edits."""
    next_units = iter(units)
    next_labels = iter(labels)
    pairs = []
    for unit_name, label_name in align_words([unit.name for unit in units], [label.name for label in labels]):
        unit = None if unit_name is None else next(next_units)
        label = None if label_name is None else next(next_labels)
        pairs.append((unit, label))
    return pairs


def _progress_limits(model: Model, paired: list[_Pair], word_count: int, frames: int) -> np.ndarray:
    """float32 [2, frames] the least and the most progress of each frame."""
    silence = model.topology.silence
    states = model.inventory.units[model.topology.first_chain]
    silence_frames = max(states.get(unit, 0) for unit in silence.units)
    final = 2 * word_count + 1

    # Each point has its earliest frame, its latest, and the frames that are needed since the point before.
    earliest: dict[float, int] = {0: 0, final: frames}
    latest: dict[float, int] = {0: 0, final: frames}
    needed: dict[float, int] = {0: 0, final: 0}
    for position, (unit, label) in enumerate(paired):
        if unit is None:
            continue
        needed.setdefault(unit.start, 0)
        needed[unit.end] = unit.frames
        if label is None:
            continue
        latest[unit.start] = label.start
        earliest[unit.end] = label.end

        # A silence takes the time between two words, unless the labels have something else there or the topology none.
        if unit.start % 1 == 0 and _is_sure(paired, position - 1):
            presence = silence.ends if unit.word == 0 else silence.between
            if presence != "none":
                earliest[unit.start] = label.start
                if presence == "required" or label.start > earliest.get(unit.start - 1, 0):
                    needed[unit.start] = silence_frames
        if unit.end % 1 == 0 and _is_sure(paired, position + 1):
            is_last = unit.word == word_count - 1
            presence = silence.ends if is_last else silence.between
            if presence != "none":
                latest[unit.end] = label.end
                if is_last and (presence == "required" or label.end < frames):
                    needed[final] = silence_frames

    points = sorted(needed)
    elapsed = np.cumsum([needed[point] for point in points])
    earliest_frames = np.array([earliest.get(point, 0) for point in points])
    latest_frames = np.array([latest.get(point, frames) for point in points])
    # Carry each limit to the later points, or to the earlier ones, across the frames that are needed between them.
    soonest = elapsed + np.maximum.accumulate(earliest_frames - elapsed)
    last = elapsed + np.minimum.accumulate((latest_frames - elapsed)[::-1])[::-1]

    # Where a label is too short for its unit's states, the two cross, and the points there get room to move.
    surely_passed = np.searchsorted(np.maximum(soonest, last), np.arange(frames), "right") - 1
    surely_ahead = np.searchsorted(np.minimum(soonest, last), np.arange(frames), "right")
    least = surely_passed.clip(0, len(points) - 2)
    most = surely_ahead.clip(1, len(points) - 1)
    return np.array(points, np.float32)[np.array([least, most])]


def _is_sure(paired: list[_Pair], position: int) -> bool:
    """Whether a unit and a label are paired there, or it is beyond the ends."""
    return not 0 <= position < len(paired) or None not in paired[position]
