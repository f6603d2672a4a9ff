"""Learns a projection: linear discriminant analysis (LDA), and then MLLT, the rotation that suits diagonal Gaussians.

MLLT is also known as a global semi-tied covariance. The classes are the values of those of the variable's parents that
the path decides. Silence has no say, as in Kaldi.

A pretrained network's stream has a thousand columns or more, so memory is budgeted: frames are read in blocks of a
fixed number of values, and MLLT takes only as many frames and classes as fit. What remains is a few square matrices of
the spliced columns, and each class's sum.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dbnasr.data.words.lexicon import GARBAGE, SILENCES
from dbnasr.engine.ignored import ignored_frames
from dbnasr.engine.streams import spliced
from dbnasr.features.features import Features
from dbnasr.graph.indexing import add_rows, expand
from dbnasr.model.inventory import Inventory
from dbnasr.model.variable import Ref
from dbnasr.training.frame_alignment import FrameAlignment

MAX_LDA_FRAMES = 2_000_000
MAX_MLLT_FRAMES = 600_000
RIDGE = 1e-4  # added to the variance within classes, as a share of each column's whole variance
MLLT_PRIOR = 10.0  # frames of the pooled covariance that each class gets
MLLT_ITERATIONS = 40

# The budget, in values.
BLOCK_VALUES = 1 << 22  # of the spliced frames, or the classes' sums, that are worked on at a time
MAX_MLLT_FRAME_VALUES = 24_000_000  # of the projected frames
MAX_MLLT_CLASS_VALUES = 1 << 25  # of the classes' covariances

Chunk = tuple[np.ndarray, np.ndarray]  # spliced frames [frames, columns], and the number of each one's class


def learn_projection(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, size: int
) -> np.ndarray | None:
    """[size, spliced columns] for one Gaussian variable, or None if there are too few frames to tell."""
    class_numbers: dict[int, int] = {}  # by the row of the variable's parameters, in order of appearance

    def chunks(max_frames: int) -> Iterator[Chunk]:
        for utterances in alignment.chunks(features, max_frames):
            for frames, rows in _speech_frames(inventory, features, alignment, name, utterances):
                distinct_rows, row_of_frame = np.unique(rows, return_inverse=True)
                numbers = [class_numbers.setdefault(row, len(class_numbers)) for row in distinct_rows.tolist()]
                yield frames, np.array(numbers)[row_of_frame]

    discriminants = _lda(chunks(MAX_LDA_FRAMES), size)
    if discriminants is None:
        return None
    centre, projection = discriminants

    projected = []
    classes = []
    for frames, frame_classes in chunks(min(MAX_MLLT_FRAMES, MAX_MLLT_FRAME_VALUES // size)):
        projected.append((frames - centre) @ projection.T.astype(np.float32))
        classes.append(frame_classes)
    if not projected:
        return projection
    return mllt(np.concatenate(projected), np.concatenate(classes)) @ projection


def _lda(chunks: Iterable[Chunk], size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A rough centre of the frames, and [size, columns] LDA's best directions. None if the frames are few."""
    from scipy.linalg import eigh

    covariances = _class_covariances(chunks)
    if covariances is None:
        return None
    centre, between, within = covariances
    variances = np.diag(between) + np.diag(within)
    within[np.diag_indices_from(within)] += RIDGE * np.where(variances > 0, variances, 1)
    _, eigenvectors = eigh(between, within, overwrite_a=True, overwrite_b=True)
    directions = eigenvectors.T[::-1][:size]
    signs = np.sign(directions.sum(axis=1, keepdims=True))  # LAPACK may return either sign.
    return centre, directions * signs


