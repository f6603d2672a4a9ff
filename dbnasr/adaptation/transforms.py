"""Speakers' fMLLR transforms, one for each Gaussian variable, and how they are applied. fmllr.py estimates them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.features.features import Features
from dbnasr.graph.indexing import numbered
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model

Transform = dict[str, np.ndarray]  # one speaker's, by variable: [columns, 1 + columns], which is (b, A) of x → Ax + b
Biases = dict[str, np.ndarray]  # one speaker's, by variable: [states, columns], added to the means; see biases.py


@dataclass(frozen=True)
class Transforms:
    """The transforms of all speakers. They act on standardised values. With no matrices, they change nothing."""

    speakers: np.ndarray  # [the features' utterances] each one's speaker, by number
    matrices: dict[str, np.ndarray]  # by variable: [speakers, columns, 1 + columns]
    biases: Sequence[tuple[np.ndarray, Biases]] = ()  # pairs of some utterances of one speaker, and their biases

    @classmethod
    def identity(cls, model: Model, roles: Roles, features: Features) -> Self:
        """Identity transforms for the observed Gaussian variables. An utterance with no speaker is its own speaker."""
        # The tuple keeps an utterance's id apart from a speaker of the same name.
        speakers, speaker_of_utterance = numbered(features.speakers.get(name, (name,)) for name in features.utterances)
        matrices = {
            name: np.tile(identity_matrix(gaussian.width), (len(speakers), 1, 1))
            for name, gaussian in model.gaussians.items()
            if name not in roles.hidden
        }
        return cls(speaker_of_utterance, matrices)

    def of(self, speaker: int) -> Transform:
        """One speaker's transform."""
        return {name: matrices[speaker] for name, matrices in self.matrices.items()}

    def with_speakers(self, changed: Mapping[int, Transform]) -> Self:
        """A copy in which some speakers have new transforms."""
        matrices = {name: array.copy() for name, array in self.matrices.items()}
        for speaker, transform in changed.items():
            for name, matrix in transform.items():
                matrices[name][speaker] = matrix
        return replace(self, matrices=matrices)

    def groups(self, features: Features, utterances: Sequence[int], fewest_frames: int) -> dict[int, np.ndarray]:
        """Group utterances by speaker, and leave out the speakers who have too few frames to adapt to."""
        if not self.matrices:
            return {}
        by_speaker: dict[int, list[int]] = {}
        for index in utterances:
            by_speaker.setdefault(int(self.speakers[index]), []).append(index)
        lengths = np.diff(features.offsets)
        return {
            speaker: np.array(indices)
            for speaker, indices in by_speaker.items()
            if lengths[indices].sum() >= fewest_frames
        }

    def apply(self, frames: Frames, utterances: np.ndarray) -> Frames:
        """Transform the frames of these utterances, each by its speaker's transform."""
        if not self.matrices:
            return frames
        speakers = self.speakers[utterances]
        first_of_run = np.flatnonzero(np.diff(speakers, prepend=-1))  # A run is neighbours with the same speaker.
        transforms = [self.of(speaker) for speaker in speakers[first_of_run]]
        return transformed(frames, transforms, [*frames.bounds[first_of_run], len(frames)])

    def log_jacobians(self, model: Model, frames: Frames, utterances: np.ndarray) -> np.ndarray:
        """[utterances] what to add to the log-likelihood of transformed frames to get that of the original ones."""
        total = np.zeros(len(utterances))
        for name, matrices in self.matrices.items():
            speakers, speaker_of_utterance = np.unique(self.speakers[utterances], return_inverse=True)
            _, log_determinants = np.linalg.slogdet(matrices[speakers, :, 1:])
            weight_before_frame = np.append(0, np.cumsum(weights_of(model, frames, name)))
            weight_of_utterance = np.diff(weight_before_frame[frames.bounds])
            total += weight_of_utterance * log_determinants[speaker_of_utterance]
        return total


UNCHANGED = Transforms(np.zeros(0, np.int64), {})


def identity_matrix(columns: int) -> np.ndarray:
    """[columns, 1 + columns] the (b, A) that changes nothing."""
    return np.eye(columns, 1 + columns, 1)


def transformed(frames: Frames, transforms: Sequence[Transform], bounds: Sequence[int]) -> Frames:
    """A copy of the frames in which `transforms[i]` is applied to those from `bounds[i]` up to `bounds[i + 1]`."""
    values = frames.values | {name: np.empty_like(frames.values[name]) for name in transforms[0]}
    backgrounds = {name: scores.copy() for name, scores in frames.backgrounds.items()}
    for transform, (first, end) in zip(transforms, pairwise(bounds), strict=True):
        for name, matrix in transform.items():
            if name in backgrounds:  # It is the density of the frames as they were, and now has their new units.
                log_determinant = np.linalg.slogdet(matrix[:, 1:]).logabsdet
                backgrounds[name][first:end] -= log_determinant * (backgrounds[name][first:end] != 0)
            matrix = matrix.astype(np.float32)
            values[name][:, first:end] = matrix[:, 1:] @ frames.values[name][:, first:end] + matrix[:, :1]
    return replace(frames, values=values, backgrounds=backgrounds)


def weights_of(model: Model, frames: Frames, name: str) -> np.ndarray:
    """[frames] a Gaussian variable's stream weight, or 0 in a frame where it is missing or ignored."""
    missing = frames.missing.get(name, np.zeros(len(frames), bool))
    ignored = frames.ignored.get(name, False)
    return model.distributions[name].spec.weight * ~(missing | ignored)
