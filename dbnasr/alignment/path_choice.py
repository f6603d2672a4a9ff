"""Decides which searches to run on an utterance, and which path to report.

A filler must score below the right words and above wrong ones. Noise or an unfamiliar channel lowers the right words
too, and fillers or silence would then take their place. So a recording that fits badly throughout is searched again
with dearer fillers and skips.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnasr.alignment.graph import MismatchCosts, is_word
from dbnasr.alignment.long_utterances import is_long, search_in_windows
from dbnasr.alignment.search import Aligner, FramePath
from dbnasr.engine.phone_loop import SUSPECT

BEAM = 6.0  # times the contrast, beyond the cost of starting a filler or a skip
MIN_BEAM = 300.0  # nats
MAX_MEDIAN_LOSS = 0.06  # times the contrast. If the median word loses more, the recording fits badly throughout
DEARER_COSTS = MismatchCosts(filler=8.0, speech=0.3, skip=12.0, word=3.0)
MIN_PLACED_SHARE = 0.8  # of the words, for the search with dearer costs to be believed


class ChosenPaths(NamedTuple):
    reported: FramePath
    judged: FramePath  # by which the transcript's misfit is measured: the strict path, except in a long utterance


def choose_paths(aligner: Aligner, beam: float | None, strict: bool) -> ChosenPaths | None:
    """None if the utterance is too short for its transcript."""
    if is_long(aligner):
        path = search_in_windows(aligner)
        if path is None:
            return None
        path = _allowing_for_noise(aligner, path)
        return ChosenPaths(path, path)

    if beam is None:
        contrasts = BEAM + max(aligner.costs.filler, aligner.costs.skip)
        beam = max(MIN_BEAM, contrasts * aligner.loop_path.contrast)
    path = aligner.search_all(beam, strict)
    if beam < math.inf and (path is None or _may_be_search_error(aligner, path)):
        path = aligner.search_all(strict=strict)
    if path is None:
        return None
    if not _has_filler_or_skip(aligner, path):
        return ChosenPaths(path, path)

    strict_path = aligner.search_all(strict=True)
    if strict_path is None:
        return None
    path = _allowing_for_noise(aligner, path)
    recognises_no_word = aligner.graph.word_count > 0 and _placed_words(aligner, path) == 0
    if recognises_no_word and aligner.in_filler(path).any():
        return ChosenPaths(strict_path, strict_path)
    return ChosenPaths(path, strict_path)


def loss_per_frame(aligner: Aligner, path: FramePath) -> float:
    """Nats by which a frame of speech scores worse on a path than in the phone loop. Unknown words are left out."""
    slots = aligner.slots(path)
    is_known = ~aligner.is_unknown[slots]
    is_speech = is_known & (aligner.loop_path.is_speech | is_word(slots))
    losses = aligner.loop_path.emissions - path.emissions
    return float(losses[is_known].sum() / max(1, is_speech.sum()))


def _allowing_for_noise(aligner: Aligner, path: FramePath) -> FramePath:
    """The path or, if the recording fits badly throughout, one with dearer costs that places most of the words."""
    word_count = aligner.graph.word_count
    word_losses = _word_losses(aligner, path)
    if len(word_losses) == word_count or aligner.costs == DEARER_COSTS:
        return path
    if len(word_losses) and np.median(word_losses) < MAX_MEDIAN_LOSS * aligner.loop_path.contrast:
        return path

    dearer = replace(aligner, costs=DEARER_COSTS)
    second_path = search_in_windows(dearer) if is_long(aligner) else dearer.search_all()
    words_needed = max(MIN_PLACED_SHARE * word_count, len(word_losses) + 1)
    if second_path is not None and _placed_words(aligner, second_path) >= words_needed:
        return second_path
    return path


def _word_losses(aligner: Aligner, path: FramePath) -> np.ndarray:
    """[the words that the path places] each one's loss per frame against the phone loop."""
    slots = aligner.slots(path)
    frame_counts = np.bincount(slots)[1::2]
    losses = np.bincount(slots, aligner.loop_path.emissions - path.emissions)[1::2]
    is_placed = frame_counts > 0
    return losses[is_placed] / frame_counts[is_placed]


def _placed_words(aligner: Aligner, path: FramePath) -> int:
    return len(_word_losses(aligner, path))


def _has_filler_or_skip(aligner: Aligner, path: FramePath) -> bool:
    return bool(aligner.in_filler(path).any()) or _placed_words(aligner, path) < aligner.graph.word_count


def _may_be_search_error(aligner: Aligner, path: FramePath) -> bool:
    """Whether a pruned search may have lost the best path."""
    if _has_filler_or_skip(aligner, path):
        return True
    return loss_per_frame(aligner, path) > SUSPECT * aligner.loop_path.contrast
