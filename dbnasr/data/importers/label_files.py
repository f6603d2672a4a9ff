"""The words of one recording, from plain text or from a label file: Audacity's, HTK's, TIMIT's or xwaves'.

The content tells the form. Numbers that may be times are kept as words with a doubt, which names the line.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.importers.columns import parse_time
from dbnasr.io.mlf import NEXT_ALTERNATIVE, count_levels, parse_label, spoken_words
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import Interval
from dbnasr.support.errors import UserError

_WHOLE = r"(?:\d{1,3}:){0,2}\d{1,18}"
_TIME = rf"-?(?:{_WHOLE}(?:[.,٫]\d*)?|[.,]\d+)(?:[eE][-+]?\d{{1,2}})?"
_POINTED = rf"{_WHOLE}\.\d+"  # Between commas, a time has a decimal point.
# The groups are the start, the separator, the end and the label.
_TIMED_LINES = [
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
_COMMENT = re.compile("#[^\t]*")
_FRACTION = re.compile(r"[.,٫]\d")
_FOUR_DECIMALS = re.compile(r"[.,٫]\d{4}")
_HTK_START_AND_LABEL = re.compile(r"([0-9]{1,18})\s+\S")
_HTK_LABEL_AND_SCORE = re.compile(r"\S+\s+-[0-9]+\.[0-9]+(\s|$)")
_MIN_SAMPLES = 1000  # Whole times count samples, or HTK's 100 ns. Smaller numbers are more likely spoken.
_HTK_FRAME = 100_000  # 10 ms in HTK's units. No year or other spoken number is likely to be so large.

Lines = dict[int, str]  # by number


class LabelledWords(NamedTuple):
    """What a file of text or labels says."""

    words: list[str]
    doubt: str = ""  # how a line that fits two forms was read
    intervals: Sequence[Interval] = ()  # the labels, if their times are seconds


class _TimedLine(NamedTuple):
    """A line that starts with two numbers. The last two fields judge the line alone."""

    start: float
    end: float
    label: str
    probably_times: bool
    surely_times: bool


def parse_words(lines: Lines, path: Path) -> LabelledWords:
    """The words of a file's lines. In a label file, silence is left out."""
    xwaves_words = _xwaves_words(lines)
    if xwaves_words is not None:
        return LabelledWords(xwaves_words)
    lines = {number: line for number, line in lines.items() if not _FREQUENCIES.fullmatch(line)}
    lines = _first_alternative(lines)

    timed, untimed = _divide_lines(lines)
    if _has_times(list(timed.values()), len(untimed)):
        for number, line in untimed.items():
            if not _COMMENT.fullmatch(line):
                problem = f"'{line[:60]}' does not begin with two times, as line {min(timed)} does"
                raise UserError(problem, "Write `start end label` on every line, or only words.", path, number)
        return _words_of_timed_lines(timed, path)
    if _is_htk(list(lines.values())):
        return LabelledWords(_highest_level(list(lines.values())))

    _check_no_time_stamps(lines, path)
    words = " ".join(lines.values()).split()
    for number, row in timed.items():
        if row.probably_times or (row.start == 0 and _has_letters(row.label)):
            return LabelledWords(words, doubt=f"{path}:{number} (two numbers, read as words)")
    return LabelledWords(words)


def _divide_lines(lines: Lines) -> tuple[dict[int, _TimedLine], Lines]:
    """The lines that start with two numbers, and the others. A heading above the first kind is in neither."""
    timed = {}
    untimed = {}
    for number, line in lines.items():
        row = _parse_timed_line(line)
        if row:
            timed[number] = row
        else:
            untimed[number] = line
    if timed and untimed:
        first = min(untimed)
        if first < min(timed) and _HEADING.fullmatch(untimed[first]):
            del untimed[first]
    return timed, untimed


def _check_no_time_stamps(lines: Lines, path: Path) -> None:
    """Refuse a text in which a third of the lines have one time, which would be read as a word."""
    stamped = [number for number, line in lines.items() if _TIME_STAMP.match(line)]
    if len(stamped) > 1 and len(stamped) >= len(lines) / 3:
        remedy = "Write `start end words` on every line, with seconds, or remove the times."
        raise UserError(f"'{lines[stamped[0]][:60]}' has a time, but no start and end", remedy, path, stamped[0])


def _parse_timed_line(line: str) -> _TimedLine | None:
    for pattern in _TIMED_LINES:
        match = pattern.fullmatch(line)
        if match:
            break
    else:
        return None
    start_text, separator, end_text, label = match.groups("")
    start = _time_value(start_text)
    end = _time_value(end_text)

    are_precise = all(_FOUR_DECIMALS.search(text) for text in (start_text, end_text))
    are_fractions = bool(_FRACTION.search(end_text)) and (start == 0 or bool(_FRACTION.search(start_text)))
    are_whole = start_text.isdecimal() and end_text.isdecimal()
    are_samples = are_whole and end >= _MIN_SAMPLES and (bool(label) or end >= _HTK_FRAME)
    are_columns = bool(separator.strip(" ")) and _has_letters(label)  # divided by a tab, a comma or a semicolon
    probably_times = are_precise or (start <= end and (are_fractions or are_columns or are_samples))
    surely_times = are_precise or (probably_times and (start == 0 or are_columns or end >= _HTK_FRAME))
    unquoted_label = re.sub(r'^"([^"]*)"$', r"\1", label)
    return _TimedLine(start, end, unquoted_label, probably_times, surely_times)


