"""Mixtures whose components' log-densities are linear in products of the values, as matrix products.

    log p(v | c) = log Σ_m exp(Σ_f weights[c, m, f] v[i_f] v[j_f] + ½ Σ_r (projections[c, m, r] · v)²)

The projections are the low-rank term that a hidden Gaussian parent leaves behind; otherwise there are none.
Work goes a tile of LANES frames at a time, so that products, scores and their sum over m never leave the first cache.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, part, short_loops
from dbnasr.kernels.lanes import LANES, Lanes, exp, load, log, prefetch, store, total, zeros

TILES = 16  # summed in float32 before the sum is added to a float64
FEW_FRAMES = 3 * LANES  # of a context in a batch: they are added one by one, each to the few components that it has
BLOCK = 256  # components that are scored for all frames before the next: cache blocking
NEGLIGIBLE = 1e-6  # an occupancy that adds no statistics


class Mixtures(NamedTuple):
    pairs: np.ndarray  # uint32 [products, 2]
    weights: np.ndarray  # float32 [contexts, components, products]
    projections: np.ndarray  # float32 [contexts, components, rank, values]
    sizes: np.ndarray  # uint32 [contexts] the components that it has; the rest are padding


class Selection(NamedTuple):
    """Which contexts are wanted at which frames."""

    frames: np.ndarray  # uint32 [chosen], rising
    bounds: np.ndarray  # int64 [runs + 1] into `frames`
    needs: np.ndarray  # bool [runs, selected contexts]
    contexts: np.ndarray  # uint32 [selected contexts], which are the rows of scores and of occupancy


class _Work(NamedTuple):
    """A mixture's tables with a row for each component, and room for a tile: float32 [rows, LANES]."""

    pairs: np.ndarray
    weights: np.ndarray
    projections: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray  # uint32: the components to score, and three more
    owners: np.ndarray  # uint32: the selected contexts that they belong to, each once
    values: np.ndarray
    products: np.ndarray
    scores: np.ndarray
    components: int
    rank: int


def add_scores(mixtures: Mixtures, values: np.ndarray, selection: Selection, exponent: float, out: np.ndarray) -> None:
    """out[c, t] += exponent × log p(values[:, t] | c). Both are float32, with frames along their rows."""
    _add_scores(_work(mixtures, len(selection.contexts)), values, selection, float(exponent), out)


