"""The files of `align`, by utterance or on the clock of each recording."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.alignment.fit import Fit
from dbnasr.alignment.tiers import UNMATCHED, Tiers
from dbnasr.audio.utterance import Utterance, names_speakers
from dbnasr.io.ctm import TimedWord, ctm_line
from dbnasr.io.textgrid import write_textgrid
from dbnasr.io.transcripts import write_words
from dbnasr.support.atomic import write_text
from dbnasr.support.text import escaped

POINT = 0.005  # seconds: the interval by which a TextGrid marks words that were not spoken


class Placed(NamedTuple):
    """An aligned utterance."""

    utterance: Utterance
    tiers: Tiers
    fit: Fit
    duration: float  # seconds that its frames cover

    def on_recording(self) -> "Placed":
        """With times from the start of its recording."""
        start, fit = self.utterance.start, self.fit

        def later(words: Iterable[TimedWord]) -> list[TimedWord]:
            return [word._replace(start=start + word.start) for word in words]

        slowest, fastest = (pace and pace._replace(start=start + pace.start) for pace in (fit.slowest, fit.fastest))
        fit = replace(fit, marks=tuple(later(fit.marks)), slowest=slowest, fastest=fastest)
        return self._replace(tiers={tier: later(words) for tier, words in self.tiers.items()}, fit=fit)

    @property
    def extent(self) -> tuple[float, float]:
        """From its first word or mark to its last."""
        spoken = [word for word in [*self.tiers["words"], *self.fit.marks] if word.duration]
        start = self.utterance.start
        return min((word.start for word in spoken), default=start), max((word.end for word in spoken), default=start)


Duration = Callable[[Utterance], float | None]  # seconds of audio, if it can be read


def alignment_files(folder: Path, utterances: list[Utterance], tiers: Iterable[str], form: str, by: str) -> list[Path]:
    """The files that `write_by_utterance` or `write_by_recording` writes for these utterances."""
    if by == "recording":
        names = list(dict.fromkeys(utterance.recording or utterance.id for utterance in utterances))
    else:
        names = [utterance.id for utterance in utterances]
    if form == "textgrid":
        return [_file(folder, name, "TextGrid") for name in names]
    files = []
    for tier in [*tiers, UNMATCHED]:
        files.append(_file(folder, tier, form))
        if by == "recording":
            files += [_file(folder / escaped(tier), name, form) for name in names]
    return files


def _file(folder: Path, name: str, extension: str) -> Path:
    return folder / f"{escaped(name)}.{extension}"


def write_by_utterance(folder: Path, placed: list[Placed], form: str, duration: Duration) -> None:
    """A TextGrid for each utterance, or a file for each tier."""
    if form == "textgrid":
        for own in placed:
            length = duration(own.utterance) or own.duration
            write_textgrid(_file(folder, own.utterance.id, "TextGrid"), _with_marks(own), length)
        return
    for tier in placed[0].tiers:
        write_words(_file(folder, tier, form), {own.utterance.id: own.tiers[tier] for own in placed})
    write_words(_file(folder, UNMATCHED, form), {own.utterance.id: own.fit.marks for own in placed if own.fit.marks})


def write_by_recording(folder: Path, placed: list[Placed], form: str, duration: Duration) -> None:
    """A TextGrid for each recording; or, for each tier, a CTM file of each recording and one of all."""
    recordings: dict[str, list[Placed]] = defaultdict(list)
    for own in sorted(placed, key=lambda own: own.extent):
        recordings[own.utterance.recording or own.utterance.id].append(own)
    if form == "textgrid":
        named = names_speakers(own.utterance for own in placed)
        for name, parts in recordings.items():
            if (length := duration(replace(parts[0].utterance, start=0.0, end=None))) is None:
                length = max(own.utterance.start + own.duration for own in parts)
            write_textgrid(_file(folder, name, "TextGrid"), _speakers_tiers(parts, named), length)
        return
    for tier in [*placed[0].tiers, UNMATCHED]:
        texts = {name: _ctm(name, recordings[name], tier) for name in sorted(recordings)}
        for name, text in texts.items():
            write_text(_file(folder / escaped(tier), name, "ctm"), text)
        write_text(_file(folder, tier, "ctm"), "".join(texts.values()))


def _ctm(recording: str, parts: list[Placed], tier: str) -> str:
    """Sorted by channel and then by time, as sctk wants it."""
    words = [(own.utterance.channel or 1, word) for own in parts for word in own.tiers.get(tier, own.fit.marks)]
    words.sort(key=lambda item: (item[0], round(item[1].start, 6)))
    return "".join(ctm_line(recording, word, channel) for channel, word in words)


def _with_marks(own: Placed) -> Tiers:
    """Praat has no interval of no duration, so words that were not spoken get a sliver."""
    marks = [
        mark if mark.duration else mark._replace(word=f"<not spoken: {mark.word}>", duration=POINT)
        for mark in own.fit.places()
    ]
    return own.tiers | ({UNMATCHED: marks} if marks else {})


def _speakers_tiers(parts: list[Placed], named: bool) -> Mapping[str, list[TimedWord]]:
    """Tiers for each channel and speaker, and more of them where a speaker's utterances overlap."""
    voices: dict[tuple[int, str], list[list[Placed]]] = defaultdict(list)
    for own in parts:
        rows = voices[own.utterance.channel or 1, own.utterance.speaker if named else ""]
        if (row := next((row for row in rows if row[-1].extent[1] <= own.extent[0] + 1e-6), None)) is None:
            rows.append(row := [])
        row.append(own)
    channels, tiers = Counter(speaker for _, speaker in voices), Tiers()
    for (channel, speaker), rows in sorted(voices.items()):
        for number, row in enumerate(rows, 1):
            name = [speaker] * (len(voices) > 1) + [f"channel {channel}"] * (channels[speaker] > 1)
            prefix = " ".join(filter(None, [*name, *[f"overlap {number}"] * (number > 1)]))
            tiers |= {f"{prefix} - {tier}" if prefix else tier: words for tier, words in _joined(row).items()}
    return tiers


def _joined(row: list[Placed]) -> Tiers:
    """Segments may overlap in their silences, which are then cut halfway between their words."""
    tiers: Tiers = defaultdict(list)
    cuts = [0.0]
    for before, after in pairwise(row):
        middle, end = (before.extent[1] + after.extent[0]) / 2, before.utterance.start + before.duration
        cuts.append(min(max(middle, after.utterance.start), max(end, after.utterance.start)))
    for own, (low, high) in zip(row, pairwise([*cuts, float("inf")]), strict=True):
        for tier, words in _with_marks(own).items():
            spans = ((word.word, max(word.start, low), min(word.end, high)) for word in words)
            tiers[tier] += [TimedWord(label, start, end - start) for label, start, end in spans if end > start]
    return tiers
