"""How well each transcript fits its speech, and the report of those that do not."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from dbnasr.engine.phone_loop import SUSPECT
from dbnasr.io.ctm import TimedWord
from dbnasr.support.spreadsheets import spreadsheet_row

log = logging.getLogger(__name__)

SPEECH = "<speech>"  # the mark of speech that the transcript lacks; any other mark is a word that was not spoken
NAMED = 5  # utterances, and places in each
COLUMNS = [
    *("utterance", "suspect", "misfit", "nats_per_frame", "unmatched_seconds", "unspoken_words"),
    *("slowest_word", "slowest_at", "slowest_ratio", "fastest_word", "fastest_at", "fastest_ratio"),
    *("unknown_words", "untrained_words", "remarks"),
]


class Pace(NamedTuple):
    word: str
    start: float  # seconds
    ratio: float  # of its duration to the mean of its states in training


@dataclass(frozen=True)
class Fit:
    nats: float = math.inf  # by which a frame of speech scores worse than under free phones; inf if no path fits
    misfit: float = math.inf  # the same, as a share of the contrast
    marks: tuple[TimedWord, ...] = ()
    slowest: Pace | None = None
    fastest: Pace | None = None
    unknown: tuple[str, ...] = ()  # words that the lexicon lacks
    untrained: tuple[str, ...] = ()  # words with a unit that training never saw

    @property
    def suspect(self) -> bool:
        return self.misfit > SUSPECT or bool(self.marks)

    @property
    def unmatched(self) -> float:
        """Seconds of speech."""
        return sum(mark.duration for mark in self.marks)

    def places(self) -> list[TimedWord]:
        """The marks, with neighbouring words that were not spoken joined into one."""
        groups = [list(group) for _, group in groupby(self.marks, key=lambda mark: mark[1:])]
        return [group[0]._replace(word=" ".join(mark.word for mark in group)) for group in groups]

    def remarks(self) -> list[str]:
        if self.misfit == math.inf:
            return ["too short for its transcript"]
        return [
            f"speech without words from {place.start:.2f} to {place.end:.2f} s"
            if place.duration
            else f"'{_shortened(place.word)}' not spoken at {place.start:.2f} s"
            for place in self.places()
        ]


def _shortened(text: str) -> str:
    return text if len(words := text.split()) < 8 else " ".join([*words[:3], "...", *words[-3:]])


def fit_table(fits: Mapping[str, Fit]) -> str:
    """The text of fit.tsv."""
    rows = [COLUMNS]
    for name, fit in fits.items():
        row = [name, "yes" if fit.suspect else "no", f"{fit.misfit:.3f}", f"{fit.nats:.2f}", f"{fit.unmatched:.2f}"]
        row.append(str(sum(not mark.duration for mark in fit.marks)))
        for pace in fit.slowest, fit.fastest:
            row += [pace.word, f"{pace.start:.2f}", f"{pace.ratio:.2f}"] if pace else [""] * 3
        rows.append([*row, " ".join(fit.unknown), " ".join(fit.untrained), "; ".join(fit.remarks())])
    return "".join(spreadsheet_row(row, "\t") for row in rows)


def warn_of_suspects(fits: Mapping[str, Fit], advice: str = "") -> None:
    """Name the worst utterances, with their places."""
    suspects = sorted((name for name, fit in fits.items() if fit.suspect), key=lambda name: -fits[name].misfit)
    if not (aligned := [name for name in suspects if fits[name].misfit < math.inf]):
        return
    lines = [
        f"{len(suspects)} of {len(fits)} utterance(s) are suspect: their transcripts fit badly.{advice} The worst:"
    ]
    for name in aligned[:NAMED]:
        remarks = fits[name].remarks()
        remarks[NAMED:] = [f"and {len(remarks) - NAMED} more"] * (len(remarks) > NAMED)
        lines.append("; ".join([f"  {name}: misfit {fits[name].misfit:.2f}", *remarks]))
    log.warning("%s", "\n".join(lines))
