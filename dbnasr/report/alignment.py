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
_NUDGE = 0.014  # of the highest step: chains are drawn so far apart, so that equal paths all show

# Lengths, in inches.
_PATHS_HEIGHT = 2.8
_TIER_HEIGHT = 0.36
_SIDE_MARGINS = 1.2
_NARROWEST_BOX = 0.08  # that gets a label

# Sizes of a segment's label, in points.
_LARGEST_LABEL = 10
_SMALLEST_LABEL = 6
_UPRIGHT_LABEL = 6.5


def alignment_figure(title: str, tiers: Mapping[str, Sequence[TimedWord]], audio: Audio | None) -> "Figure":
    """`tiers` as `align` gives them. Each chain is a staircase that starts anew in every word."""
    chains = {name.removesuffix(_STATES): states for name, states in tiers.items() if name.endswith(_STATES)}
    labelled_tiers = [name for name in tiers if not name.endswith(_STATES)]
    duration = max(states[-1].end for states in chains.values())
    figure, panels = timeline(title, duration, [_PATHS_HEIGHT] + [_TIER_HEIGHT] * len(labelled_tiers))

    path_axes = panels[0]
    if audio:
        draw_spectrogram(path_axes, audio, faint=True)
        path_axes = path_axes.twinx()
    _draw_chains(figure, path_axes, tiers["words"], chains)
    word_edges = sorted({edge for word in tiers["words"] for edge in (word.start, word.end)})
    path_axes.vlines(word_edges, *path_axes.get_ylim(), colors=GREY, linewidth=0.7, linestyles=":")

    inches_per_second = (figure.get_figwidth() - _SIDE_MARGINS) / duration
    for axes, name in zip(panels[1:], labelled_tiers, strict=True):
        _draw_tier(axes, name, tiers[name], inches_per_second)
    return figure


def _draw_chains(
    figure: "Figure", axes: "Axes", words: Sequence[TimedWord], chains: Mapping[str, Sequence[TimedWord]]
) -> None:
    """A staircase for each chain, with the drift between the slowest and the fastest shaded."""
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    times, states, last_states = chain_paths(words, list(chains.values()))
    # Chains with different numbers of states are compared by their shares of the word.
    equally_long = bool((last_states == last_states[0]).all())
    heights = states if equally_long else states / np.maximum(last_states, 1)
    heights = np.where(states > 0, heights, np.nan)
    highest = np.nanmax(heights, initial=1)

    lines = []
    for index, chain_heights in enumerate(heights):
        nudge = (index - (len(chains) - 1) / 2) * _NUDGE * highest
        halo = withStroke(linewidth=2.8, foreground="white")
        corners = _corners(times, chain_heights + nudge)
        lines += axes.plot(*corners, color=COLOURS[index % len(COLOURS)], linewidth=1.7, path_effects=[halo])
    if len(chains) > 1:
        corner_times, slowest, fastest = _corners(times, heights.min(axis=0), heights.max(axis=0))
        drift = axes.fill_between(corner_times, slowest, fastest, color=COLOURS[4], alpha=0.45, linewidth=0)
        names = [literal(name, 30) for name in chains]
        figure.legend([*lines, drift], [*names, "drift"], loc="outside lower center", ncols=6, frameon=False)

    axes.set_ylim(0, 1.07 * highest)
    if equally_long:
        axes.set_ylabel("State in the word")
        axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    else:
        axes.set_ylabel("Share of the word's states")
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def chain_paths(
    words: Sequence[TimedWord], chains: Sequence[Sequence[TimedWord]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times at which any chain moves, and between them each chain's state in the word and the word's last state.

    The last two are [chains, times - 1], counted from 1, and 0 in silence.
    """
    starts_by_chain = [np.array([state.start for state in chain]) for chain in chains]
    times = np.append(np.unique(np.concatenate(starts_by_chain)), chains[0][-1].end)
    middles = (times[:-1] + times[1:]) / 2
    # [chains, times - 1] the states that each chain has entered since the utterance began
    entered = np.array([np.searchsorted(starts, middles) for starts in starts_by_chain])
    states = np.zeros_like(entered)
    last_states = np.zeros_like(entered)
    for word in words:
        inside = (word.start < middles) & (middles < word.end)
        entered_in_word = entered[:, inside]
        word_states = entered_in_word - entered_in_word[:, :1] + 1
        states[:, inside] = word_states
        last_states[:, inside] = word_states[:, -1:]
    return times, states, last_states


def _corners(times: np.ndarray, *staircases: np.ndarray) -> list[np.ndarray]:
    """The times of the corners, and each staircase's heights there. A NaN breaks the line where one starts anew.

    A staircase is [times - 1]: its height between each time and the next.
    """
    restarts = np.flatnonzero((np.diff(staircases) < 0).any(axis=0))
    breaks = 2 * (restarts + 1)  # Each step has two corners.
    coordinates = [np.repeat(times, 2)[1:-1]]
    coordinates += [np.repeat(heights, 2) for heights in staircases]
    return [np.insert(values, breaks, np.nan) for values in coordinates]


def _draw_tier(axes: "Axes", name: str, segments: Sequence[TimedWord], inches_per_second: float) -> None:
    """A box for each segment, with its label wherever that fits. A short label is set upright in a narrow box."""
    spans = [(segment.start, segment.duration) for segment in segments]
    axes.broken_barh(spans, (0, 1), facecolor=SHADE if name == "words" else "white", edgecolor=GREY, linewidth=0.6)
    axes.set(ylim=(0, 1), yticks=[0.5], yticklabels=[name])
    axes.tick_params(left=False)
    for segment in segments:
        label = literal(segment.word, 40)
        box_width = segment.duration * inches_per_second
        label_width = max(text_width(label, _LARGEST_LABEL), 0.01)
        size = _LARGEST_LABEL * min(1, 0.87 * box_width / label_width)
        rotation = 0
        if size < _SMALLEST_LABEL:
            if len(label) > 4 or box_width <= _NARROWEST_BOX:
                continue
            size = _UPRIGHT_LABEL
            rotation = 90
        middle = segment.start + segment.duration / 2
        axes.text(middle, 0.48, label, size=size, color=INK, rotation=rotation, ha="center", va="center")
