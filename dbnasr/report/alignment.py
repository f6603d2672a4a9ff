"""One utterance's alignment: its words, its phones, and how far each chain has come in each word."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dbnasr.audio.files import Audio
from dbnasr.io.ctm import TimedWord
from dbnasr.report.figure import COLOURS, GREY, INK, SHADE, literal, text_width
from dbnasr.report.track import draw_spectrogram, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STATES = ".states"  # ends the name of a chain's tier


def alignment_figure(title: str, tiers: Mapping[str, Sequence[TimedWord]], audio: Audio | None) -> "Figure":
    """`tiers` as `align` gives them. Each chain is a staircase that starts anew in every word."""
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    chains = {name.removesuffix(_STATES): states for name, states in tiers.items() if name.endswith(_STATES)}
    labelled = [name for name in tiers if not name.endswith(_STATES)]
    duration = max(states[-1].end for states in chains.values())
    figure, (main, *strips) = timeline(title, duration, [2.8, *[0.36] * len(labelled)])
    if audio:
        draw_spectrogram(main, audio, faint=True)
        paths = main.twinx()
    else:
        paths = main
    times, states, totals = chain_paths(tiers["words"], list(chains.values()))
    alike = bool((totals == totals[0]).all())  # If not, chains are compared by their shares of the word.
    heights = states if alike else states / np.maximum(totals, 1)
    heights = np.where(states > 0, heights, np.nan)
    lines = []
    for index, height in enumerate(heights):
        nudge = (index - (len(chains) - 1) / 2) * 0.014 * np.nanmax(heights, initial=1)  # Equal paths all show.
        colour, halo = COLOURS[index % len(COLOURS)], withStroke(linewidth=2.8, foreground="white")
        lines += paths.plot(*_corners(times, height + nudge), color=colour, linewidth=1.7, path_effects=[halo])
    if len(chains) > 1:
        corners, slowest, fastest = _corners(times, heights.min(axis=0), heights.max(axis=0))
        gap = paths.fill_between(corners, slowest, fastest, color=COLOURS[4], alpha=0.45, linewidth=0)
        names = [literal(name, 30) for name in chains]
        figure.legend([*lines, gap], [*names, "drift"], loc="outside lower center", ncols=6, frameon=False)
    paths.set_ylim(0, 1.07 * np.nanmax(heights, initial=1))
    paths.set_ylabel("State in the word" if alike else "Share of the word's states")
    if alike:
        paths.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    else:
        paths.yaxis.set_major_formatter(PercentFormatter(1))
    edges = sorted({edge for word in tiers["words"] for edge in (word.start, word.end)})
    paths.vlines(edges, *paths.get_ylim(), colors=GREY, linewidth=0.7, linestyles=":")
    for axes, name in zip(strips, labelled, strict=True):
        _draw_tier(axes, name, tiers[name], (figure.get_figwidth() - 1.2) / duration)
    return figure


def chain_paths(
    words: Sequence[TimedWord], chains: Sequence[Sequence[TimedWord]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times at which any chain moves, and between them each chain's state in the word and the word's last state.

    The two are [chains, times - 1], counted from 1, and 0 in silence.
    """
    starts = [np.array([state.start for state in states]) for states in chains]
    times = np.append(np.unique(np.concatenate(starts)), chains[0][-1].end)
    middles = (times[:-1] + times[1:]) / 2
    reached = np.array([np.searchsorted(own, middles) for own in starts])  # since the utterance began
    states, totals = np.zeros_like(reached), np.zeros_like(reached)
    for word in words:
        inside = (word.start < middles) & (middles < word.end)
        states[:, inside] = reached[:, inside] - reached[:, inside][:, :1] + 1
        totals[:, inside] = states[:, inside][:, -1:]
    return times, states, totals


def _corners(times: np.ndarray, *heights: np.ndarray) -> list[np.ndarray]:
    """The points of staircases that have these heights between the times, with a break where one starts anew."""
    breaks = 2 + 2 * np.flatnonzero((np.diff(heights) < 0).any(axis=0))
    points = [np.repeat(times, 2)[1:-1], *(np.repeat(height, 2) for height in heights)]
    return [np.insert(values, breaks, np.nan) for values in points]


def _draw_tier(axes: "Axes", name: str, segments: Sequence[TimedWord], inches: float) -> None:
    """A box for each segment, with its label wherever that fits at `inches` a second."""
    spans = [(segment.start, segment.duration) for segment in segments]
    axes.broken_barh(spans, (0, 1), facecolor=SHADE if name == "words" else "white", edgecolor=GREY, linewidth=0.6)
    axes.set(
        ylim=(0, 1),
        yticks=[0.5],
        yticklabels=[name],
    )
    axes.tick_params(left=False)
    for segment in segments:
        label = literal(segment.word, 40)
        size = min(10, 8.7 * segment.duration * inches / max(text_width(label, 10), 0.01))
        turned = size < 6 and len(label) <= 4 and segment.duration * inches > 0.08
        if size >= 6 or turned:
            middle, size = segment.start + segment.duration / 2, 6.5 if turned else size
            axes.text(middle, 0.48, label, size=size, color=INK, rotation=90 * turned, ha="center", va="center")
