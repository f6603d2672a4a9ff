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
    """Point tiers are passed over."""
    tokens = _Tokens(text, path)
    if not is_textgrid(text) or [tokens.take("string"), tokens.take("string")][1] != "TextGrid":
        raise UserError("is not a TextGrid in text form", _REMEDY, path)
    grid = TextGrid(tokens.number(), tokens.number(), [])
    for _ in range(int(tokens.number()) if tokens.take("flag") == "<exists>" else 0):
        kind, name = tokens.take("string"), tokens.take("string")
        _, _, size = tokens.number(), tokens.number(), int(tokens.number())
        if kind == "IntervalTier":
            intervals = [tokens.interval() for _ in range(size)]
            grid.tiers.append(Tier(name.strip(), in_time_order(interval for interval in intervals if interval.text)))
        else:
            for _ in range(size):
                tokens.number(), tokens.take("string")
    if tokens.advance():
        raise tokens.error("has more tiers or intervals than its sizes say")
    return grid


class _Tokens:
    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path, self.position = text, path, 0
        self.rest = (match for match in _TOKEN.finditer(text) if match.lastgroup)

    def advance(self) -> re.Match[str] | None:
        token = next(self.rest, None)
        self.position = token.start() if token else len(self.text.rstrip())
        return token

    def take(self, kind: str) -> str:
        if not (token := self.advance()):
            raise self.error("is cut: it has fewer tiers or intervals than its sizes say")
        if token.lastgroup != kind:
            raise self.error(f"has {token[0][:40]} where a {kind} should be")
        return token[kind].replace('""', '"')

    def number(self) -> float:
        return float(self.take("number").replace(",", "."))

    def interval(self) -> Interval:
        interval = Interval(self.number(), self.number(), self.take("string").strip())
        if interval.text and interval.end < interval.start:
            raise self.error(f"'{interval.text[:40]}' runs from {interval.start:g} to {interval.end:g} s")
        return interval

    def error(self, problem: str) -> UserError:
        return UserError(problem, _REMEDY, self.path, self.text.count("\n", 0, self.position) + 1)


def write_textgrid(path: Path | str, tiers: Mapping[str, Sequence[TimedWord]], duration: float) -> None:
    """Write an interval tier for each name. Gaps become empty intervals, and labels of no duration are left out."""
    end = round(max([duration, *(word.end for words in tiers.values() for word in words)]), _DECIMALS)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span(0, end, 0)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for tier, (name, words) in enumerate(tiers.items(), 1):
        intervals = _intervals(words, end)
        lines += [f"    item [{tier}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += [*_span(0, end, 8), f"        intervals: size = {len(intervals)}"]
        for number, (start, stop, text) in enumerate(intervals, 1):
            lines += [f"        intervals [{number}]:", *_span(start, stop, 12), f"            text = {_quoted(text)}"]
    write_text(path, "\n".join([*lines, ""]))


def _intervals(words: Sequence[TimedWord], end: float) -> list[tuple[float, float, str]]:
    """Praat wants a tier covered from 0 to `end`, without gaps or overlaps."""
    intervals, reached = [], 0.0
    for word in sorted(words, key=lambda word: word.start):
        for boundary, text in (round(word.start, _DECIMALS), ""), (round(word.end, _DECIMALS), word.word):
            if boundary > reached:
                intervals.append((reached, boundary, text))
                reached = boundary
    return intervals if intervals and reached == end else [*intervals, (reached, end, "")]


def _span(start: float, end: float, indent: int) -> list[str]:
    return [f"{' ' * indent}{name} = {time:.{_DECIMALS}f}" for name, time in (("xmin", start), ("xmax", end))]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
