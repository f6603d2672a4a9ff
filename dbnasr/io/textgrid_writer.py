"""Praat's TextGrids, in the long text form."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dbnasr.io.ctm import TimedWord
from dbnasr.support.atomic import write_text

_DECIMALS = 6  # Times that differ only by rounding must not leave a sliver of an interval.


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