def add_moments(
    mixtures: Mixtures,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[c, m, (i, j)] += Σ_t occupancy[c, t] P(m | c, t) v[i, t] v[j, t], in float64, for each of the pairs."""
    visited, occupancy = np.empty(len(selection.frames) + 1, np.uint32), np.ascontiguousarray(occupancy, np.float32)
    shares, products = _room(mixtures.weights.shape[1], TILES), _room(len(pairs) + 3, TILES)
    _add_moments(_work(mixtures, 1), values, selection, occupancy, pairs, visited, shares, products, out)


def expected_weights(
    mixtures: Mixtures, values: np.ndarray, selection: Selection, occupancy: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """float32 [frames, entries]: Σ_c Σ_m occupancy[c, t] P(m | c, t) table[c × components + m]."""
    visited, occupancy = np.empty(len(selection.frames) + 1, np.uint32), np.ascontiguousarray(occupancy, np.float32)
    out = np.zeros((values.shape[1], table.shape[1]), np.float32)
    _add_expected(_work(mixtures, 1), values, selection, occupancy, table, visited, out)
    return out


def open_band(shape: tuple[int, int], bounds: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """Scores [contexts, frames] that are 0 where a run needs a context, and -inf elsewhere."""
    scores = np.full(shape, -np.inf, np.float32)
    _clear(scores, bounds, needs)
    return scores


def _work(mixtures: Mixtures, contexts: int) -> _Work:
    pairs, weights, projections, sizes = mixtures
    (_, components, rank, width), rows = (
        projections.shape,
        min(contexts * weights.shape[1], BLOCK + weights.shape[1]) + 3,
    )
    tables = pairs, weights.reshape(-1, len(pairs)), projections.reshape(-1, width), sizes
    lists = np.zeros(rows, np.uint32), np.zeros(contexts, np.uint32)
    return _Work(*tables, *lists, _room(width), _room(len(pairs)), _room(rows), components, rank)


def _room(rows: int, tiles: int = 1) -> np.ndarray:
    """Zeros that start on a cache line."""
    room = np.zeros((rows * tiles + 1) * LANES, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: rows * tiles * LANES].reshape(rows, -1)


@kernel
def _clear(scores: np.ndarray, bounds: np.ndarray, needs: np.ndarray) -> None:
    short_loops()
    for run in range(len(needs)):
        for context in range(needs.shape[1]):
            for frame in range(bounds[run], bounds[run + 1] if needs[run, context] else 0):
                scores[context, np.uint64(frame)] = 0


@kernel
def _add_scores(work: _Work, values: np.ndarray, selection: Selection, exponent: float, out: np.ndarray) -> None:
    short_loops()
    frames, bounds, needs, contexts = selection
    scores = work.scores
    run, following = 0, 0
    while run < len(needs):
        wanted, owners = np.int64(0), 0
        while following < needs.shape[1] and wanted < BLOCK and bounds[run] < bounds[run + 1]:
            if needs[run, following]:
                wanted, work.owners[owners], owners = _want(work, wanted, contexts[following]), following, owners + 1
            following += 1
        for first in range(bounds[run], bounds[run + 1] if owners else 0, LANES):
            count, end = min(LANES, bounds[run + 1] - first), np.int64(0)
            unbroken = _load_tile(work.values, values, frames, first, count)
            _score_tile(work, wanted)
            for owner in range(owners):
                context = work.owners[owner]
                row, end = end, end + np.int64(work.sizes[contexts[context]])
                score = load(scores, row, 0)
                if end > row + 1:
                    top, mass = _exponentiate(scores, row, end)
                    score = top + log(mass)
                prefetch(out, context, frames[first] + 2 * LANES)
                if unbroken:
                    store(out, context, frames[first], load(out, context, frames[first]) + exponent * score)
                else:
                    store(scores, row, 0, exponent * score)
                    for lane in range(count):
                        out[context, frames[np.uint64(first + lane)]] += scores[np.uint64(row), lane]
        if following == needs.shape[1] or bounds[run] == bounds[run + 1]:
            run, following = run + 1, 0


@kernel
def _add_moments(
    work: _Work,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    pairs: np.ndarray,
    visited: np.ndarray,
    shares: np.ndarray,
    products: np.ndarray,
    result: np.ndarray,
) -> None:
    short_loops()
    for context, whole in enumerate(selection.contexts):
        components, end, column = _want(work, np.int64(0), whole), _visit(selection, occupancy, context, visited), 0
        for first in range(0, end, LANES):
            count = min(LANES, end - first)
            _load_tile(work.values, values, visited, first, count)
            store(shares, 0, column, 0.0)
            for lane in range(count):
                shares[0, np.uint64(column + lane)] = occupancy[context, visited[np.uint64(first + lane)]]
            if components > 1:  # A lone Gaussian takes the whole occupancy, whatever its score.
                _score_tile(work, components)
                _, mass = _exponentiate(work.scores, np.int64(0), components)
                scale = load(shares, 0, column) / mass
                for m in range(components):
                    store(shares, m, column, scale * load(work.scores, m, 0))
            _multiply(work.values, pairs, products, column)
            column += LANES
            if end <= FEW_FRAMES:
                _add_sparse(shares, components, products, count, result, whole)
                column = 0
            elif column == TILES * LANES or first + count == end:
                _sum_products(shares, components, products, column, result, whole)
                column = 0


@kernel
def _add_expected(
    work: _Work,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    table: np.ndarray,
    visited: np.ndarray,
    out: np.ndarray,
) -> None:
    for context, whole in enumerate(selection.contexts):
        components, end = _want(work, np.int64(0), whole), _visit(selection, occupancy, context, visited)
        for first in range(0, end, LANES):
            count = min(LANES, end - first)
            _load_tile(work.values, values, visited, first, count)
            _score_tile(work, components)
            _, mass = _exponentiate(work.scores, np.int64(0), components)
            for m in range(components):
                store(work.scores, m, 0, load(work.scores, m, 0) / mass)
                for lane in range(count):
                    frame = visited[first + lane]
                    share = work.scores[m, lane] * occupancy[context, frame]
                    for entry in range(table.shape[1] if share > NEGLIGIBLE else 0):
                        out[frame, entry] += share * table[work.rows[m], entry]


@inline
def _want(work: _Work, wanted: int, context: int) -> int:
    """Add a context's components to the first `wanted` rows, and return their new count."""
    for m in range(work.sizes[context]):
        work.rows[wanted + np.int64(m)] = context * work.components + m
    return wanted + np.int64(work.sizes[context])


@part
def _visit(selection: Selection, occupancy: np.ndarray, context: int, visited: np.ndarray) -> int:
    """List the frames at which a context has some occupancy, and return their count."""
    short_loops()
    frames, bounds, needs, _ = selection
    count = 0
    for run in range(len(needs)):
        for first in range(bounds[run], bounds[run + 1] if needs[run, context] else 0, LANES):
            end = min(first + LANES, bounds[run + 1])
            if frames[end - 1] - frames[first] == LANES - 1 and total(load(occupancy, context, frames[first])) == 0:
                continue
            for index in range(np.uint32(first), np.uint32(end)):
                visited[np.uint64(count)] = frames[index]
                count += occupancy[context, frames[index]] > NEGLIGIBLE
    return count


@part
def _load_tile(tile: np.ndarray, values: np.ndarray, frames: np.ndarray, first: int, count: int) -> bool:
    """Fill the tile with `count` of the frames. Return whether they are a whole, unbroken run."""
    unbroken = count == LANES and frames[first + count - 1] - frames[first] == LANES - 1
    for row in range(len(tile)):
        prefetch(values, row, frames[first] + 2 * LANES)
        if unbroken:
            store(tile, row, 0, load(values, row, frames[first]))
        else:
            for lane in range(LANES):
                tile[row, lane] = values[row, frames[np.uint64(first + min(lane, count - 1))]]
    return unbroken


@part
def _score_tile(work: _Work, wanted: int) -> None:
    """Score the tile's frames for the first `wanted` rows, four at a time."""
    pairs, weights, projections, _, rows, _, tile, products, scores, _, rank = work
    _multiply(tile, pairs, products, np.int64(0))
    for row in range(0, wanted, 4):
        chosen = np.uint64(rows[row]), np.uint64(rows[row + 1]), np.uint64(rows[row + 2]), np.uint64(rows[row + 3])
        a, b, c, d = _four_rows(weights, chosen, np.uint64(1), np.uint64(0), products)
        for r in range(rank):
            p, q, s, t = _four_rows(projections, chosen, np.uint64(rank), np.uint64(r), tile)
            a, b, c, d = a + 0.5 * p * p, b + 0.5 * q * q, c + 0.5 * s * s, d + 0.5 * t * t
        store(scores, row, 0, a)
        store(scores, row + 1, 0, b)
        store(scores, row + 2, 0, c)
        store(scores, row + 3, 0, d)


@inline
def _four_rows(table: np.ndarray, rows: tuple, step: int, offset: int, tile: np.ndarray) -> tuple[Lanes, ...]:
    """table[rows × step + offset] @ tile"""
    a = b = c = d = zeros()
    for f in range(table.shape[1]):
        column = load(tile, 0, f * LANES)  # row f, without reading the stride
        a += table[rows[0] * step + offset, f] * column
        b += table[rows[1] * step + offset, f] * column
        c += table[rows[2] * step + offset, f] * column
        d += table[rows[3] * step + offset, f] * column
    return a, b, c, d


@inline
def _multiply(tile: np.ndarray, pairs: np.ndarray, products: np.ndarray, column: int) -> None:
    for f in range(len(pairs)):
        store(products, f, column, load(tile, pairs[f, 0], 0) * load(tile, pairs[f, 1], 0))


@inline
def _exponentiate(scores: np.ndarray, first: int, end: int) -> tuple[Lanes, Lanes]:
    """Turn some rows into exp(score - top), with top their maximum. Return it and their sum."""
    top, mass = load(scores, first, 0), zeros()
    for row in range(first + 1, end):
        top = max(top, load(scores, row, 0))
    for row in range(first, end):
        share = exp(load(scores, row, 0) - top)
        store(scores, row, 0, share)
        mass += share
    return top, mass


@part
def _add_sparse(
    shares: np.ndarray, components: int, products: np.ndarray, count: int, result: np.ndarray, context: int
) -> None:
    """As `_sum_products`, for the first columns of one tile. The last row of `products` is room for one column."""
    short = min(result.shape[2], products.shape[1])
    for lane in range(count):
        for start in range(0, result.shape[2], short):
            own, width = products[-1], min(short, result.shape[2] - start)
            for f in range(width):
                own[f] = products[np.uint64(start + f), lane]
            for m in range(components):
                share, row = shares[m, lane], result[context, m, start:]
                for f in range(width if share > NEGLIGIBLE else 0):
                    row[f] += share * own[f]


@part
def _sum_products(
    shares: np.ndarray, components: int, products: np.ndarray, columns: int, result: np.ndarray, context: int
) -> None:
    """result[context] += shares @ products.T, over their first components and columns."""
    short_loops()
    for f in range(0, result.shape[2], 4):
        for m in range(components):
            a = b = c = d = zeros()
            for column in range(0, columns, LANES):
                share = load(shares, m, column)
                a, b = a + share * load(products, f, column), b + share * load(products, f + 1, column)
                c, d = c + share * load(products, f + 2, column), d + share * load(products, f + 3, column)
            sums = total(a), total(b), total(c), total(d)
            for k in range(min(4, result.shape[2] - f)):
                result[context, m, np.uint64(f + k)] += sums[k]
