"""Learns a projection: linear discriminant analysis (LDA), and then the rotation that suits diagonal Gaussians (MLLT).

The classes are the values of the variable's parents that the path decides. Silence has no say, as in Kaldi.
"""

from collections.abc import Iterator

import numpy as np

from dbnasr.corpus.lexicon import GARBAGE, SILENCES
from dbnasr.engine.frames import spliced
from dbnasr.engine.ignored import ignored_frames
from dbnasr.features.features import Features
from dbnasr.graph.indexing import expand
from dbnasr.model.inventory import Inventory
from dbnasr.model.variable import Ref
from dbnasr.training.frame_alignment import FrameAlignment
from dbnasr.training.trees import add_rows

LDA_FRAMES, MLLT_FRAMES = 2_000_000, 600_000  # at most
RIDGE = 1e-4  # added to the variance within classes, as a share of each column's whole variance
PRIOR = 10.0  # frames of the pooled covariance that each class gets
ITERATIONS = 40


def learn_projection(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, size: int
) -> np.ndarray | None:
    """[size, spliced columns], or None if there are too few frames to tell."""
    from scipy.linalg import eigh

    numbers: dict[int, int] = {}

    def labelled(most_frames: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for utterances in alignment.chunks(features, most_frames):
            frames, codes = _frames(inventory, features, alignment, name, utterances)
            kinds, own = np.unique(codes, return_inverse=True)
            if len(frames):
                yield frames, np.array([numbers.setdefault(code, len(numbers)) for code in kinds.tolist()])[own]

    centre, scatter, sums = None, np.zeros(()), np.zeros((0, 0))
    for frames, classes in labelled(LDA_FRAMES):
        centre = frames.mean(axis=0) if centre is None else centre
        rows = np.hstack([np.ones((len(frames), 1), np.float32), frames - centre])
        sums = np.pad(sums, ((0, len(numbers) - len(sums)), (0, rows.shape[1] - sums.shape[1])))
        add_rows(sums, classes, rows)
        scatter = scatter + (rows.T @ rows)[1:, 1:].astype(float)
    if centre is None or (count := sums[:, 0].sum()) < 2 * (len(centre) + len(sums)):
        return None
    mean, explained = sums[:, 1:].sum(axis=0) / count, (sums[:, 1:] / sums[:, :1]).T @ sums[:, 1:]
    between, within = explained / count - np.outer(mean, mean), (scatter - explained) / count
    variances = np.diag(between + within)
    ridge = np.diag(RIDGE * np.where(variances > 0, variances, 1))
    projection = eigh(between, within + ridge)[1].T[::-1][:size]
    projection *= np.sign(projection.sum(axis=1, keepdims=True))  # An eigenvector's sign is LAPACK's whim.

    parts = [
        ((frames - centre) @ projection.T.astype(np.float32), classes) for frames, classes in labelled(MLLT_FRAMES)
    ]
    return rotation(*map(np.concatenate, zip(*parts, strict=True))) @ projection if parts else projection


def rotation(frames: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The matrix of determinant 1 under which a diagonal Gaussian for each class fits best (Gales, 1999)."""
    size, sizes = frames.shape[1], np.bincount(classes)
    members = [own for own in np.split(np.argsort(classes, kind="stable"), np.cumsum(sizes)[:-1]) if len(own)]
    scatters = np.array([(own := frames[rows] - frames[rows].mean(axis=0)).T @ own for rows in members], float)
    counts, pooled = sizes[sizes > 0] + PRIOR, scatters.sum(axis=0) / len(frames) + RIDGE * np.eye(size)
    scatters, matrix = (scatters + PRIOR * pooled).reshape(len(counts), -1), np.eye(size)
    for _ in range(ITERATIONS):
        variances = scatters @ (matrix[:, :, None] * matrix[:, None, :]).reshape(size, -1).T / counts[:, None]
        for row, inverse in enumerate(np.linalg.inv(((1 / variances).T @ scatters).reshape(size, size, size))):
            cofactors = np.linalg.inv(matrix)[:, row]
            matrix[row] = inverse @ cofactors * np.sqrt(counts.sum() / (cofactors @ inverse @ cofactors))
    return matrix / np.exp(np.linalg.slogdet(matrix)[1] / size)


def _frames(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, utterances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spliced frames of speech that show the variable, and a code for the class of each."""
    topology, rows = inventory.topology, expand(features.offsets, utterances)[1]
    first, values = next(iter(topology.chains)), {}
    for chain, labels in alignment.labels.items():
        values[Ref(chain)] = labels[rows, 0].astype(np.int64)
    for other, classes in inventory.classes.items():
        values[Ref(other)] = classes.values[values[Ref(topology.chain_of(other))]]
    for other, tree in inventory.trees.items():
        chain = topology.chain_of(other)
        values[Ref(other)] = tree.leaves(values[Ref(chain)], alignment.labels[chain][rows, 1:])
    decided = values.keys() & topology.axes[name]
    codes = inventory.rows(name, values) if decided else values[Ref(first)]
    frames = spliced(topology, features, name, rows)
    quiet = [state for unit in (*SILENCES, GARBAGE) for state in inventory.states[first].get(unit, ())]
    kept = ~np.isin(values[Ref(first)], quiet) & ~np.isnan(frames).any(axis=1)
    if (ignored := ignored_frames(topology, features, name, utterances)) is not None:
        kept &= ~ignored
    return frames[kept], codes[kept]
