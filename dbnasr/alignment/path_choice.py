"""Chooses how far to trust a transcript.

A filler must score below the right words and above the wrong ones. Noise or an unfamiliar channel lowers the right
words too, and fillers or silence would then take their place. So a recording that fits badly throughout is
searched again with dearer detours.
"""

import math
from dataclasses import replace

import numpy as np

from dbnasr.alignment.graph import Costs
from dbnasr.alignment.search import Aligner, Track
from dbnasr.engine.phone_loop import SUSPECT
from dbnasr.graph.trellis import EMPTY

UNSUITED = 0.06  # of the contrast: the loss of the median word, above which a recording fits badly throughout
LENIENT = Costs(filler=8.0, speech=0.3, skip=12.0, word=3.0)
MOST = 0.8  # of the words, which the second search must place


def best_tracks(aligner: Aligner, beam: float, strict: bool) -> tuple[Track, Track] | None:
    """The path to report, and the one by which the transcript is judged: that without detours, where it is known."""
    if aligner.is_long:
        track = aligner.in_windows()
        return track and (track := _reconsidered(aligner, track), track)
    track = aligner.whole(beam, strict)
    if beam < math.inf and (track is None or _in_doubt(aligner, track)):
        track = aligner.whole(math.inf, strict)
    if track is None or not _has_detours(aligner, track):
        return track and (track, track)
    if (forced := aligner.whole(math.inf, strict=True)) is None:
        return None
    track = _reconsidered(aligner, track)
    unrecognised = aligner.graph.words and not len(_word_losses(aligner, track)) and _has_filler(aligner, track)
    return forced if unrecognised else track, forced


def loss(aligner: Aligner, track: Track) -> float:
    """Nats by which a frame of speech scores worse on a path than under free phones."""
    slots = aligner.graph.slots[track.nodes]
    known = ~aligner.unknown[slots]
    speech = known & (aligner.heard.speech | (slots % 2 == 1))
    return float((aligner.heard.emissions - track.emissions)[known].sum() / max(1, speech.sum()))


def _reconsidered(aligner: Aligner, track: Track) -> Track:
    losses, words = _word_losses(aligner, track), aligner.graph.words
    suited = len(losses) and np.median(losses) < UNSUITED * aligner.heard.contrast
    if suited or len(losses) == words:
        return track
    lenient = replace(aligner, costs=LENIENT)
    other = lenient.in_windows() if aligner.is_long else lenient.whole(math.inf, strict=False)
    return other if other and len(_word_losses(aligner, other)) >= max(MOST * words, len(losses) + 1) else track


def _word_losses(aligner: Aligner, track: Track) -> np.ndarray:
    """[the words that the path places] each one's loss per frame."""
    slots = aligner.graph.slots[track.nodes]
    frames, losses = (np.bincount(slots, own)[1::2] for own in (None, aligner.heard.emissions - track.emissions))
    return losses[frames > 0] / frames[frames > 0]


def _has_filler(aligner: Aligner, track: Track) -> bool:
    return bool((aligner.graph.states[track.nodes] == EMPTY).any())


def _has_detours(aligner: Aligner, track: Track) -> bool:
    return _has_filler(aligner, track) or len(_word_losses(aligner, track)) < aligner.graph.words


def _in_doubt(aligner: Aligner, track: Track) -> bool:
    """Whether a pruned search may have gone astray."""
    return _has_detours(aligner, track) or loss(aligner, track) > SUSPECT * aligner.heard.contrast
