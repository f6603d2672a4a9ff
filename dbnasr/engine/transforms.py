"""An affine transform of each Gaussian variable for each speaker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model

Transform = dict[str, np.ndarray]  # one speaker's, by variable: [columns, 1 + columns], a bias beside a matrix
Biases = dict[str, np.ndarray]  # one speaker's, by variable: [states, columns], added to the means; see biases.py


@dataclass(frozen=True)
class Transforms:
    """They act on standardised values. With no variables, they leave everything as it is."""

    speakers: np.ndarray  # [the features' utterances] each one's speaker, by number
    matrices: dict[str, np.ndarray]  # by variable: [speakers, columns, 1 + columns]
    biases: Sequence[tuple[np.ndarray, Biases]] = ()  # some utterances of a speaker, and theirs

    @classmethod
    def identity(cls, model: Model, roles: Roles, features: Features) -> Self:
        """For the Gaussian variables that are observed."""
        numbers: dict[object, int] = {}
        own = [numbers.setdefault(features.speakers.get(name, (name,)), len(numbers)) for name in features.utterances]
        matrices = {
            name: np.tile(np.eye(item.width, 1 + item.width, 1), (len(numbers), 1, 1))
            for name, item in model.gaussians.items()
            if name not in roles.hidden
        }
        return cls(np.array(own, np.int64), matrices)

    def of(self, speaker: int) -> Transform:
        return {name: matrices[speaker] for name, matrices in self.matrices.items()}

    def with_speakers(self, changed: Mapping[int, Transform]) -> Self:
        """A copy in which some speakers have new transforms."""
        matrices = {name: array.copy() for name, array in self.matrices.items()}
        for speaker, transform in changed.items():
            for name, matrix in transform.items():
                matrices[name][speaker] = matrix
        return replace(self, matrices=matrices)

    def groups(self, features: Features, utterances: Sequence[int], fewest_frames: int) -> dict[int, np.ndarray]:
        """The utterances by speaker, for the speakers who have enough frames."""
        groups: dict[int, list[int]] = {}
        for index in utterances if self.matrices else ():
            groups.setdefault(int(self.speakers[index]), []).append(index)
        lengths = np.diff(features.offsets)
        return {speaker: np.array(own) for speaker, own in groups.items() if lengths[own].sum() >= fewest_frames}

    def apply(self, frames: Frames, utterances: np.ndarray) -> Frames:
        """The frames of these utterances, transformed."""
        if not self.matrices:
            return frames
        speakers = self.speakers[utterances]
        firsts = np.flatnonzero(np.diff(speakers, prepend=-1))
        return transformed(frames, list(map(self.of, speakers[firsts])), [*frames.bounds[firsts], len(frames)])

    def log_jacobians(self, model: Model, frames: Frames, utterances: np.ndarray) -> np.ndarray:
        """[utterances] what turns the log-likelihood of transformed frames into that of the frames themselves."""
        total = np.zeros(len(utterances))
        for name, matrices in self.matrices.items():
            speakers, places = np.unique(self.speakers[utterances], return_inverse=True)
            shown = np.diff(np.append(0, np.cumsum(weights_of(model, frames, name)))[frames.bounds])
            total += shown * np.linalg.slogdet(matrices[speakers, :, 1:])[1][places]
        return total


UNCHANGED = Transforms(np.zeros(0, np.int64), {})


def transformed(frames: Frames, transforms: Sequence[Transform], bounds: Sequence[int]) -> Frames:
    """Frames with a transform applied to each run of them."""
    values = frames.values | {name: np.empty_like(frames.values[name]) for name in transforms[0]}
    for transform, (first, end) in zip(transforms, pairwise(bounds), strict=True):
        for name, matrix in transform.items():
            single = matrix.astype(np.float32)
            values[name][:, first:end] = single[:, 1:] @ frames.values[name][:, first:end] + single[:, :1]
    return replace(frames, values=values)


def weights_of(model: Model, frames: Frames, name: str) -> np.ndarray:
    """[frames] the exponent of a Gaussian variable's density, or 0 where it is missing or ignored."""
    absent = frames.missing.get(name, np.zeros(len(frames), bool)) | frames.ignored.get(name, False)
    return model.distributions[name].spec.weight * ~absent
