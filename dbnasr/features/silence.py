"""Digital silence: stretches of equal samples, as editors, noise gates and padding leave them.

Its features lie far from all that a microphone records. So it counts in no mean or variance, derivatives stop at its
edges as they do at the ends of a recording, and the engine takes its frames for silence without scoring them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Runs = Sequence[tuple[int, int]]  # of one utterance's frames: where each run starts and ends

SHORTEST = 0.05  # seconds; a quiet recording of few bits can stand still for less
_STILL = 0.01  # on the 16-bit scale: the most that resampling moves a constant from one sample to the next
_NOT_AUDIO = ("file", "label", "imported")
AUDIO_KINDS = ("MFCC", "PLP", "FBANK", "MELSPEC")  # of imported streams


def silent_runs(samples: np.ndarray, rate: int, window: int, shift: int) -> Runs:
    """The frames that digital silence touches. Their window and shift are in samples."""
    shortest = max(round(SHORTEST * rate), window)  # samples
    # A silence holds at least eight of these probes, which rules most recordings out at little cost.
    probes = samples[:: max(1, shortest // 8)]
    if not runs_of(np.abs(np.diff(probes)) < 2 * _STILL, min(7, shortest - 1)):
        return []
    frames = max(0, (len(samples) - window) // shift + 1)
    touched = np.zeros(frames, bool)
    is_still = np.abs(np.diff(samples)) < _STILL
    for first_sample, last_sample in runs_of(is_still, shortest - 1):
        first_frame = max(0, (first_sample - window) // shift + 1)
        touched[first_frame : last_sample // shift + 1] = True
    return runs_of(touched)


def runs_of(mask: np.ndarray, shortest: int = 1) -> Runs:
    """Where a mask is true, for at least so long."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    runs = changes.reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    return [(start, end) for start, end in runs[lengths >= shortest].tolist()]


def mask_of(runs: Runs, frames: int) -> np.ndarray:
    """bool [frames]: true within the runs."""
    mask = np.zeros(frames, bool)
    for start, end in runs:
        mask[start:end] = True
    return mask


def sounding(values: np.ndarray, runs: Runs) -> np.ndarray:
    """The frames outside the runs."""
    return values[~mask_of(runs, len(values))] if runs else values


def stretches(values: np.ndarray, runs: Runs) -> list[np.ndarray]:
    """The frames, cut at both ends of each run."""
    if not runs:
        return [values]
    return [stretch for stretch in np.split(values, np.ravel(runs)) if len(stretch)]


def is_audio(settings: Mapping[str, Any] | None) -> bool:
    """Whether a stream of these settings falls silent with the audio. Lips in a muted video do not."""
    if not settings:
        return False
    return settings["type"] not in _NOT_AUDIO or str(settings.get("kind")).split("_")[0] in AUDIO_KINDS
