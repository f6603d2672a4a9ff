"""Subtitles as tiers, one for each speaker: SubRip (SRT), WebVTT, YouTube's SBV, and the lines that Whisper prints."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.importers.columns import parse_time
from dbnasr.io.textgrid import Interval, Tier, in_time_order
from dbnasr.support.errors import UserError
from dbnasr.support.text import numbered_lines

_CLOCK = r"(?:[0-9]{1,4}:){1,2}[0-9]{1,2}(?:[.,][0-9]{1,9})?"
_TIMINGS = [
    re.compile(rf"(?P<start>{_CLOCK})\s*-->\s*(?P<end>{_CLOCK})(?:\s+\w+:\S+)*(?P<text>)"),
    re.compile(rf"\[?(?P<start>{_CLOCK})\s*-->\s*(?P<end>{_CLOCK})[\]\s]\s*(?P<text>.*)"),
    re.compile(r"(?P<start>[0-9]:[0-9]{2}:[0-9]{2}\.[0-9]{3}),(?P<end>[0-9]:[0-9]{2}:[0-9]{2}\.[0-9]{3})(?P<text>)"),
]
_BROKEN_TIMING = re.compile(r"-->|^[0-9]+:[0-9:.,]+\s*[-–—>]+\s*[0-9]+:[0-9:.,]+$")
_VTT_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^>]*)>")
_WORD_TIME = re.compile(rf"<{_CLOCK}>")
_MARKUP = re.compile(
    rf"<rt>.*?</rt>|</?(?:[biusvc]|font|lang|ruby|span)(?:[.\s][^>]*)?>|{_WORD_TIME.pattern}|\{{\\[^}}]*\}}",
    re.IGNORECASE,
)
_TURN = re.compile(r"^(?:>>+|[-–—](?![0-9]))\s*")
_NAME = re.compile(r"\[([^\]]{1,40})\]:\s*|([^\W\d_][\w.,'’-]*(?: [\w.,'’-]+){0,4}) ?(?:\([^)]*\))?:(?:\s+|$)")
_SOUND = re.compile(r"\[[^\]]*\]|^\([^)]*\)|[♪♫]")
_LINE_BREAK = re.compile(r"<br\s*/?>|\\N")
_MAX_WORDS_IN_NAME = 3


class _Cue(NamedTuple):
    """One subtitle."""

    start: float
    end: float
    lines: list[str]


def is_subtitles(text: str) -> bool:
    return text.lstrip().startswith("WEBVTT") or any(_timing(line.strip()) for line in text.split("\n"))


def parse_subtitles(text: str, path: Path) -> list[Tier]:
    """The cues of each speaker, without markup and descriptions of sounds."""
    cues = _read_cues(text, path)
    if _WORD_TIME.search(text):
        cues = _without_repeated_lines(cues)
    return _tiers(cues)


def label_tiers(labels: Sequence[Interval]) -> list[Tier]:
    """Labels that begin with names, as in `Ann: yes`, are read as subtitles. Others are one tier without a name."""
    first_text = labels[0].text if labels else ""
    name, _ = _split_name(first_text)
    if _is_proper_name(name):
        return _tiers([_Cue(start, end, [text]) for start, end, text in labels])
    return [Tier("", list(labels))]


def _tiers(cues: list[_Cue]) -> list[Tier]:
    """A cue's speaker is its WebVTT voice, or a name before a colon, which holds until another turn begins.

    A cue of several speakers is in the tier without a name.
    """
    names = _names_before_colons(cues)
    intervals = defaultdict(list)
    current_speaker = ""
    for cue in cues:
        speakers: set[str] = set()
        spoken = []
        for line in cue.lines:
            speakers.update(html.unescape(voice).strip() for voice in _VOICE.findall(line))
            plain = _plain(line)
            if _TURN.match(plain):
                current_speaker = ""
            plain = _TURN.sub("", plain)
            name, rest = _split_name(plain)
            if name in names:
                current_speaker = name
                plain = rest
            if current_speaker and plain:
                speakers.add(current_speaker)
            spoken.append(plain)
        words = _SOUND.sub(" ", " ".join(spoken).strip()).split()
        if words:
            speaker = speakers.pop() if len(speakers) == 1 else ""
            intervals[speaker].append(Interval(cue.start, cue.end, " ".join(words)))
    return [Tier(speaker, in_time_order(intervals[speaker]), speaker) for speaker in intervals]


def _timing(line: str) -> re.Match[str] | None:
    """The start, the end and any text of a line that gives a cue's times."""
    for pattern in _TIMINGS:
        match = pattern.fullmatch(line)
        if match:
            return match
    return None


