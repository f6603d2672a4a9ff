"""An aligned utterance with its place in its recording, and the tiers of a whole recording's TextGrid."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from dbnasr.alignment.fit import Fit, WordDuration
from dbnasr.alignment.tiers import UNMATCHED, Tiers
from dbnasr.audio.utterance import Utterance
from dbnasr.features.clock import FrameClock
from dbnasr.io.ctm import TimedWord

NOT_SPOKEN_SECONDS = 0.005  # the interval by which a TextGrid marks words that were not spoken
MAX_REMAINDER = 0.1  # seconds of audio after the last frame; with more, the features are of something else
ROUNDING = 1e-6  # seconds


class PlacedUtterance(NamedTuple):
    source: Utterance
    tiers: Tiers
    fit: Fit
    duration: float  # seconds: to the end of its last frame or, after `lasting`, of its audio

    @property
    def recording(self) -> str:
        return self.source.recording or self.source.id

    @property
    def channel(self) -> int:
        return self.source.channel or 1

    @property
    def speech_start(self) -> float:
        """The start of its first word or mark."""
        return min((word.start for word in self._speech()), default=self.source.start)

    @property
    def speech_end(self) -> float:
        """The end of its last word or mark."""
        return max((word.end for word in self._speech()), default=self.source.start)

    def on_recording(self) -> "PlacedUtterance":
        """The same, with times from the start of its recording."""
        offset = self.source.start

        def moved(words: Iterable[TimedWord]) -> list[TimedWord]:
            return [word._replace(start=offset + word.start) for word in words]

        def moved_duration(duration: WordDuration | None) -> WordDuration | None:
            return duration._replace(start=offset + duration.start) if duration else None

        fit = replace(
            self.fit,
            marks=tuple(moved(self.fit.marks)),
            slowest=moved_duration(self.fit.slowest),
            fastest=moved_duration(self.fit.fastest),
        )
        return self._replace(tiers={name: moved(words) for name, words in self.tiers.items()}, fit=fit)

    def lasting(self, seconds: float | None) -> "PlacedUtterance":
        """The same, with each tier's last label drawn out over the samples that made no whole frame."""
        if seconds is None or not 0 < seconds - self.duration < MAX_REMAINDER:
            return self._replace(duration=seconds or self.duration)
        tiers = {name: list(labels) for name, labels in self.tiers.items()}
        for labels in tiers.values():
            for index, label in enumerate(labels):
                if label.duration and label.end > self.duration - ROUNDING:
                    labels[index] = label._replace(duration=seconds - label.start)
        return self._replace(tiers=tiers, duration=seconds)

    def in_htk_time(self, clock: FrameClock) -> "PlacedUtterance":
        """The same, with the times that an MLF holds."""
        tiers = {name: list(map(clock.in_htk_time, words)) for name, words in self.tiers.items()}
        return self._replace(tiers=tiers, fit=replace(self.fit, marks=tuple(map(clock.in_htk_time, self.fit.marks))))

    def textgrid_tiers(self) -> Tiers:
        """Its tiers and any marks. Praat has no interval without a duration, so unspoken words get a short one."""
        marks = []
        for place in self.fit.places():
            if place.duration:
                marks.append(place)
            else:
                marks.append(place._replace(word=f"<not spoken: {place.word}>", duration=NOT_SPOKEN_SECONDS))
        return self.tiers | {UNMATCHED: marks} if marks else self.tiers

    def _speech(self) -> list[TimedWord]:
        return [word for word in [*self.tiers["words"], *self.fit.marks] if word.duration]


def recording_tiers(utterances: list[PlacedUtterance], has_speakers: bool) -> Tiers:
    """Tiers for each channel and speaker, and further ones where a speaker's utterances overlap.

    The utterances are those of one recording, on its clock and in the order of their speech.
    """
    by_voice: dict[tuple[int, str], list[PlacedUtterance]] = defaultdict(list)
    for utterance in utterances:
        speaker = utterance.source.speaker if has_speakers else ""
        by_voice[utterance.channel, speaker].append(utterance)
    channels_of_speaker = Counter(speaker for _, speaker in by_voice)

    tiers = Tiers()
    for channel, speaker in sorted(by_voice):
        voice = []
        if speaker and len(by_voice) > 1:
            voice.append(speaker)
        if channels_of_speaker[speaker] > 1:
            voice.append(f"channel {channel}")
        for number, row in enumerate(_rows_without_overlap(by_voice[channel, speaker]), 1):
            prefix = " ".join(voice if number == 1 else [*voice, f"overlap {number}"])
            for name, words in _joined_tiers(row).items():
                tiers[f"{prefix} - {name}" if prefix else name] = words
    return tiers


def _rows_without_overlap(utterances: list[PlacedUtterance]) -> list[list[PlacedUtterance]]:
    """Put each utterance in the first row whose speech has ended by its start."""
    rows: list[list[PlacedUtterance]] = []
    for utterance in utterances:
        for row in rows:
            if row[-1].speech_end <= utterance.speech_start + ROUNDING:
                row.append(utterance)
                break
        else:
            rows.append([utterance])
    return rows


def _joined_tiers(row: list[PlacedUtterance]) -> Tiers:
    """The tiers of successive utterances. Where their silences overlap, those are cut halfway between the words."""
    cuts = [0.0]
    for earlier, later in pairwise(row):
        halfway = (earlier.speech_end + later.speech_start) / 2
        earlier_end = earlier.source.start + earlier.duration
        cuts.append(max(later.source.start, min(halfway, earlier_end)))
    cuts.append(math.inf)

    tiers = Tiers()
    for utterance, (earliest, latest) in zip(row, pairwise(cuts), strict=True):
        for name, words in utterance.textgrid_tiers().items():
            tier = tiers.setdefault(name, [])
            for word in words:
                start = max(word.start, earliest)
                end = min(word.end, latest)
                if end > start:
                    tier.append(TimedWord(word.word, start, end - start))
    return tiers
