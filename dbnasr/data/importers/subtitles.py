"""Subtitles as tiers, one for each speaker: SubRip (SRT), WebVTT, YouTube's SBV, and the lines that Whisper prints."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.importers.columns import parse_time
from dbnasr.io.textgrid import Interval, Tier, in_time_order
from dbnasr.support.errors import UserError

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


class _Cue(NamedTuple):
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
    if labels and _is_proper_name(_split_name(labels[0].text)[0]):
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
    return [Tier(speaker, in_time_order(spoken_by), speaker) for speaker, spoken_by in intervals.items()]


def _timing(line: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(line) for pattern in _TIMINGS)), None)


def _read_cues(text: str, path: Path) -> list[_Cue]:
    lines = [line.strip() for line in text.split("\n")]
    is_vtt = text.lstrip().startswith("WEBVTT")
    filled = [index for index, line in enumerate(lines) if line]
    cues: list[_Cue] = []
    in_comment = False
    for index, next_index in zip(filled, [*filled[1:], None], strict=False):
        line = lines[index]
        timing = _timing(line)
        starts_block = index == 0 or not lines[index - 1]
        next_timing = next_index is not None and _timing(lines[next_index])
        if timing:
            cues.append(_Cue(parse_time(timing["start"]), parse_time(timing["end"]), [timing["text"]]))
            in_comment = False
            if cues[-1].end < cues[-1].start:
                raise UserError(f"'{line[:60]}' ends before it starts", "Correct its times.", path, index + 1)
        elif _BROKEN_TIMING.search(line):
            remedy = "Write them as 00:00:01,500 --> 00:00:03,000."
            raise UserError(f"'{line[:60]}' is not a subtitle's times", remedy, path, index + 1)
        elif is_vtt and starts_block and _VTT_BLOCK.match(line):
            in_comment = True
        elif next_timing and _is_cue_id(line, cues, starts_block and is_vtt and next_index == index + 1):
            continue
        elif cues and not in_comment:
            cues[-1].lines.append(line)
        elif not in_comment:
            remedy = "Remove the line, or put times above it."
            raise UserError(f"'{line[:60]}' stands before the first subtitle's times", remedy, path, index + 1)
    return cues


def _is_cue_id(line: str, earlier_cues: list[_Cue], heads_vtt_block: bool) -> bool:
    """Whether the line above a cue's times names that cue. A number may instead be the only text of the cue before."""
    if heads_vtt_block:
        return True
    may_be_text = earlier_cues and not any(earlier_cues[-1].lines) and line != str(len(earlier_cues) + 1)
    return line.isdecimal() and not may_be_text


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
    return html.unescape(_MARKUP.sub("", re.sub(r"<br\s*/?>|\\N", " ", line))).strip()


def _split_name(line: str) -> tuple[str, str]:
    """What may be a name before a colon, and the rest of the line."""
    match = _NAME.match(line)
    if not match:
        return "", line
    return match[1] or match[2], line[match.end() :]


def _is_proper_name(candidate: str) -> bool:
    """True of `Ann Lee`, and not of `He said`."""
    words = candidate.split()
    return 0 < len(words) <= 3 and not any(word[0].islower() for word in words[1:])


def _names_before_colons(cues: list[_Cue]) -> set[str]:
    """The names of speakers, as against words that are spoken before a colon."""
    lines = [_TURN.sub("", _plain(line)) for cue in cues for line in cue.lines]
    candidates = [_split_name(line)[0] for line in lines if _SOUND.sub("", line).strip()]
    counts = Counter(filter(None, candidates))
    if not counts:
        return set()
    begins_with_name = _is_proper_name(candidates[0])
    if counts.total() >= len(cues) and (begins_with_name or max(counts.values()) > 1):
        return set(counts)  # Every cue has one, as in the transcripts of video calls.
    names = set(filter(_is_proper_name, counts))
    if begins_with_name:
        return names
    return {name for name in names if name.isupper() or (counts[name] > 1 and not name.islower())}
