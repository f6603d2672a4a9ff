"""The `background` density of a switch: one diagonal Gaussian, fitted to an utterance's own quietest frames."""

from itertools import pairwise

import numpy as np

from dbnasr.features.features import Features
from dbnasr.features.loudness import loudness_of
from dbnasr.model.model import Model

QUIET_SHARE = 0.4  # of an utterance's frames
MIN_QUIET_FRAMES = 10


def background_scores(
    model: Model, name: str, features: Features, utterances: np.ndarray, values: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """float32 [frames] each frame's log-density under the background of its utterance.

    `values` are the variable's, standardised [columns, frames]. Only the `usable` frames are fitted.
    """
    gaussian = model.gaussians[name]
    scale = gaussian.scale[-gaussian.width :]
    stream = gaussian.spec.stream
    try:
        loudness = loudness_of(model.provenance.settings.get(stream), model.provenance.widths[stream])
    except ValueError as error:
        problem = f"`background` needs the quietest frames, and the stream '{stream}' {error}"
        raise model.topology.error(name, "parents", problem, "Give it `c0: true`, or use the empty list, [].") from None

    scores = np.zeros(values.shape[1], np.float32)
    bounds = np.append(0, np.cumsum(np.diff(features.offsets)[utterances]))
    for utterance, (first, end) in zip(utterances.tolist(), pairwise(bounds), strict=True):
        candidates = np.flatnonzero(usable[first:end])
        if not len(candidates):
            continue
        levels = loudness(features.streams[stream][features.rows(utterance)])
        count = max(MIN_QUIET_FRAMES, round(QUIET_SHARE * len(candidates)))
        quietest = candidates[np.argsort(levels[candidates], kind="stable")[:count]]
        frames = values[:, first:end]
        quiet_frames = frames[:, quietest]
        variance = np.maximum(quiet_frames.var(axis=1), gaussian.standardised_floor)
        distances = (1 / variance) @ (frames - quiet_frames.mean(axis=1, keepdims=True)) ** 2
        scores[first:end] = -0.5 * (distances + np.log(2 * np.pi * variance).sum()) - np.log(scale).sum()
    return scores * usable
