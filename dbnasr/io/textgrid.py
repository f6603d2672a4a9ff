"""The interval tiers of Praat's TextGrids. The long and the short text form are read, and the long one is written.

Both forms are one sequence of numbers, quoted strings and flags; all else in the file is comment.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.ctm import TimedWord
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError

_START = re.compile(r'\s*(File\s+type\s*=\s*)?"ooTextFile')
_TOKEN = re.compile(
    r'"(?P<string>(?:[^"]|"")*+)"|(?P<flag><\w+>)|![^\n]*|\[[^\]\n]*\]'
    r'|(?<![^\s="])(?P<number>[-+]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)(?!\S)'
)
_DECIMALS = 6  # Times that differ only by rounding must not leave a sliver of an interval.
_REMEDY = "Open it in Praat, and save it as a text file."


class Interval(NamedTuple):
    start: float  # seconds
    end: float
    text: str


class Tier(NamedTuple):
    name: str
    intervals: list[Interval]  # those that have text
    participant: str = ""  # the speaker, where a file states one apart from the tier's name


class TextGrid(NamedTuple):
    start: float
    end: float
    tiers: list[Tier]


def in_time_order(intervals: Iterable[Interval]) -> list[Interval]:
    """Sorted by time. Those with the same times keep their order."""
    return sorted(intervals, key=lambda interval: (interval.start, interval.end))


def is_textgrid(text: str) -> bool:
    return bool(_START.match(text))


def parse_textgrid(text: str, path: Path) -> TextGrid:
    """The interval tiers of a TextGrid's text. Point tiers are passed over."""
    tokens = _PraatTokens(text, path)
    if not is_textgrid(text) or _read_object_class(tokens) != "TextGrid":
        raise UserError("is not a TextGrid in text form", _REMEDY, path)
    start = tokens.number()
    end = tokens.number()
    has_tiers = tokens.take("flag") == "<exists>"
    tier_count = int(tokens.number()) if has_tiers else 0
    tiers = [_read_tier(tokens) for _ in range(tier_count)]
    if tokens.advance():
        raise tokens.error("has more tiers or intervals than its sizes say")
    return TextGrid(start, end, [tier for tier in tiers if tier is not None])


class _PraatTokens:
    """The numbers, strings and flags of a file, one after another."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = text
        self.path = path
        self.position = 0  # of the last token, for messages
        self.remaining = (match for match in _TOKEN.finditer(text) if match.lastgroup)

    def advance(self) -> re.Match[str] | None:
        token = next(self.remaining, None)
        self.position = token.start() if token else len(self.text.rstrip())
        return token

    def take(self, kind: str) -> str:
        token = self.advance()
        if token is None:
            raise self.error("is cut: it has fewer tiers or intervals than its sizes say")
        if token.lastgroup != kind:
            raise self.error(f"has {token[0][:40]} where a {kind} should be")
        return token[kind].replace('""', '"')

    def number(self) -> float:
        return float(self.take("number").replace(",", "."))

    def error(self, problem: str) -> UserError:
        line = self.text.count("\n", 0, self.position) + 1
        return UserError(problem, _REMEDY, self.path, line)


def _read_object_class(tokens: _PraatTokens) -> str:
    tokens.take("string")  # the file's type
    return tokens.take("string")


def _read_tier(tokens: _PraatTokens) -> Tier | None:
    """The next tier, or None if it is one of points."""
    tier_class = tokens.take("string")
    name = tokens.take("string")
    tokens.number()  # xmin
    tokens.number()  # xmax
    size = int(tokens.number())
    if tier_class != "IntervalTier":
        for _ in range(size):
            tokens.number()
            tokens.take("string")
        return None
    intervals = [_read_interval(tokens) for _ in range(size)]
    return Tier(name.strip(), in_time_order(interval for interval in intervals if interval.text))


def _read_interval(tokens: _PraatTokens) -> Interval:
    start = tokens.number()
    end = tokens.number()
    text = tokens.take("string").strip()
    if text and end < start:
        raise tokens.error(f"'{text[:40]}' runs from {start:g} to {end:g} s")
    return Interval(start, end, text)


def write_textgrid(path: Path | str, tiers: Mapping[str, Sequence[TimedWord]], duration: float) -> None:
    """Write an interval tier for each name. Gaps become empty intervals, and labels of no duration are left out."""
    word_ends = [word.end for words in tiers.values() for word in words]
    end = round(max([duration, *word_ends]), _DECIMALS)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += _span_lines(0, end, indent=0)
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, words) in enumerate(tiers.items(), 1):
        lines.append(f"    item [{number}]:")
        lines += _tier_lines(name, _covering_intervals(words, end), end)
    write_text(path, "\n".join(lines) + "\n")


def _tier_lines(name: str, intervals: list[Interval], end: float) -> list[str]:
    lines = ['        class = "IntervalTier"', f"        name = {_quoted(name)}"]
    lines += _span_lines(0, end, indent=8)
    lines.append(f"        intervals: size = {len(intervals)}")
    for number, interval in enumerate(intervals, 1):
        lines.append(f"        intervals [{number}]:")
        lines += _span_lines(interval.start, interval.end, indent=12)
        lines.append(f"            text = {_quoted(interval.text)}")
    return lines


def _covering_intervals(words: Sequence[TimedWord], end: float) -> list[Interval]:
    """Praat wants a tier covered from 0 to `end`, without gaps or overlaps."""
    intervals = []
    covered = 0.0
    for word in sorted(words, key=lambda word: word.start):
        word_start = round(word.start, _DECIMALS)
        word_end = round(word.end, _DECIMALS)
        if word_start > covered:
            intervals.append(Interval(covered, word_start, ""))
            covered = word_start
        if word_end > covered:
            intervals.append(Interval(covered, word_end, word.word))
            covered = word_end
    if not intervals or covered != end:
        intervals.append(Interval(covered, end, ""))
    return intervals


def _span_lines(start: float, end: float, indent: int) -> list[str]:
    margin = " " * indent
    return [f"{margin}xmin = {start:.{_DECIMALS}f}", f"{margin}xmax = {end:.{_DECIMALS}f}"]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
