"""Errors against the SNR, for conditions whose names give it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dbnasr.report.curves import snr_figure
from dbnasr.report.figure import COLOURS
from dbnasr.report.page.markup import Markup, picture, tag
from dbnasr.scoring.table import Place, Table

CLEAN = "clean"
_NUMBER = r"(?P<snr>-?[0-9]{1,3}(?:\.[0-9]+)?)"
_NAMED = re.compile(rf"(?:(?P<noise>.+?)[-_ ]?)??{_NUMBER}dB(?P<suffix>(?:[-_ +].*)?)", re.IGNORECASE)
_BARE = re.compile(rf"(?P<noise>)(?:snr)?{_NUMBER}(?P<suffix>)", re.IGNORECASE)

Series = dict[str, str]  # from a tick on the axis to its condition, the quietest first


def noise_series(conditions: Sequence[str]) -> dict[str, Series]:
    """By noise: the conditions `NOISE_SNRdB`, with any suffix, if there are two or more, and the clean one.

    Beside a condition `clean`, a bare number is an SNR too. A test set's own `SET_clean` comes before `clean`.
    """
    found: dict[tuple[str, str], dict[float, str]] = defaultdict(dict)
    for name in conditions:
        if match := _NAMED.fullmatch(name) or (CLEAN in conditions and _BARE.fullmatch(name)):
            found[match["noise"] or "", match["suffix"]].setdefault(float(match["snr"]), name)
    series = {}
    for (noise, suffix), levels in found.items():
        if len(levels) > 1:
            clean = next((name for name in _clean_names(noise, suffix) if name in conditions), None)
            ticks = {f"{snr:g}": levels[snr] for snr in sorted(levels, reverse=True)}
            series[(noise or "noise") + suffix] = ({CLEAN: clean} if clean else {}) | ticks
    return series


def _clean_names(noise: str, suffix: str) -> Iterator[str]:
    """The nearest first. For `testa_car`: `testa_car_clean`, `testa_clean`, `clean`."""
    ends = [gap.start() for gap in re.finditer("[-_ ]|$", noise)]
    heads = [noise[:end] + gap for end in reversed(ends) for gap in "_- "]
    return (head + CLEAN + tail for head in [*heads, ""] for tail in (suffix, ""))


def noise_charts(table: Table, accuracy: bool) -> Iterator[Markup]:
    """A chart for each noise, all on one scale. Many systems are dealt out over several, each with the baseline."""

    def value(system: str, condition: str) -> float:
        result = table.results.get(Place(system, condition))
        wer = result.score.counts.wer if result else None
        return math.nan if wer is None else 100 - wer if accuracy else wer

    charts = []
    for noise, series in noise_series(table.conditions).items():
        noisy = [condition for tick, condition in series.items() if tick != CLEAN]
        lines = {
            system: [value(system, condition) for condition in series.values()]
            for system in table.systems
            if any(Place(system, condition) in table.results for condition in noisy)
        }
        others = [system for system in lines if system != table.baseline]
        for part, group in enumerate(even_parts(others, len(COLOURS))):
            charts.append(
                (part, noise, series, {name: lines[name] for name in lines if name in (table.baseline, *group)})
            )
    values = [value for *_, lines in charts for line in lines.values() for value in line if not math.isnan(value)]
    if not values:
        return
    limits = (min(5 * (min(values) // 5), 95), 100) if accuracy else (0, 1.05 * max(values) or 1)
    measure = "Word accuracy" if accuracy else "WER"
    for _, noise, series, lines in sorted(charts, key=lambda chart: chart[0]):
        figure = snr_figure(list(series), lines, table.baseline, f"{measure} (%)", limits)
        yield tag("figure", tag("figcaption", noise), picture(figure, f"{measure} against SNR in {noise}"))


def even_parts(names: list[str], most: int) -> list[list[str]]:
    """The names in order, in as few parts as hold at most `most` each, and in at least one."""
    size = math.ceil(len(names) / math.ceil(len(names) / most)) if names else 1
    return [names[first : first + size] for first in range(0, max(len(names), 1), size)]
