"""Utterances from the tiers of a transcript with times. As in the Montreal Forced Aligner, each tier is a speaker."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.files import MAX_OVERSHOOT, audio_info
from dbnasr.audio.utterance import AudioError, Utterance
from dbnasr.data.files import as_id
from dbnasr.data.importers.tier_names import TierContent, TierRole, tier_roles
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import Interval, TextGrid, Tier, in_time_order
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

PAUSE = 0.5  # seconds between words that end an utterance
_MARGIN = 0.2  # seconds of such a pause that an utterance keeps
_WRONG_FILE = "Check that it is this recording's transcript, and that its times are seconds."
_CHOOSE_TIER = "Name the tiers that hold the spoken words with --tier."


class _SpeakerTier(NamedTuple):
    """What one speaker says in a recording."""

    tier_name: str
    content: TierContent
    intervals: list[Interval]


class _Timeline(NamedTuple):
    """How a transcript's times map to its recording."""

    offset: float  # the transcript's time at which the recording starts
    duration: float
    channel_count: int


@dataclass
class TierReader:
    """Reads a corpus's tiers, and counts its choices for one notice."""

    chosen: Sequence[str] = ()  # the names of the tiers to read; if none, all that may hold speech
    keep_speakers: bool = False  # whether a recording's speaker is known already, so that a tier only refines it
    read_tiers: Counter[str] = field(default_factory=Counter)
    skipped_tiers: Counter[str] = field(default_factory=Counter)
    stereo_count: int = 0  # of recordings whose speakers were divided between two channels
    instants: list[str] = field(default_factory=list)  # the utterances that have no duration

    def utterances(
        self, grid: TextGrid, path: Path, whole: Utterance, split_stereo: bool = False
    ) -> Iterator[tuple[Utterance, list[str]]]:
        """The parts of the recording `whole`, with their words."""
        speech_by_speaker = self._choose_tiers(grid.tiers, path)
        speaker_count = len(speech_by_speaker)
        timeline = _timeline(grid, whole)
        has_sides = split_stereo and timeline.channel_count == 2 and speaker_count > 1 and speaker_count % 2 == 0
        if has_sides:
            self.stereo_count += 1
        id_counts: Counter[str] = Counter()
        for index, (name, speech) in enumerate(speech_by_speaker.items()):
            intervals = [interval for interval in speech.intervals if labelled_words([interval.text])]
            _check_ends(intervals, timeline, path)
            utterance = replace(whole, speaker=self._speaker(name, whole, speaker_count))
            if speech.content == TierContent.WORDS:
                if speaker_count == 1:
                    yield utterance, labelled_words(interval.text for interval in intervals)
                    continue
                intervals = _phrases(intervals)
            channel = None
            if has_sides:
                channel = 1 if index < speaker_count / 2 else 2
            for interval in intervals:
                if interval.start == interval.end:
                    self.instants.append(f"'{interval.text[:40]}' in {path}")
                    continue
                start, end = _times_in_recording(interval, timeline, path)
                segment_id = _new_segment_id(whole.id, name, start, id_counts)
                segment = replace(utterance, id=segment_id, recording=whole.id, start=start, end=end, channel=channel)
                yield segment, labelled_words([interval.text])

    def report(self, corpus: Path) -> None:
        """Refuse a chosen tier that no file has, and say what was read."""
        for name in self.chosen:
            if name not in self.read_tiers:
                remedy = suggest(name, self.read_tiers + self.skipped_tiers)
                raise UserError(f"has no interval tier '{name}'", remedy, corpus)
        named_tiers = [name for name in self.read_tiers if name]
        if named_tiers or self.skipped_tiers:
            skipped = f" Left out: {some(self.skipped_tiers)}." if self.skipped_tiers else ""
            log.info("Tiers that are read: %s.%s Choose others with --tier.", some(named_tiers) or "none", skipped)
        if self.stereo_count:
            log.info("In %d stereo recording(s), the first half of the speakers are on channel 1.", self.stereo_count)
        if self.instants:
            notice = "%d utterance(s) have no duration, and are left out: %s"
            log.warning(notice, len(self.instants), some(self.instants, 3))

    def _choose_tiers(self, tiers: list[Tier], path: Path) -> dict[str, _SpeakerTier]:
        """Each speaker's best tiers. A tier that names no speaker is listed under ''."""
        with_roles = list(zip(tiers, tier_roles(tiers), strict=True))
        if self.chosen:
            usable = [(tier, role) for tier, role in with_roles if tier.name in self.chosen]
        else:
            usable = _speech_tiers(with_roles, path)
        self.skipped_tiers.update(tier.name for tier, role in with_roles if (tier, role) not in usable)

        speech_by_speaker = {role.speaker: _SpeakerTier("", TierContent.UNSTATED, []) for _, role in usable}
        best_first = sorted(usable, key=lambda tier_and_role: tier_and_role[1].content)
        for tier, role in best_first:
            speech = speech_by_speaker[role.speaker]
            is_first = not speech.intervals
            is_equally_good = role.content == speech.content
            if is_first or (is_equally_good and not _overlap(speech.intervals, tier.intervals)):
                intervals = in_time_order(speech.intervals + tier.intervals)
                speech_by_speaker[role.speaker] = _SpeakerTier(tier.name, role.content, intervals)
                self.read_tiers[tier.name] += 1
            elif is_equally_good and role.content == TierContent.UNKNOWN and not self.chosen:
                problem = f"either '{speech.tier_name}' or '{tier.name}' may hold what {role.speaker} says"
                raise UserError(problem, _CHOOSE_TIER, path)
            else:
                self.skipped_tiers[tier.name] += 1
        return speech_by_speaker

    def _speaker(self, name: str, whole: Utterance, speaker_count: int) -> str:
        """The speaker of a tier that gives this name, in the recording `whole`."""
        if not name:
            return whole.speaker
        if not self.keep_speakers:
            return as_id(name)
        return whole.speaker if speaker_count == 1 else f"{whole.speaker}-{as_id(name)}"


