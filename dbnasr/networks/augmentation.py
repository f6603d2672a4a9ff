"""Training sequences, cut from labelled frames and perturbed at random, so that few hours count as many."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dbnasr.networks.shape import NetworkShape

UNLABELLED = -1

# At a strength of 1:
TEMPO = 0.15  # the most that a sequence is sped up or slowed down, as a logarithm
WARP = 0.05  # the most that a filterbank is shifted in its middle, as a share of its filters
TILT = 0.25  # the deviation, in those of the data, of the level and of the slope that are added to a filterbank
MASKED_COLUMNS = 0.15  # the widest of two masks over an input's columns, as a share of them
MASKED_FRAMES = 12  # the longest mask in time, of which there is one in every FRAMES_PER_MASK
FRAMES_PER_MASK = 80
PARENT_DROPOUT = 0.25  # the share of sequences that go without a continuous parent


class LabelledFrames(NamedTuple):
    """Some utterances, end to end."""

    inputs: list[np.ndarray]  # float32 [frames, columns] each, standardised
    labels: np.ndarray  # [frames] a class, or UNLABELLED


def sequences(
    shape: NetworkShape,
    data: LabelledFrames,
    starts: np.ndarray,
    length: int,
    strength: float,
    random: np.random.Generator,
) -> LabelledFrames:
    """Inputs [sequences, length, columns] and labels [sequences, length], from each of the `starts` on.

    A sequence may run on into the next utterance, and from the last into the first.
    """
    paces = np.exp(strength * TEMPO * random.uniform(-1, 1, (len(starts), 1)))
    frames = np.rint(starts[:, None] + paces * np.arange(length)).astype(np.int64) % len(data.labels)
    inputs = perturbed(shape, [values[frames] for values in data.inputs], strength, random)
    return LabelledFrames(inputs, data.labels[frames])


def perturbed(
    shape: NetworkShape, inputs: Sequence[np.ndarray], strength: float, random: np.random.Generator
) -> list[np.ndarray]:
    """Inputs [sequences, frames, columns] with all the changes that keep their timing."""
    if not strength:
        return list(inputs)
    count, length, _ = inputs[0].shape
    kept_frames = _unmasked(count, length, 1 + length // FRAMES_PER_MASK, strength * MASKED_FRAMES, random)
    result = []
    for number, values in enumerate(inputs):
        columns = values.shape[2]
        if number == 0 and shape.is_filterbank:
            values = _as_other_voices(values, strength, random)
        kept_columns = _unmasked(count, columns, 2, strength * MASKED_COLUMNS * columns, random)
        if number > 0:
            kept_columns *= random.random((count, 1)) >= min(1, strength) * PARENT_DROPOUT
        result.append(values * kept_frames[:, :, None] * kept_columns[:, None, :])
    return result


def _unmasked(count: int, size: int, masks: int, widest: float, random: np.random.Generator) -> np.ndarray:
    """float32 [count, size] 0 within some masks of random widths, and otherwise 1."""
    widths = np.floor(random.uniform(0, widest + 1, (count, masks, 1))) * (widest >= 1)
    offsets = np.arange(size) - np.floor(random.random((count, masks, 1)) * (size - widths + 1))
    return 1 - ((offsets >= 0) & (offsets < widths)).any(axis=1).astype(np.float32)


def _as_other_voices(filterbank: np.ndarray, strength: float, random: np.random.Generator) -> np.ndarray:
    """Each sequence with another length of the vocal tract, and another channel."""
    count, _, columns = filterbank.shape
    places = np.linspace(0, 1, columns)
    shifts = strength * WARP * random.uniform(-1, 1, (count, 1)) * np.minimum(1, 3 * places)
    sources = ((places + shifts) * (columns - 1)).clip(0, columns - 1)
    interpolation = np.maximum(0, 1 - np.abs(np.arange(columns)[:, None] - sources[:, None, :]))
    curves = np.cos(np.pi * np.arange(3)[:, None] * places)
    channel = strength * TILT * random.standard_normal((count, 1, 3)) @ (curves / [[1], [2], [3]])
    return filterbank @ interpolation.astype(np.float32) + channel.astype(np.float32)
