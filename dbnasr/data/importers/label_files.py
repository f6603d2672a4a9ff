"""The words of one recording, from plain text or from a label file: Audacity's, HTK's, TIMIT's or xwaves'.

The content tells the form. Numbers that may be times are kept as words with a doubt, which names the line.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.mlf import NEXT_ALTERNATIVE, count_levels, parse_label, spoken_words
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import Interval
from dbnasr.support.errors import UserError

_WHOLE = r"(?:\d{1,3}:){0,2}\d{1,18}"
_TIME = rf"-?(?:{_WHOLE}(?:[.,٫]\d*)?|[.,]\d+)(?:[eE][-+]?\d{{1,2}})?"
_POINTED = rf"{_WHOLE}\.\d+"  # Between commas, a time has a decimal point.
_TIMED = [
    re.compile(rf'"?({_TIME})"?(\s*[;\s]\s*)"?({_TIME})"?(?:[;\s]\s*(.*))?'),
    re.compile(rf"(0|{_POINTED})(,)\s*({_POINTED})(?:,\s*(.*))?"),
]
_FREQUENCIES = re.compile(rf"\\\s+{_TIME}\s+{_TIME}")  # Audacity's line below a label that has a spectral selection
_HEADING = re.compile(r"\W*(start|begin|tmin|onset)\w*\b.*\b(end|stop|tmax|offset).*", re.IGNORECASE)
_SCORE = re.compile(r"[-+]?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?")
_XWAVES = re.compile(r"[0-9]+\.[0-9]+\s+-?[0-9]+(?:\s+([^;]*).*)?")  # end time, colour, label
_TIME_STAMP = re.compile(
    r"(?:\S+\s+){0,2}[\[(]?[0-9]{1,2}:[0-9]{2}:[0-9]{2}\b|[\[(]?[0-9]{1,2}:[0-9]{2}\b|[0-9]+\.[0-9]+\t"
)
_SAMPLES = 1000  # Whole times count samples, or HTK's 100 ns. Smaller numbers are more likely spoken.
_TICKS = 100_000  # A frame of HTK's. No year or other spoken number is likely to be so large.

Lines = dict[int, str]  # by number


class Words(NamedTuple):
    words: list[str]
    doubt: str = ""  # how a line that fits two forms was read
    intervals: Sequence[Interval] = ()  # the labels, if their times are seconds


class _Timed(NamedTuple):
    start: float
    end: float
    label: str
    likely: bool  # that the numbers are times, by this line alone
    sure: bool


def parse_words(lines: Lines, path: Path) -> Words:
    """The words of a file's lines. In a label file, silence is left out."""
    xwaves_words = _xwaves(lines)
    if xwaves_words is not None:
        return Words(xwaves_words)
    lines = _first_alternative({number: line for number, line in lines.items() if not _FREQUENCIES.fullmatch(line)})
    timed = {number: row for number, line in lines.items() if (row := _timed(line))}
    others = [number for number in lines if number not in timed]
    if timed and others and others[0] < min(timed) and _HEADING.fullmatch(lines[others[0]]):
        del others[0]
    if _has_times(list(timed.values()), len(others)):
        stray = [number for number in others if not re.fullmatch("#[^\t]*", lines[number])]
        if stray:
            problem = f"'{lines[stray[0]][:60]}' does not begin with two times, as line {min(timed)} does"
            raise UserError(problem, "Write `start end label` on every line, or only words.", path, stray[0])
        return _labelled(timed, path)
    if _is_htk(list(lines.values())):
        return Words(_highest_level(list(lines.values())))
    stamped = [number for number, line in lines.items() if _TIME_STAMP.match(line)]
    if len(stamped) > 1 and 3 * len(stamped) >= len(lines):
        remedy = "Write `start end words` on every line, with seconds, or remove the times."
        raise UserError(f"'{lines[stamped[0]][:60]}' has a time, but no start and end", remedy, path, stamped[0])
    suspects = [number for number, row in timed.items() if row.likely or (row.start == 0 and _has_letters(row.label))]
    doubt = f"{path}:{suspects[0]} (two numbers, read as words)" if suspects else ""
    return Words(" ".join(lines.values()).split(), doubt)


