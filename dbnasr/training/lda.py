"""Learns a projection: linear discriminant analysis (LDA), and then MLLT, the rotation that suits diagonal Gaussians.

MLLT is also known as a global semi-tied covariance. The classes are the values of those of the variable's parents that
the path decides. Silence has no say, as in Kaldi.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dbnasr.data.words.lexicon import GARBAGE, SILENCES
from dbnasr.engine.frames import spliced
from dbnasr.engine.ignored import ignored_frames
from dbnasr.features.features import Features
from dbnasr.graph.indexing import expand
from dbnasr.model.inventory import Inventory
from dbnasr.model.variable import Ref
from dbnasr.training.frame_alignment import FrameAlignment
from dbnasr.training.trees import add_rows

MAX_LDA_FRAMES = 2_000_000
MAX_MLLT_FRAMES = 600_000
RIDGE = 1e-4  # added to the variance within classes, as a share of each column's whole variance
MLLT_PRIOR = 10.0  # frames of the pooled covariance that each class gets
MLLT_ITERATIONS = 40

Chunk = tuple[np.ndarray, np.ndarray]  # spliced frames [frames, columns], and the number of each one's class


def learn_projection(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, size: int
) -> np.ndarray | None:
    """[size, spliced columns] for one Gaussian variable, or None if there are too few frames to tell."""
    class_numbers: dict[int, int] = {}  # by the row of the variable's parameters, in order of appearance

    def chunks(max_frames: int) -> Iterator[Chunk]:
        for utterances in alignment.chunks(features, max_frames):
            frames, rows = _speech_frames(inventory, features, alignment, name, utterances)
            if not len(frames):
                continue
            distinct_rows, row_of_frame = np.unique(rows, return_inverse=True)
            numbers = [class_numbers.setdefault(row, len(class_numbers)) for row in distinct_rows.tolist()]
            yield frames, np.array(numbers)[row_of_frame]

    covariances = _class_covariances(chunks(MAX_LDA_FRAMES))
    if covariances is None:
        return None
    centre, between, within = covariances
    projection = _discriminants(between, within)[:size]

    projected = []
    classes = []
    for frames, frame_classes in chunks(MAX_MLLT_FRAMES):
        projected.append((frames - centre) @ projection.T.astype(np.float32))
        classes.append(frame_classes)
    if not projected:
        return projection
    return mllt(np.concatenate(projected), np.concatenate(classes)) @ projection


def _class_covariances(chunks: Iterable[Chunk]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """A rough centre of the frames, and their covariances between and within classes. None if the frames are few."""
    centre = None  # Subtracting it keeps the precision of float32.
    scatter = np.zeros(())
    class_sums = np.zeros((0, 0))  # [classes, 1 + columns] the count, and then the sum of the frames
    for frames, classes in chunks:
        if centre is None:
            centre = frames.mean(axis=0)
        rows = np.hstack([np.ones((len(frames), 1), np.float32), frames - centre])
        new_classes = max(0, classes.max() + 1 - len(class_sums))
        class_sums = np.pad(class_sums, ((0, new_classes), (0, rows.shape[1] - class_sums.shape[1])))
        add_rows(class_sums, classes, rows)
        scatter = scatter + (rows.T @ rows)[1:, 1:].astype(float)
    if centre is None:
        return None
    counts = class_sums[:, :1]
    sums = class_sums[:, 1:]
    total = counts.sum()
    if total < 2 * (len(centre) + len(counts)):
        return None
    mean = sums.sum(axis=0) / total
    scatter_of_class_means = (sums / counts).T @ sums
    between = scatter_of_class_means / total - np.outer(mean, mean)
    within = (scatter - scatter_of_class_means) / total
    return centre, between, within


def _discriminants(between: np.ndarray, within: np.ndarray) -> np.ndarray:
    """[columns, columns] LDA's directions as rows, the best first."""
    from scipy.linalg import eigh

    variances = np.diag(between + within)
    ridge = np.diag(RIDGE * np.where(variances > 0, variances, 1))
    _, eigenvectors = eigh(between, within + ridge)
    directions = eigenvectors.T[::-1]
    directions *= np.sign(directions.sum(axis=1, keepdims=True))  # LAPACK may return either sign.
    return directions


def mllt(frames: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The matrix of determinant 1 under which a diagonal Gaussian for each class fits best (Gales, 1999)."""
    size = frames.shape[1]
    class_sizes = np.bincount(classes)
    class_scatters = []
    for members in np.split(np.argsort(classes, kind="stable"), np.cumsum(class_sizes)[:-1]):
        if len(members):
            centred = frames[members] - frames[members].mean(axis=0)
            class_scatters.append(centred.T @ centred)
    scatters = np.array(class_scatters, float)
    pooled = scatters.sum(axis=0) / len(frames) + RIDGE * np.eye(size)
    counts = class_sizes[class_sizes > 0] + MLLT_PRIOR
    scatters = (scatters + MLLT_PRIOR * pooled).reshape(len(counts), -1)  # [classes, size × size]

    matrix = np.eye(size)
    for _ in range(MLLT_ITERATIONS):
        outer_products = (matrix[:, :, None] * matrix[:, None, :]).reshape(size, -1)
        variances = scatters @ outer_products.T / counts[:, None]  # [classes, size] under the present matrix
        weighted_scatters = ((1 / variances).T @ scatters).reshape(size, size, size)  # Gales's G, for each row
        for row, inverse in enumerate(np.linalg.inv(weighted_scatters)):
            cofactors = np.linalg.inv(matrix)[:, row]
            matrix[row] = inverse @ cofactors * np.sqrt(counts.sum() / (cofactors @ inverse @ cofactors))
    log_determinant = np.linalg.slogdet(matrix)[1]
    return matrix / np.exp(log_determinant / size)


def _speech_frames(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, utterances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spliced frames of speech in which the variable is observed, and the row of its parameters for each."""
    topology = inventory.topology
    _, frame_numbers = expand(features.offsets, utterances)
    values = alignment.values(inventory, frame_numbers)
    states = values[Ref(topology.first_chain)]
    has_aligned_parent = any(parent in values for parent in topology.axes[name])
    rows = inventory.rows(name, values) if has_aligned_parent else states

    frames = spliced(topology, features, name, frame_numbers)
    fillers = inventory.states_of(topology.first_chain, (*SILENCES, GARBAGE))
    kept = ~np.isin(states, fillers) & ~np.isnan(frames).any(axis=1)
    ignored = ignored_frames(topology, features, name, utterances)
    if ignored is not None:
        kept &= ~ignored
    return frames[kept], rows[kept]
