"""Projections: linear maps from a few spliced frames to the columns that a Gaussian variable models."""

from typing import Annotated

import msgspec
import numpy as np

MAX_INPUTS = 4096  # columns times spliced frames


class Project(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """LDA to `size` columns from the frames within `splice` of this one, and then MLLT."""

    size: Annotated[int, msgspec.Meta(ge=1, le=512)] = 40
    splice: Annotated[int, msgspec.Meta(ge=0, le=20)] = 0

    def first_guess(self, sample: np.ndarray) -> np.ndarray:
        """[size, spliced columns]: what stands in until there is an alignment to learn from.

        It is the frame and its derivatives in time or, if even one frame is too wide, its principal components.
        """
        columns = sample.shape[1]
        times = np.arange(-self.splice, self.splice + 1)
        this_frame = (times == 0).astype(float)
        if columns > self.size and len(sample) > 1:
            _, eigenvectors = np.linalg.eigh(np.cov(sample.T))
            principal_components = eigenvectors.T[::-1][: self.size]
            return np.kron(this_frame, principal_components)
        # Orthogonal polynomials in time give the deltas, the accelerations and so on.
        polynomials, _ = np.linalg.qr(np.vander(times, increasing=True).astype(float))
        filters = np.vstack([this_frame, polynomials.T[1:]])
        return np.kron(filters, np.eye(columns))[: self.size]
