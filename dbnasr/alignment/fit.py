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
MAX_NAMED = 5  # utterances in a warning, and places in each
QUOTED_WORDS = 3  # at each end of a long passage that was not spoken
COLUMNS = [
    *("utterance", "suspect", "misfit", "nats_per_frame", "unmatched_seconds", "unspoken_words"),
    *("slowest_word", "slowest_at", "slowest_ratio", "fastest_word", "fastest_at", "fastest_ratio"),
    *("unknown_words", "untrained_words", "remarks"),
]


class WordDuration(NamedTuple):
    word: str
    start: float  # seconds
    ratio: float  # of its duration to the mean of its states in training


@dataclass(frozen=True)
class Fit:
    """Of one utterance. The defaults describe one that is too short for its transcript."""

    nats: float = math.inf  # by which a frame of speech scores worse than in the phone loop
    misfit: float = math.inf  # the same, as a share of the contrast
    marks: tuple[TimedWord, ...] = ()  # speech without words, and words that were not spoken, which have no duration
    slowest: WordDuration | None = None
    fastest: WordDuration | None = None
    unknown: tuple[str, ...] = ()  # words that the lexicon lacks
    untrained: tuple[str, ...] = ()  # words with a unit that training never saw
    limit: float = SUSPECT  # the misfit above which it is suspect

    @property
    def is_aligned(self) -> bool:
        return self.misfit != math.inf

    @property
    def suspect(self) -> bool:
        return self.misfit > self.limit or bool(self.marks)

    @property
    def unmatched_seconds(self) -> float:
        return sum(mark.duration for mark in self.marks)

    def places(self) -> list[TimedWord]:
        """The marks, with neighbouring words that were not spoken joined into one."""
        places = []
        for _, group in groupby(self.marks, key=lambda mark: (mark.start, mark.duration)):
            marks = list(group)
            places.append(marks[0]._replace(word=" ".join(mark.word for mark in marks)))
        return places

    def remarks(self) -> list[str]:
        if not self.is_aligned:
            return ["too short for its transcript"]
        return [_remark(place) for place in self.places()]


def _remark(place: TimedWord) -> str:
    if place.duration:
        return f"speech without words from {place.start:.2f} to {place.end:.2f} s"
    words = place.word.split()
    if len(words) > 2 * QUOTED_WORDS + 1:
        words = [*words[:QUOTED_WORDS], "...", *words[-QUOTED_WORDS:]]
    return f"'{' '.join(words)}' not spoken at {place.start:.2f} s"


def fit_table(fits: Mapping[str, Fit]) -> str:
    """The text of fit.tsv."""
    rows = [COLUMNS, *(_row(name, fit) for name, fit in fits.items())]
    return "".join(spreadsheet_row(row, "\t") for row in rows)


def _row(name: str, fit: Fit) -> list[str]:
    unspoken_words = [mark for mark in fit.marks if not mark.duration]
    row = [name, "yes" if fit.suspect else "no", f"{fit.misfit:.3f}", f"{fit.nats:.2f}"]
    row += [f"{fit.unmatched_seconds:.2f}", str(len(unspoken_words))]
    for duration in fit.slowest, fit.fastest:
        row += [duration.word, f"{duration.start:.2f}", f"{duration.ratio:.2f}"] if duration else ["", "", ""]
    return [*row, " ".join(fit.unknown), " ".join(fit.untrained), "; ".join(fit.remarks())]


def warn_of_suspects(fits: Mapping[str, Fit], advice: str = "") -> None:
    """Name the worst utterances, with their places."""
    suspects = [name for name, fit in fits.items() if fit.suspect]
    worst_first = sorted((name for name in suspects if fits[name].is_aligned), key=lambda name: -fits[name].misfit)
    if not worst_first:
        return
    summary = f"{len(suspects)} of {len(fits)} utterance(s) are suspect: their transcripts fit badly."
    lines = [f"{summary}{advice} The worst:"]
    for name in worst_first[:MAX_NAMED]:
        remarks = fits[name].remarks()
        if len(remarks) > MAX_NAMED:
            remarks = [*remarks[:MAX_NAMED], f"and {len(remarks) - MAX_NAMED} more"]
        lines.append("; ".join([f"  {name}: misfit {fits[name].misfit:.2f}", *remarks]))
    log.warning("%s", "\n".join(lines))
