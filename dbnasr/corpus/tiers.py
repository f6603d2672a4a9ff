"""Utterances from the tiers of a TextGrid. As in the Montreal Forced Aligner, each tier is a speaker.

A tier's name may say what it holds instead, or as well: `words`, `Ann - phones`.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from dbnasr.corpus.audio import MAX_OVERSHOOT, audio_info
from dbnasr.corpus.files import as_id
from dbnasr.corpus.htk_labels import without_silence
from dbnasr.corpus.praat import Interval, TextGrid, Tier
from dbnasr.corpus.utterance import AudioError, Utterance
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

_KINDS = {
    "utterances": r"utterances?|sentences?|phrases?|text|transcripts?|transcriptions?|ortho|orthography|speech",
    "words": r"words?|ort|ort-mau",
    "other": r"phones?|phonemes?|syllables?|segments?|tones?|notes?|comments?|translations?|gloss|silences|unmatched"
    r"|mau|kan|kan-mau|[\w-]+\.states",
}
_NAMES = {kind: re.compile(rf"(?:(.*?)[\s:/_-]+)??(?:{names})", re.IGNORECASE) for kind, names in _KINDS.items()}
_PAUSE = 0.5  # seconds between words that end an utterance
_MARGIN = 0.2  # seconds of such a pause that an utterance keeps


@dataclass
class TierReader:
    """Reads a corpus's TextGrids, and counts its choices for one notice."""

    chosen: Sequence[str] = ()  # the names of the tiers to read; if none, all that may hold speech
    keep_speakers: bool = False  # whether a recording's speaker is known already, so that a tier only refines it
    taken: Counter[str] = field(default_factory=Counter)
    left: Counter[str] = field(default_factory=Counter)
    stereo: int = 0

    def utterances(self, grid: TextGrid, path: Path, whole: Utterance) -> Iterator[tuple[Utterance, list[str]]]:
        """The parts of the recording `whole`, with their words."""
        speakers = self._speakers(grid.tiers)
        duration, channels = grid.end, 1
        with suppress(AudioError):  # Extraction names bad audio, and can skip it.
            info = audio_info(whole)
            duration, channels = info.length / info.rate, info.channels
        # An extract keeps its times in Praat, while its audio file starts at 0.
        origin = grid.start if abs(grid.end - grid.start - duration) < abs(grid.end - duration) else 0.0
        sided = channels == 2 and len(speakers) > 1 and len(speakers) % 2 == 0
        self.stereo += sided
        for index, (name, (kind, intervals)) in enumerate(speakers.items()):
            spoken = [each for each in intervals if without_silence(each.text.split())]
            if spoken and spoken[-1].end - origin > duration + MAX_OVERSHOOT:
                problem = f"'{spoken[-1].text[:40]}' ends at {spoken[-1].end:g} s, in a recording of {duration:.2f} s"
                raise UserError(problem, "Check that it is this recording's TextGrid.", path)
            own = replace(whole, speaker=self._speaker(name, whole, len(speakers)))
            if kind == "words" and len(speakers) == 1:
                yield own, without_silence(word for each in spoken for word in each.text.split())
                continue
            own = replace(own, recording=whole.id, channel=1 + 2 * index // len(speakers) if sided else None)
            for start, end, text in _phrases(spoken) if kind == "words" else spoken:
                start, end = round(max(start - origin, 0), 6), round(min(end - origin, duration), 6)
                if start >= end:
                    problem = f"'{text[:40]}' lies outside its recording, of {duration:.2f} s"
                    raise UserError(problem, "Check that it is this recording's TextGrid.", path)
                label = "-".join(filter(None, [whole.id, as_id(name), f"{round(1000 * start):08d}"]))
                yield replace(own, id=label, start=start, end=end), without_silence(text.split())

    def report(self, corpus: Path) -> None:
        if unknown := [name for name in self.chosen if name not in self.taken]:
            raise UserError(f"has no interval tier '{unknown[0]}'", suggest(unknown[0], self.taken + self.left), corpus)
        if self.taken or self.left:
            left = f" Left out: {some(self.left)}." * bool(self.left)
            log.info("Tiers that are read: %s.%s Choose others with --tier.", some(self.taken) or "none", left)
        if self.stereo:
            log.info("In %d stereo recording(s), the first half of the speakers are on channel 1.", self.stereo)

    def _speakers(self, tiers: list[Tier]) -> dict[str, tuple[str, list[Interval]]]:
        """The kind and the intervals of each speaker's best tiers. A tier that names no speaker is listed under ''."""
        named = [(tier, *_speaker_and_kind(tier.name)) for tier in tiers]
        if self.chosen:
            usable = [each for each in named if each[0].name in self.chosen]
        else:
            usable = [each for each in named if each[2] != "other"]
            if any(kind and not speaker and tier.intervals for tier, speaker, kind in usable):
                usable = [each for each in usable if each[2]]  # Beside `words`, an unknown name is hardly a speaker.
        speakers: dict[str, tuple[str, list[Interval]]] = {speaker: ("", []) for _, speaker, _ in usable}
        for tier, speaker, kind in sorted(usable, key=lambda each: each[2] == "words"):
            best, intervals = speakers[speaker]
            if not intervals or (kind == best and not _overlap(intervals, tier.intervals)):
                speakers[speaker] = kind, sorted(intervals + tier.intervals)
                self.taken[tier.name] += 1
            else:
                self.left[tier.name] += 1
        self.left.update(each[0].name for each in named if each not in usable)
        return speakers

    def _speaker(self, name: str, whole: Utterance, speakers: int) -> str:
        if not name or (self.keep_speakers and speakers == 1):
            return whole.speaker
        return f"{whole.speaker}-{as_id(name)}" if self.keep_speakers else as_id(name)


def _speaker_and_kind(name: str) -> tuple[str, str]:
    for kind, pattern in _NAMES.items():
        if match := pattern.fullmatch(name):
            return match[1] or "", kind
    return name, ""


def _overlap(first: list[Interval], second: list[Interval]) -> bool:
    both = sorted(first + second)
    return any(earlier.end > later.start for earlier, later in pairwise(both))


def _phrases(words: list[Interval]) -> list[Interval]:
    """Words joined up to each pause."""
    phrases: list[Interval] = []
    for word in words:
        if phrases and word.start - phrases[-1].end < _PAUSE:
            phrases[-1] = Interval(phrases[-1].start, word.end, f"{phrases[-1].text} {word.text}")
        else:
            phrases.append(word)
    return [Interval(start - _MARGIN, end + _MARGIN, text) for start, end, text in phrases]