def _timeline(grid: TextGrid, whole: Utterance) -> _Timeline:
    duration = grid.end
    channel_count = 1
    with suppress(AudioError):  # Extraction names bad audio, and can skip it.
        info = audio_info(whole)
        duration = info.length / info.rate
        channel_count = info.channels
    # An extract keeps its times in Praat, while its audio file starts at 0.
    is_extract = abs(grid.end - grid.start - duration) < abs(grid.end - duration)
    return _Timeline(grid.start if is_extract else 0.0, duration, channel_count)


def _check_ends(intervals: list[Interval], timeline: _Timeline, path: Path) -> None:
    for interval in intervals:
        if interval.end - timeline.offset > timeline.duration + MAX_OVERSHOOT:
            problem = f"'{interval.text[:40]}' ends at {interval.end:g} s, in a recording of {timeline.duration:.2f} s"
            raise UserError(problem, _WRONG_FILE, path)


def _times_in_recording(interval: Interval, timeline: _Timeline, path: Path) -> tuple[float, float]:
    start = round(max(interval.start - timeline.offset, 0), 6)
    end = round(min(interval.end - timeline.offset, timeline.duration), 6)
    if start >= end:
        problem = f"'{interval.text[:40]}' lies outside its recording, of {timeline.duration:.2f} s"
        raise UserError(problem, _WRONG_FILE, path)
    return start, end


def _new_segment_id(recording: str, speaker: str, start: float, id_counts: Counter[str]) -> str:
    """`recording-speaker-milliseconds`. A repeat gets a number, as two subtitles or labels may start together."""
    parts = [recording, as_id(speaker), f"{round(1000 * start):08d}"]
    segment_id = "-".join(part for part in parts if part)
    id_counts[segment_id] += 1
    count = id_counts[segment_id]
    return segment_id if count == 1 else f"{segment_id}-{count}"


def _speech_tiers(with_roles: list[tuple[Tier, TierRole]], path: Path) -> list[tuple[Tier, TierRole]]:
    """The tiers that may hold speech, where the user chose none."""
    usable = [(tier, role) for tier, role in with_roles if role.content != TierContent.NOT_SPEECH]
    typed = [(tier, role) for tier, role in usable if role.content != TierContent.UNSTATED]
    if any(tier.name and tier.intervals and not role.speaker for tier, role in typed):
        return typed  # Beside `words`, an unknown name is hardly a speaker.
    _check_independent([tier for tier, role in usable if role.content == TierContent.UNSTATED], path)
    return usable


def _check_independent(tiers: list[Tier], path: Path) -> None:
    """Two speakers do not start and stop together throughout, as a text and its translation do."""
    for first, second in combinations(tiers, 2):
        same_times = _times(first) == _times(second)
        if same_times and len(first.intervals) > 1 and first.intervals != second.intervals:
            problem = (
                f"the tiers '{first.name}' and '{second.name}' have the same times, so they are hardly two speakers"
            )
            raise UserError(problem, _CHOOSE_TIER, path)


def _times(tier: Tier) -> list[tuple[float, float]]:
    return [(interval.start, interval.end) for interval in tier.intervals]


def _overlap(first: list[Interval], second: list[Interval]) -> bool:
    return any(earlier.end > later.start for earlier, later in pairwise(in_time_order(first + second)))


def _phrases(words: list[Interval]) -> list[Interval]:
    """Words joined up to each pause."""
    phrases: list[Interval] = []
    for word in words:
        if phrases and word.start - phrases[-1].end < PAUSE:
            phrases[-1] = Interval(phrases[-1].start, word.end, f"{phrases[-1].text} {word.text}")
        else:
            phrases.append(word)
    return [Interval(start - _MARGIN, end + _MARGIN, text) for start, end, text in phrases]