def _time_value(text: str) -> float:
    return parse_time(text.replace("٫", "."))  # the Arabic decimal separator


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _has_times(rows: list[_TimedLine], untimed_count: int) -> bool:
    """Whether the numbers are times, judged by all lines. Small whole ones must rise through several labelled lines."""
    any_sure = any(row.surely_times for row in rows)
    if untimed_count:
        return any_sure and len(rows) >= untimed_count
    has_several = len(rows) > 1
    if not any(_has_letters(row.label) for row in rows):
        return any_sure or (has_several and all(row.probably_times for row in rows))
    are_rising = all(earlier.start < earlier.end <= later.start < later.end for earlier, later in pairwise(rows))
    return any(row.probably_times for row in rows) or (has_several and are_rising)


def _words_of_timed_lines(timed: dict[int, _TimedLine], path: Path) -> LabelledWords:
    rows = sorted(timed.values(), key=lambda row: row.start)  # Audacity lists one track after another.
    labelled_rows = [row for row in rows if row.label]
    labels = [row.label.split() for row in labelled_rows]
    is_lab_file = path.suffix.lower() == ".lab"
    last_end = max(row.end for row in rows)
    has_whole_ends = all(row.end.is_integer() for row in rows)
    has_whole_starts = all(row.start.is_integer() for row in rows)
    in_htk_units = has_whole_ends and last_end >= _HTK_FRAME
    in_samples = has_whole_starts and has_whole_ends and last_end >= _MIN_SAMPLES

    if _have_htk_scores(labels, is_lab_file, in_htk_units):
        return LabelledWords(_highest_level([f"0 0 {row.label}" for row in labelled_rows]))
    if is_lab_file:
        labels = [_without_scores(fields) for fields in labels]
    if len(rows) == 1 and not rows[0].surely_times and in_samples:
        remedy = "Remove them if they are times. If they are spoken, put each on a line of its own."
        raise UserError("begins with two numbers, which may be times or words", remedy, path, min(timed))
    field_counts = {len(fields) for fields in labels}
    if is_lab_file and in_htk_units and field_counts == {1, 2}:
        remedy = "Keep only the words, one on each line."
        raise UserError("has one or two labels a line, which may be words or phones", remedy, path, min(timed))

    texts = [" ".join(fields) for fields in labels]
    words = labelled_words(texts)
    if in_samples:
        return LabelledWords(words)
    intervals = [Interval(row.start, row.end, text) for row, text in zip(labelled_rows, texts, strict=True)]
    return LabelledWords(words, intervals=intervals)


def _have_htk_scores(labels: list[list[str]], is_lab_file: bool, in_htk_units: bool) -> bool:
    """Whether the labels' second fields are log-likelihoods, as HVite writes them, and not spoken numbers."""
    scores = [fields[1] for fields in labels if len(fields) > 1 and _SCORE.fullmatch(fields[1])]
    if not scores:
        return False
    if len(scores) < len(labels) and not is_lab_file:
        return False
    return in_htk_units or scores[0].startswith("-")


def _without_scores(fields: list[str]) -> list[str]:
    return fields[:1] + [field for field in fields[1:] if not _SCORE.fullmatch(field)]


def _is_htk(lines: list[str]) -> bool:
    """Whether the lines are HTK's labels with start times alone, or with scores and no times."""
    if len(lines) < 2:
        return False
    matches = [_HTK_START_AND_LABEL.match(line) for line in lines]
    starts = [int(match[1]) for match in matches if match]
    if len(starts) == len(lines):
        return starts == sorted(starts) and starts[-1] >= _HTK_FRAME
    return all(_HTK_LABEL_AND_SCORE.match(line) for line in lines)


def _highest_level(lines: list[str]) -> list[str]:
    """The words of HTK's labels, which may also have levels of phones and states."""
    labels = [parse_label(line) for line in lines]
    return labelled_words(spoken_words(labels, count_levels(labels)))


def _first_alternative(lines: Lines) -> Lines:
    """The first transcription of an N-best list."""
    kept = {}
    for number, line in lines.items():
        if line == NEXT_ALTERNATIVE:
            break
        kept[number] = line
    return kept


def _xwaves_words(lines: Lines) -> list[str] | None:
    """The labels below a header that ends in a line of `#`, as Festival writes them too. None for any other form."""
    texts = list(lines.values())
    if "#" not in texts:
        return None
    labels = []
    for line in texts[texts.index("#") + 1 :]:
        match = _XWAVES.fullmatch(line)
        if not match:
            return None
        labels.append(match[1] or "")
    return labelled_words(labels) if labels else None