def _timed(line: str) -> _Timed | None:
    if not (match := next(filter(None, (pattern.fullmatch(line) for pattern in _TIMED)), None)):
        return None
    first, separator, last, label = match.groups("")
    start, end = _seconds(first), _seconds(last)
    precise = all(re.search(r"[.,٫]\d{4}", time) for time in (first, last))
    fractions = all(re.search(r"[.,٫]\d", time) for time in (first, last)[not start :])
    samples = first.isdecimal() and last.isdecimal() and end >= _SAMPLES and (bool(label) or end >= _TICKS)
    columns = bool(separator.strip(" ")) and _has_letters(label)
    likely = precise or (start <= end and (fractions or columns or samples))
    sure = precise or (likely and (start == 0 or columns or end >= _TICKS))
    return _Timed(start, end, re.sub(r'^"([^"]*)"$', r"\1", label), likely, sure)


def _seconds(time: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(re.sub("[,٫]", ".", time).split(":")[::-1]))


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _has_times(rows: list[_Timed], other_lines: int) -> bool:
    """By most of the lines. Small whole numbers are times only if they rise through several lines with labels."""
    if other_lines:
        return len(rows) >= other_lines and any(row.sure for row in rows)
    if not any(_has_letters(row.label) for row in rows):
        return any(row.sure for row in rows) or (len(rows) > 1 and all(row.likely for row in rows))
    rising = all(earlier.start < earlier.end <= later.start < later.end for earlier, later in pairwise(rows))
    return any(row.likely for row in rows) or (len(rows) > 1 and rising)


def _labelled(timed: dict[int, _Timed], path: Path) -> Words:
    rows = sorted(timed.values(), key=lambda row: row.start)  # Audacity lists one track after another.
    labels = [row.label.split() for row in rows if row.label]
    ticks = all(row.end.is_integer() for row in rows) and max(row.end for row in rows) >= _TICKS
    scores = [field for label in labels for field in label[1:2] if _SCORE.fullmatch(field)]
    if scores and (len(scores) == len(labels) or path.suffix.lower() == ".lab") and (ticks or scores[0][0] == "-"):
        return Words(_highest_level([f"0 0 {row.label}" for row in rows if row.label]))
    if path.suffix.lower() == ".lab":
        labels = [label[:1] + [field for field in label[1:] if not _SCORE.fullmatch(field)] for label in labels]
    is_whole = all(row.start.is_integer() and row.end.is_integer() for row in rows)
    in_samples = is_whole and max(row.end for row in rows) >= _SAMPLES
    if len(rows) == 1 and not rows[0].sure and in_samples:
        remedy = "Remove them if they are times. If they are spoken, put each on a line of its own."
        raise UserError("begins with two numbers, which may be times or words", remedy, path, min(timed))
    if ticks and {len(label) for label in labels} == {1, 2} and path.suffix.lower() == ".lab":
        remedy = "Keep only the words, one on each line."
        raise UserError("has one or two labels a line, which may be words or phones", remedy, path, min(timed))
    texts = [" ".join(label) for label in labels]
    labelled_rows = [row for row in rows if row.label]
    intervals = [Interval(row.start, row.end, text) for row, text in zip(labelled_rows, texts, strict=True)]
    return Words(labelled_words(texts), intervals=() if in_samples else intervals)


def _is_htk(lines: list[str]) -> bool:
    """Whether the lines are HTK's labels with start times alone, or with scores and no times."""
    starts = [int(match[1]) for line in lines if (match := re.match(r"([0-9]{1,18})\s+\S", line))]
    if len(starts) == len(lines) > 1:
        return starts == sorted(starts) and starts[-1] >= _TICKS
    return all(re.match(r"\S+\s+-[0-9]+\.[0-9]+(\s|$)", line) for line in lines) and len(lines) > 1


def _highest_level(lines: list[str]) -> list[str]:
    labels = list(map(parse_label, lines))
    return labelled_words(spoken_words(labels, count_levels(labels)))


def _first_alternative(lines: Lines) -> Lines:
    end = next((number for number, line in lines.items() if line == NEXT_ALTERNATIVE), None)
    return {number: line for number, line in lines.items() if end is None or number < end}


def _xwaves(lines: Lines) -> list[str] | None:
    """The labels below a header that ends in a line of `#`, as Festival writes them too."""
    if "#" not in (texts := list(lines.values())):
        return None
    matches = [match for line in texts[texts.index("#") + 1 :] if (match := _XWAVES.fullmatch(line))]
    if not matches or len(matches) < len(texts) - texts.index("#") - 1:
        return None
    return labelled_words(match[1] or "" for match in matches)