def _class_covariances(chunks: Iterable[Chunk]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """A rough centre of the frames, and their covariances between and within classes. None if the frames are few.

    The covariances are in Fortran's order, in which LAPACK needs no copy of them.
    """
    centre = None  # Subtracting it keeps the precision of float32.
    scatter = np.zeros(())
    class_sums = np.zeros((0, 0))  # [classes, 1 + columns] the count, and then the sum of the frames
    for frames, classes in chunks:
        if centre is None:
            centre = frames.mean(axis=0)
            scatter = np.zeros((len(centre), len(centre)))
        rows = np.hstack([np.ones((len(frames), 1), np.float32), frames - centre])
        new_classes = classes.max() + 1 - len(class_sums)
        if new_classes > 0:
            class_sums = np.pad(class_sums, ((0, new_classes), (0, rows.shape[1] - class_sums.shape[1])))
        add_rows(class_sums, classes, rows)
        scatter += (rows.T @ rows)[1:, 1:]
    if centre is None:
        return None
    counts = class_sums[:, :1]
    sums = class_sums[:, 1:]
    total = counts.sum()
    if total < 2 * (len(centre) + len(counts)):
        return None
    mean = sums.sum(axis=0) / total
    between = np.zeros(scatter.shape, order="F")  # at first the scatter of the classes' means
    block_length = max(1, BLOCK_VALUES // len(centre))
    for first in range(0, len(sums), block_length):
        block = slice(first, first + block_length)
        between += (sums[block] / counts[block]).T @ sums[block]
    within = np.subtract(scatter, between, order="F")
    within /= total
    between /= total
    between -= np.outer(mean, mean, out=scatter)
    return centre, between, within


def mllt(frames: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The matrix of determinant 1 under which a diagonal Gaussian for each class fits best (Gales, 1999)."""
    size = frames.shape[1]
    frames, classes = _of_largest_classes(frames, classes, max(1, MAX_MLLT_CLASS_VALUES // size**2))
    class_sizes = np.bincount(classes)
    class_scatters = []
    for members in np.split(np.argsort(classes, kind="stable"), np.cumsum(class_sizes)[:-1]):
        if len(members):
            centred = frames[members] - frames[members].mean(axis=0)
            class_scatters.append(centred.T @ centred)
    scatters = np.array(class_scatters, float)
    pooled = scatters.sum(axis=0) / len(frames) + RIDGE * np.eye(size)
    counts = class_sizes[class_sizes > 0] + MLLT_PRIOR
    scatters += MLLT_PRIOR * pooled
    scatters = scatters.reshape(len(counts), -1)  # [classes, size × size]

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


def _of_largest_classes(frames: np.ndarray, classes: np.ndarray, max_classes: int) -> Chunk:
    """The frames and the classes, less those of the smallest classes if there are too many."""
    class_sizes = np.bincount(classes)
    if np.count_nonzero(class_sizes) <= max_classes:
        return frames, classes
    kept = np.isin(classes, np.argsort(-class_sizes, kind="stable")[:max_classes])
    return frames[kept], classes[kept]


def _speech_frames(
    inventory: Inventory, features: Features, alignment: FrameAlignment, name: str, utterances: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In blocks: the spliced frames of speech in which the variable is observed, and the row of its parameters."""
    topology = inventory.topology
    _, frame_numbers = expand(features.offsets, utterances)
    values = alignment.values(inventory, frame_numbers)
    states = values[Ref(topology.first_chain)]
    has_aligned_parent = any(parent in values for parent in topology.axes[name])
    rows = inventory.rows(name, values) if has_aligned_parent else states

    fillers = inventory.states_of(topology.first_chain, (*SILENCES, GARBAGE))
    is_speech = ~np.isin(states, fillers)
    ignored = ignored_frames(topology, features, name, utterances)
    if ignored is not None:
        is_speech &= ~ignored

    columns = spliced(topology, features, name, frame_numbers[:1]).shape[1]
    block_length = max(1, BLOCK_VALUES // columns)
    for first in range(0, len(frame_numbers), block_length):
        block = slice(first, first + block_length)
        frames = spliced(topology, features, name, frame_numbers[block])
        kept = is_speech[block] & ~np.isnan(frames).any(axis=1)
        if kept.any():
            yield frames[kept], rows[block][kept]