def _read_cues(text: str, path: Path) -> list[_Cue]:
    is_vtt = text.lstrip().startswith("WEBVTT")
    lines = dict(numbered_lines(text))
    timings = {number: _timing(line) for number, line in lines.items()}
    next_numbers = dict(pairwise(lines))
    cues: list[_Cue] = []
    in_comment = False
    for number, line in lines.items():
        timing = timings[number]
        starts_vtt_block = is_vtt and number - 1 not in lines
        precedes_timing = number in next_numbers and timings[next_numbers[number]] is not None
        heads_vtt_cue = starts_vtt_block and number + 1 in lines
        if timing:
            cue = _Cue(parse_time(timing["start"]), parse_time(timing["end"]), [timing["text"]])
            if cue.end < cue.start:
                raise UserError(f"'{line[:60]}' ends before it starts", "Correct its times.", path, number)
            cues.append(cue)
            in_comment = False
        elif _BROKEN_TIMING.search(line):
            remedy = "Write them as 00:00:01,500 --> 00:00:03,000."
            raise UserError(f"'{line[:60]}' is not a subtitle's times", remedy, path, number)
        elif starts_vtt_block and _VTT_BLOCK.match(line):
            in_comment = True
        elif in_comment or (precedes_timing and (heads_vtt_cue or _is_cue_number(line, cues))):
            continue
        elif cues:
            cues[-1].lines.append(line)
        else:
            remedy = "Remove the line, or put times above it."
            raise UserError(f"'{line[:60]}' stands before the first subtitle's times", remedy, path, number)
    return cues


def _is_cue_number(line: str, earlier_cues: list[_Cue]) -> bool:
    """Whether the line above a cue's times numbers that cue. It may instead be the only text of the cue before."""
    if not line.isdecimal():
        return False
    follows_empty_cue = bool(earlier_cues) and not any(earlier_cues[-1].lines)
    return not follows_empty_cue or line == str(len(earlier_cues) + 1)


def _without_repeated_lines(cues: list[_Cue]) -> list[_Cue]:
    """Captions that roll, as YouTube's do, show each line again above the next, without its words' times."""
    last_line = None
    kept = []
    for cue in cues:
        lines = [line for line in cue.lines if line]
        if lines and _plain(lines[0]) == last_line and not _WORD_TIME.search(lines[0]):
            del lines[0]
        if lines:
            last_line = _plain(lines[-1])
            kept.append(cue._replace(lines=lines))
    return kept


def _plain(line: str) -> str:
    """A line without markup and character entities."""
    one_line = _LINE_BREAK.sub(" ", line)
    return html.unescape(_MARKUP.sub("", one_line)).strip()


def _split_name(line: str) -> tuple[str, str]:
    """What may be a name before a colon, and the rest of the line."""
    match = _NAME.match(line)
    if not match:
        return "", line
    return match[1] or match[2], line[match.end() :]


def _is_proper_name(candidate: str) -> bool:
    """True of `Ann Lee`, and not of `He said`."""
    words = candidate.split()
    return 0 < len(words) <= _MAX_WORDS_IN_NAME and not any(word[0].islower() for word in words[1:])


def _names_before_colons(cues: list[_Cue]) -> set[str]:
    """The names of speakers, as against words that are spoken before a colon."""
    candidates = []  # one for each line of speech; empty where it starts with no name
    for cue in cues:
        for line in cue.lines:
            plain = _TURN.sub("", _plain(line))
            if _SOUND.sub("", plain).strip():
                name, _ = _split_name(plain)
                candidates.append(name)
    counts = Counter(name for name in candidates if name)
    if not counts:
        return set()
    begins_with_name = _is_proper_name(candidates[0])
    if counts.total() >= len(cues) and (begins_with_name or max(counts.values()) > 1):
        return set(counts)  # Every cue has one, as in the transcripts of video calls.
    names = set(filter(_is_proper_name, counts))
    if begins_with_name:
        return names
    return {name for name in names if name.isupper() or (counts[name] > 1 and not name.islower())}
