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
from dbnasr.data.importers.tier_names import Content, tier_roles
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import Interval, TextGrid, Tier, in_time_order
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

PAUSE = 0.5  # seconds between words that end an utterance
_MARGIN = 0.2  # seconds of such a pause that an utterance keeps
_WRONG_FILE = "Check that it is this recording's transcript, and that its times are seconds."
_CHOOSE_TIER = "Name the tiers that hold the spoken words with --tier."


class _Speech(NamedTuple):
    """What one speaker says in a recording."""

    tier_name: str
    content: Content
    intervals: list[Interval]


@dataclass
class TierReader:
    """Reads a corpus's tiers, and counts its choices for one notice."""

    chosen: Sequence[str] = ()  # the names of the tiers to read; if none, all that may hold speech
    keep_speakers: bool = False  # whether a recording's speaker is known already, so that a tier only refines it
    taken: Counter[str] = field(default_factory=Counter)
    left: Counter[str] = field(default_factory=Counter)
    stereo: int = 0
    instants: list[str] = field(default_factory=list)  # the utterances that have no duration

    def utterances(
        self, grid: TextGrid, path: Path, whole: Utterance, split_stereo: bool = False
    ) -> Iterator[tuple[Utterance, list[str]]]:
        """The parts of the recording `whole`, with their words."""
        speakers = self._choose_tiers(grid.tiers, path)
        duration = grid.end
        channels = 1
        with suppress(AudioError):  # Extraction names bad audio, and can skip it.
            info = audio_info(whole)
            duration = info.length / info.rate
            channels = info.channels
        # An extract keeps its times in Praat, while its audio file starts at 0.
        origin = grid.start if abs(grid.end - grid.start - duration) < abs(grid.end - duration) else 0.0
        has_sides = split_stereo and channels == 2 and len(speakers) > 1 and len(speakers) % 2 == 0
        self.stereo += has_sides
        ids: Counter[str] = Counter()
        for index, (name, speech) in enumerate(speakers.items()):
            spoken = [interval for interval in speech.intervals if labelled_words([interval.text])]
            for interval in spoken:
                if interval.end - origin > duration + MAX_OVERSHOOT:
                    problem = f"'{interval.text[:40]}' ends at {interval.end:g} s, in a recording of {duration:.2f} s"
                    raise UserError(problem, _WRONG_FILE, path)
            speaker = self._speaker(name, whole, len(speakers))
            utterance = replace(whole, speaker=speaker)
            if speech.content == Content.WORDS and len(speakers) == 1:
                yield utterance, labelled_words(interval.text for interval in spoken)
                continue
            channel = 1 + 2 * index // len(speakers) if has_sides else None
            for interval in _phrases(spoken) if speech.content == Content.WORDS else spoken:
                if interval.start == interval.end:
                    self.instants.append(f"'{interval.text[:40]}' in {path}")
                    continue
                start = round(max(interval.start - origin, 0), 6)
                end = round(min(interval.end - origin, duration), 6)
                if start >= end:
                    problem = f"'{interval.text[:40]}' lies outside its recording, of {duration:.2f} s"
                    raise UserError(problem, _WRONG_FILE, path)
                label = "-".join(filter(None, [whole.id, as_id(name), f"{round(1000 * start):08d}"]))
                ids[label] += 1
                if ids[label] > 1:  # Two subtitles or labels may start together.
                    label += f"-{ids[label]}"
                segment = replace(utterance, id=label, recording=whole.id, start=start, end=end, channel=channel)
                yield segment, labelled_words([interval.text])

    def report(self, corpus: Path) -> None:
        """Refuse a chosen tier that no file has, and say what was read."""
        for name in self.chosen:
            if name not in self.taken:
                raise UserError(f"has no interval tier '{name}'", suggest(name, self.taken + self.left), corpus)
        taken = [name for name in self.taken if name]
        if taken or self.left:
            left = f" Left out: {some(self.left)}." if self.left else ""
            log.info("Tiers that are read: %s.%s Choose others with --tier.", some(taken) or "none", left)
        if self.stereo:
            log.info("In %d stereo recording(s), the first half of the speakers are on channel 1.", self.stereo)
        if self.instants:
            notice = "%d utterance(s) have no duration, and are left out: %s"
            log.warning(notice, len(self.instants), some(self.instants, 3))

    def _choose_tiers(self, tiers: list[Tier], path: Path) -> dict[str, _Speech]:
        """Each speaker's best tiers. A tier that names no speaker is listed under ''."""
        with_roles = list(zip(tiers, tier_roles(tiers), strict=True))
        if self.chosen:
            usable = [(tier, role) for tier, role in with_roles if tier.name in self.chosen]
        else:
            usable = [(tier, role) for tier, role in with_roles if role.content != Content.NOT_SPEECH]
            typed = [(tier, role) for tier, role in usable if role.content != Content.UNSTATED]
            if any(tier.name and tier.intervals and not role.speaker for tier, role in typed):
                usable = typed  # Beside `words`, an unknown name is hardly a speaker.
            _check_independent([tier for tier, role in usable if role.content == Content.UNSTATED], path)
        self.left.update(tier.name for tier, role in with_roles if (tier, role) not in usable)

        speakers = {role.speaker: _Speech("", Content.UNSTATED, []) for _, role in usable}
        for tier, role in sorted(usable, key=lambda pair: pair[1].content):
            best = speakers[role.speaker]
            is_rival = bool(best.intervals) and role.content == best.content
            if not best.intervals or (is_rival and not _overlap(best.intervals, tier.intervals)):
                intervals = in_time_order(best.intervals + tier.intervals)
                speakers[role.speaker] = _Speech(tier.name, role.content, intervals)
                self.taken[tier.name] += 1
            elif is_rival and role.content == Content.UNKNOWN and not self.chosen:
                problem = f"either '{best.tier_name}' or '{tier.name}' may hold what {role.speaker} says"
                raise UserError(problem, _CHOOSE_TIER, path)
            else:
                self.left[tier.name] += 1
        return speakers

    def _speaker(self, name: str, whole: Utterance, speakers: int) -> str:
        if not name or (self.keep_speakers and speakers == 1):
            return whole.speaker
        return f"{whole.speaker}-{as_id(name)}" if self.keep_speakers else as_id(name)


def _check_independent(tiers: list[Tier], path: Path) -> None:
    """Two speakers do not start and stop together throughout, as a text and its translation do."""
    for first, second in combinations(tiers, 2):
        same_times = [interval[:2] for interval in first.intervals] == [interval[:2] for interval in second.intervals]
        if same_times and len(first.intervals) > 1 and first.intervals != second.intervals:
            problem = (
                f"the tiers '{first.name}' and '{second.name}' have the same times, so they are hardly two speakers"
            )
            raise UserError(problem, _CHOOSE_TIER, path)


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
