"""k-means codebooks, through which a discrete variable observes a stream."""

import itertools

import numpy as np

ITERATIONS = 15
RESTARTS = 5
CLUSTERED_POINTS = 2000
CHUNK = 1024  # frames whose distances stay in the cache


def learn_prototypes(points: np.ndarray, sizes: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """[product of sizes, columns]. Each size gets an equal share of the columns and a k-means of its own."""
    shares = np.split(points, len(sizes), axis=1)
    factors = [_k_means(share, size, random) for share, size in zip(shares, sizes, strict=True)]
    return np.array([np.concatenate(parts) for parts in itertools.product(*factors)])


def cluster_centres(points: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """[size, columns] the best of several k-means on a sample of the points."""
    sample = points[random.permutation(len(points))[: max(CLUSTERED_POINTS, 20 * size)]]

    def distortion(centres: np.ndarray) -> float:
        return float(((sample - centres[nearest(sample, centres)]) ** 2).sum())

    return min((_k_means(sample, size, random) for _ in range(RESTARTS)), key=distortion)


def nearest(points: np.ndarray, prototypes: np.ndarray) -> np.ndarray:
    """The index of the prototype nearest to each point."""
    half_norms = 0.5 * (prototypes**2).sum(axis=1)
    codes = np.empty(len(points), np.int32)
    for first in range(0, len(points), CHUNK):
        closeness = points[first : first + CHUNK] @ prototypes.T
        closeness -= half_norms
        codes[first : first + CHUNK] = closeness.argmax(axis=1)
    return codes


def _k_means(points: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """Prototypes in rising order of their first column."""
    distinct = np.unique(points, axis=0)
    if len(distinct) <= size:  # Spare prototypes repeat the last, and are never the nearest.
        return distinct[np.minimum(np.arange(size), len(distinct) - 1)]
    if points.shape[1] == 1:
        quantiles = (np.arange(size) + 0.5) * len(distinct) / size
        seeds = distinct[quantiles.astype(int)]
    else:
        seeds = _spread_seeds(distinct, size, random)
    centre = np.median(points, axis=0)
    prototypes = seeds - centre
    centred = (points - centre).astype(np.float32)
    for _ in range(ITERATIONS):  # Lloyd's algorithm. SciPy's takes three times as long, in float64.
        codes = nearest(centred, prototypes.astype(np.float32))
        counts = np.bincount(codes, minlength=size)[:, None]
        sums = np.stack([np.bincount(codes, column, size) for column in centred.T], axis=1)
        np.divide(sums, counts, out=prototypes, where=counts > 0)
    prototypes += centre
    return prototypes[np.argsort(prototypes[:, 0], kind="stable")]


def _spread_seeds(points: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """k-means++ on a part of the points. SciPy's takes time in the square of `size`."""
    points = points[random.permutation(len(points))[: max(CLUSTERED_POINTS, 20 * size)]]
    chosen = [0]
    distances = np.full(len(points), np.inf)  # squared, to the nearest seed so far
    while len(chosen) < size:
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(random.choice(len(points), p=distances / distances.sum())))
    return points[chosen]
