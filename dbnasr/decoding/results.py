"""What decoding returns, to the commands and to the Python interface alike. These public records may gain fields."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dbnasr.features.clock import FrameClock
from dbnasr.io.ctm import TimedWord


@dataclass(frozen=True)
class Segment:
    """A word, a phone or a state over the frames `start:end`. `Data.seconds` gives their times."""

    label: str
    start: int
    end: int
    confidence: float | None = None  # from 0 to 1, of a word that was decoded with `confidences=True`


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """What was recognised in one utterance."""

    words: tuple[str, ...]
    segments: tuple[Segment, ...]  # one for each word
    score: float  # the best path's log score; -inf if the utterance is too short for any sentence
    alternatives: tuple[tuple[tuple[str, ...], float], ...]  # the `nbest` sentences with their scores, best first


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """One variable in each frame of one utterance. The values are NaN if no path fits."""

    probabilities: np.ndarray  # [frames, values], in the order of `Model.labels`; no values for a Gaussian
    mean: np.ndarray  # [frames, columns], in the stream's units; no columns without a stream
    deviation: np.ndarray  # likewise


def timed(segments: Iterable[Segment], clock: FrameClock) -> list[TimedWord]:
    """The segments in seconds, as files hold them."""
    words = []
    for segment in segments:
        start = clock.seconds(segment.start)
        words.append(TimedWord(segment.label, start, clock.seconds(segment.end) - start, segment.confidence))
    return words
