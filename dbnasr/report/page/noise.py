"""Errors against the SNR, for conditions whose names give it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dbnasr.report.curves import snr_figure
from dbnasr.report.figure import COLOURS
from dbnasr.report.page.markup import Markup, picture, tag
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.table import Table

CLEAN = "clean"
_NUMBER = r"(?P<snr>-?[0-9]{1,3}(?:\.[0-9]+)?)"
_NAMED = re.compile(rf"(?:(?P<noise>.+?)[-_ ]?)??{_NUMBER}dB(?P<suffix>(?:[-_ +].*)?)", re.IGNORECASE)
_BARE = re.compile(rf"(?P<noise>)(?:snr)?{_NUMBER}(?P<suffix>)", re.IGNORECASE)

Series = dict[str, str]  # from a tick on the axis to its condition, the quietest first


class _NoiseChart(NamedTuple):
    part: int  # among the charts of its noise, from 0
    noise: str
    ticks: list[str]
    lines: dict[str, list[float]]  # by system: its figure at each tick, or NaN


def noise_series(conditions: Sequence[str]) -> dict[str, Series]:
    """By noise: the conditions `NOISE_SNRdB`, with any suffix, if there are two or more, and the clean one.

    Beside a condition `clean`, a bare number is an SNR too. A test set's own `SET_clean` comes before `clean`.
    """
    by_noise: dict[tuple[str, str], dict[float, str]] = defaultdict(dict)  # by noise and suffix, then by SNR
    for condition in conditions:
        match = _NAMED.fullmatch(condition)
        if not match and CLEAN in conditions:
            match = _BARE.fullmatch(condition)
        if match:
            by_noise[match["noise"] or "", match["suffix"]].setdefault(float(match["snr"]), condition)

    all_series = {}
    for (noise, suffix), by_snr in by_noise.items():
        if len(by_snr) < 2:
            continue
        series = {}
        clean_conditions = [name for name in _clean_names(noise, suffix) if name in conditions]
        if clean_conditions:
            series[CLEAN] = clean_conditions[0]
        for snr in sorted(by_snr, reverse=True):
            series[f"{snr:g}"] = by_snr[snr]
        all_series[(noise or "noise") + suffix] = series
    return all_series


def _clean_names(noise: str, suffix: str) -> Iterator[str]:
    """What a noise's clean condition may be called, the nearest first.

    For `testa_car`: `testa_car_clean`, `testa_clean`, `clean`.
    """
    word_ends = [separator.start() for separator in re.finditer("[-_ ]|$", noise)]
    prefixes = [noise[:end] + separator for end in reversed(word_ends) for separator in "_- "]
    for prefix in [*prefixes, ""]:
        yield prefix + CLEAN + suffix
        yield prefix + CLEAN


def noise_charts(table: Table, accuracy: bool) -> Iterator[Markup]:
    """A chart for each noise, all on one scale. Many systems are dealt out over several, each with the baseline."""
    charts = []
    for noise, series in noise_series(table.conditions).items():
        charts += _charts_of_noise(table, noise, series, accuracy)
    lines = [line for chart in charts for line in chart.lines.values()]
    figures = [figure for line in lines for figure in line if not math.isnan(figure)]
    if not figures:
        return
    limits = _limits(figures, accuracy)
    measure = "Word accuracy" if accuracy else "WER"
    for chart in sorted(charts, key=lambda chart: chart.part):
        drawing = snr_figure(chart.ticks, chart.lines, table.baseline, f"{measure} (%)", limits)
        yield tag("figure", tag("figcaption", chart.noise), picture(drawing, f"{measure} against SNR in {chart.noise}"))


def _charts_of_noise(table: Table, noise: str, series: Series, accuracy: bool) -> list[_NoiseChart]:
    """As many charts as give each system that was tested in the noise a colour of its own."""
    noisy = [condition for tick, condition in series.items() if tick != CLEAN]
    lines = {}
    for system in table.systems:
        if any(Place(system, condition) in table.results for condition in noisy):
            lines[system] = [_percentage(table, Place(system, condition), accuracy) for condition in series.values()]
    others = [system for system in lines if system != table.baseline]
    charts = []
    for part, group in enumerate(even_parts(others, len(COLOURS))):
        shown = {system: line for system, line in lines.items() if system == table.baseline or system in group}
        charts.append(_NoiseChart(part, noise, list(series), shown))
    return charts


def _percentage(table: Table, place: Place, accuracy: bool) -> float:
    """The WER or the word accuracy, or NaN if there is none."""
    result = table.results.get(place)
    wer = result.score.counts.wer if result else None
    if wer is None:
        return math.nan
    return 100 - wer if accuracy else wer


def _limits(percentages: list[float], accuracy: bool) -> tuple[float, float]:
    """The ends of the y axis. Accuracy runs from a multiple of 5 up to 100, and WER from 0."""
    if accuracy:
        return min(5 * (min(percentages) // 5), 95), 100
    return 0, 1.05 * max(percentages) or 1


def even_parts(names: list[str], max_size: int) -> list[list[str]]:
    """The names in order, in as few parts as hold at most `max_size` each, and in at least one."""
    if not names:
        return [[]]
    parts = math.ceil(len(names) / max_size)
    size = math.ceil(len(names) / parts)
    return [names[first : first + size] for first in range(0, len(names), size)]
