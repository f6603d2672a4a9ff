"""Scores and statistics of Gaussian mixtures, whose components' log-densities are linear in products of the values.

    log p(v | pdf) = log Σ_m exp(Σ_f weights[pdf, m, f] v[i_f] v[j_f] + ½ Σ_r (projections[pdf, m, r] · v)²)

Here m is a component, and f is a product of two values. The projections are the low-rank term that a hidden Gaussian
parent leaves behind; otherwise there are none. `engine/gaussian_set.py` derives this form.

Work goes a `tile` of LANES frames at a time, so that products, scores and their sum over m never leave the first cache.
The inner loops fill four vectors at once, to keep the processor's multipliers busy. Indices are cast to unsigned types
where numba would otherwise test them for being negative.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, part, short_loops
from dbnasr.kernels.lanes import LANES, Lanes, aligned_zeros, exp, load, log, prefetch, store, total, zeros

TILES = 16  # summed in float32 before the sum is added to a float64
FEW_FRAMES = 3 * LANES  # of a pdf in a batch: they are added one by one, each to the few components that it occupies
BLOCK = 256  # components that are scored for all frames before the next: cache blocking
NEGLIGIBLE = 1e-6  # an occupancy that adds no statistics

_SPARE_ROWS = 3  # Loops that take four rows at a time may run so far past the last.


class Mixtures(NamedTuple):
    """A mixture for each pdf."""

    pairs: np.ndarray  # uint32 [products, 2] the two values of each product
    weights: np.ndarray  # float32 [pdfs, components, products]
    projections: np.ndarray  # float32 [pdfs, components, rank, values]
    sizes: np.ndarray  # uint32 [pdfs] the components that it has; the rest are padding


class Selection(NamedTuple):
    """Which pdfs are wanted at which frames. Scores and occupancies have a row for each selected pdf."""

    frames: np.ndarray  # uint32 [chosen frames], rising
    bounds: np.ndarray  # int64 [runs + 1] into `frames`
    active: np.ndarray  # bool [runs, selected pdfs]
    pdfs: np.ndarray  # uint32 [selected pdfs] each one's number in the `Mixtures`


class _Work(NamedTuple):
    """The mixtures' tables with a row for each component, and the work arrays of one block and one tile."""

    pairs: np.ndarray
    weights: np.ndarray  # float32 [pdfs × components, products]
    projections: np.ndarray  # float32 [pdfs × components × rank, values]
    sizes: np.ndarray
    block_components: np.ndarray  # uint32: the components to score, as rows of `weights`
    block_pdfs: np.ndarray  # uint32: the selected pdfs that they belong to, each once
    tile: np.ndarray  # float32 [values, LANES]
    products: np.ndarray  # float32 [products, LANES]
    scores: np.ndarray  # float32 [the block's components, LANES]
    components: int  # of a pdf, with its padding
    rank: int


def add_scores(mixtures: Mixtures, values: np.ndarray, selection: Selection, exponent: float, out: np.ndarray) -> None:
    """out[pdf, t] += exponent × log p(values[:, t] | pdf). Both are float32, with frames along their rows."""
    work = _work_for(mixtures, len(selection.pdfs))
    _add_scores(work, values, selection, float(exponent), out)


def add_moments(
    mixtures: Mixtures,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[pdf, m, (i, j)] += Σ_t occupancy[pdf, t] P(m | pdf, t) v[i, t] v[j, t], in float64, for each of the pairs."""
    occupancy = np.ascontiguousarray(occupancy, np.float32)
    occupied_frames = np.empty(len(selection.frames) + 1, np.uint32)
    shares = aligned_zeros(mixtures.weights.shape[1], TILES)
    products = aligned_zeros(len(pairs) + _SPARE_ROWS, TILES)
    _add_moments(_work_for(mixtures, 1), values, selection, occupancy, pairs, occupied_frames, shares, products, out)


def expected_weights(
    mixtures: Mixtures, values: np.ndarray, selection: Selection, occupancy: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """float32 [frames, entries]: Σ_pdf Σ_m occupancy[pdf, t] P(m | pdf, t) table[pdf × components + m]."""
    occupancy = np.ascontiguousarray(occupancy, np.float32)
    occupied_frames = np.empty(len(selection.frames) + 1, np.uint32)
    out = np.zeros((values.shape[1], table.shape[1]), np.float32)
    _add_expected(_work_for(mixtures, 1), values, selection, occupancy, table, occupied_frames, out)
    return out


def open_band(shape: tuple[int, int], bounds: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Scores [pdfs, frames] that are 0 where a pdf is `active` [runs, pdfs], and -inf elsewhere."""
    scores = np.full(shape, -np.inf, np.float32)
    _zero_active(scores, bounds, active)
    return scores


def _work_for(mixtures: Mixtures, pdf_count: int) -> _Work:
    """With room for a block of up to so many pdfs."""
    _, components, rank, value_count = mixtures.projections.shape
    product_count = len(mixtures.pairs)
    block_rows = min(pdf_count * components, BLOCK + components) + _SPARE_ROWS
    return _Work(
        pairs=mixtures.pairs,
        weights=mixtures.weights.reshape(-1, product_count),
        projections=mixtures.projections.reshape(-1, value_count),
        sizes=mixtures.sizes,
        block_components=np.zeros(block_rows, np.uint32),
        block_pdfs=np.zeros(pdf_count, np.uint32),
        tile=aligned_zeros(value_count),
        products=aligned_zeros(product_count),
        scores=aligned_zeros(block_rows),
        components=components,
        rank=rank,
    )


@kernel
def _zero_active(scores: np.ndarray, bounds: np.ndarray, active: np.ndarray) -> None:
    short_loops()
    for run in range(len(active)):
        for pdf in range(active.shape[1]):
            if active[run, pdf]:
                for frame in range(bounds[run], bounds[run + 1]):
                    scores[pdf, np.uint64(frame)] = 0


@kernel
def _add_scores(work: _Work, values: np.ndarray, selection: Selection, exponent: float, out: np.ndarray) -> None:
    short_loops()
    frames, bounds, active, pdfs = selection
    scores = work.scores
    run = 0
    next_pdf = 0
    while run < len(active):
        # Gather the next block of the run's active pdfs.
        is_empty_run = bounds[run] == bounds[run + 1]
        component_count = np.int64(0)
        pdf_count = 0
        while next_pdf < len(pdfs) and component_count < BLOCK and not is_empty_run:
            if active[run, next_pdf]:
                component_count = _add_to_block(work, component_count, pdfs[next_pdf])
                work.block_pdfs[pdf_count] = next_pdf
                pdf_count += 1
            next_pdf += 1

        # Score it on each tile of the run.
        run_end = bounds[run + 1] if pdf_count else 0
        for first in range(bounds[run], run_end, LANES):
            frame_count = min(LANES, run_end - first)
            is_contiguous = _load_tile(work.tile, values, frames, first, frame_count)
            _score_tile(work, component_count)
            end_row = np.int64(0)
            for index in range(pdf_count):
                pdf = work.block_pdfs[index]
                first_row = end_row
                end_row = first_row + np.int64(work.sizes[pdfs[pdf]])
                score = load(scores, first_row, 0)
                if end_row > first_row + 1:
                    best, mass = _exponentiate(scores, first_row, end_row)
                    score = best + log(mass)
                prefetch(out, pdf, frames[first] + 2 * LANES)
                if is_contiguous:
                    store(out, pdf, frames[first], load(out, pdf, frames[first]) + exponent * score)
                else:
                    store(scores, first_row, 0, exponent * score)
                    for lane in range(frame_count):
                        out[pdf, frames[np.uint64(first + lane)]] += scores[np.uint64(first_row), lane]

        if next_pdf == len(pdfs) or is_empty_run:
            run += 1
            next_pdf = 0


@kernel
def _add_moments(
    work: _Work,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    pairs: np.ndarray,
    occupied_frames: np.ndarray,
    shares: np.ndarray,
    products: np.ndarray,
    result: np.ndarray,
) -> None:
    """Each component's `shares` of the occupancy, and the values' `products`, collect up to TILES tiles of one pdf."""
    short_loops()
    for selected, pdf in enumerate(selection.pdfs):
        components = _add_to_block(work, np.int64(0), pdf)
        occupied_count = _list_occupied(selection, occupancy, selected, occupied_frames)
        column = 0
        for first in range(0, occupied_count, LANES):
            frame_count = min(LANES, occupied_count - first)
            _load_tile(work.tile, values, occupied_frames, first, frame_count)
            store(shares, 0, column, 0.0)
            for lane in range(frame_count):
                shares[0, np.uint64(column + lane)] = occupancy[selected, occupied_frames[np.uint64(first + lane)]]
            if components > 1:  # A lone Gaussian takes the whole occupancy, whatever its score.
                _score_tile(work, components)
                _, mass = _exponentiate(work.scores, np.int64(0), components)
                scale = load(shares, 0, column) / mass
                for component in range(components):
                    store(shares, component, column, scale * load(work.scores, component, 0))
            _multiply_pairs(work.tile, pairs, products, column)
            column += LANES

            if occupied_count <= FEW_FRAMES:
                _add_frame_by_frame(shares, components, products, frame_count, result, pdf)
                column = 0
            elif column == TILES * LANES or first + frame_count == occupied_count:
                _add_matrix_product(shares, components, products, column, result, pdf)
                column = 0


@kernel
def _add_expected(
    work: _Work,
    values: np.ndarray,
    selection: Selection,
    occupancy: np.ndarray,
    table: np.ndarray,
    occupied_frames: np.ndarray,
    out: np.ndarray,
) -> None:
    for selected, pdf in enumerate(selection.pdfs):
        components = _add_to_block(work, np.int64(0), pdf)
        occupied_count = _list_occupied(selection, occupancy, selected, occupied_frames)
        for first in range(0, occupied_count, LANES):
            frame_count = min(LANES, occupied_count - first)
            _load_tile(work.tile, values, occupied_frames, first, frame_count)
            _score_tile(work, components)
            _, mass = _exponentiate(work.scores, np.int64(0), components)
            for component in range(components):
                store(work.scores, component, 0, load(work.scores, component, 0) / mass)
                for lane in range(frame_count):
                    frame = occupied_frames[first + lane]
                    share = work.scores[component, lane] * occupancy[selected, frame]
                    if share > NEGLIGIBLE:
                        for entry in range(table.shape[1]):
                            out[frame, entry] += share * table[work.block_components[component], entry]


@inline
def _add_to_block(work: _Work, count: int, pdf: int) -> int:
    """Put a pdf's components after the block's first `count`, and return the new count."""
    for component in range(work.sizes[pdf]):
        work.block_components[count + np.int64(component)] = pdf * work.components + component
    return count + np.int64(work.sizes[pdf])


@part
def _list_occupied(selection: Selection, occupancy: np.ndarray, selected: int, occupied_frames: np.ndarray) -> int:
    """List the frames in which a selected pdf has some occupancy, and return their count."""
    short_loops()
    frames, bounds, active, _ = selection
    count = 0
    for run in range(len(active)):
        if not active[run, selected]:
            continue
        for first in range(bounds[run], bounds[run + 1], LANES):
            end = min(first + LANES, bounds[run + 1])
            spans_one_tile = frames[end - 1] - frames[first] == LANES - 1
            if spans_one_tile and total(load(occupancy, selected, frames[first])) == 0:
                continue
            # Each frame is written, and only an occupied one is kept. A branch here would often be mispredicted.
            for index in range(np.uint32(first), np.uint32(end)):
                occupied_frames[np.uint64(count)] = frames[index]
                count += occupancy[selected, frames[index]] > NEGLIGIBLE
    return count


@part
def _load_tile(tile: np.ndarray, values: np.ndarray, frames: np.ndarray, first: int, count: int) -> bool:
    """Fill the tile with `count` of the frames, and repeat the last. Return whether they are LANES frames in a row."""
    is_contiguous = count == LANES and frames[first + count - 1] - frames[first] == LANES - 1
    for row in range(len(tile)):
        prefetch(values, row, frames[first] + 2 * LANES)
        if is_contiguous:
            store(tile, row, 0, load(values, row, frames[first]))
        else:
            for lane in range(LANES):
                tile[row, lane] = values[row, frames[np.uint64(first + min(lane, count - 1))]]
    return is_contiguous


@part
def _score_tile(work: _Work, component_count: int) -> None:
    """Fill `work.scores` with the tile's log-densities under the block's first components."""
    block = work.block_components
    _multiply_pairs(work.tile, work.pairs, work.products, np.int64(0))
    for row in range(0, component_count, 4):
        four = np.uint64(block[row]), np.uint64(block[row + 1]), np.uint64(block[row + 2]), np.uint64(block[row + 3])
        score0, score1, score2, score3 = _four_rows(work.weights, four, np.uint64(1), np.uint64(0), work.products)
        for projection in range(work.rank):
            projected = _four_rows(work.projections, four, np.uint64(work.rank), np.uint64(projection), work.tile)
            score0 += 0.5 * projected[0] * projected[0]
            score1 += 0.5 * projected[1] * projected[1]
            score2 += 0.5 * projected[2] * projected[2]
            score3 += 0.5 * projected[3] * projected[3]
        store(work.scores, row, 0, score0)
        store(work.scores, row + 1, 0, score1)
        store(work.scores, row + 2, 0, score2)
        store(work.scores, row + 3, 0, score3)


@inline
def _four_rows(table: np.ndarray, rows: tuple, step: int, offset: int, tile: np.ndarray) -> tuple[Lanes, ...]:
    """table[rows × step + offset] @ tile"""
    sum0 = sum1 = sum2 = sum3 = zeros()
    for entry in range(table.shape[1]):
        tile_row = load(tile, 0, entry * LANES)  # row `entry`, without reading the stride
        sum0 += table[rows[0] * step + offset, entry] * tile_row
        sum1 += table[rows[1] * step + offset, entry] * tile_row
        sum2 += table[rows[2] * step + offset, entry] * tile_row
        sum3 += table[rows[3] * step + offset, entry] * tile_row
    return sum0, sum1, sum2, sum3


@inline
def _multiply_pairs(tile: np.ndarray, pairs: np.ndarray, products: np.ndarray, column: int) -> None:
    """Write the product of each pair of the tile's rows into `products`, from this column on."""
    for pair in range(len(pairs)):
        store(products, pair, column, load(tile, pairs[pair, 0], 0) * load(tile, pairs[pair, 1], 0))


@inline
def _exponentiate(scores: np.ndarray, first: int, end: int) -> tuple[Lanes, Lanes]:
    """Turn some rows into exp(score - best), with `best` their maximum. Return that, and their sum."""
    best = load(scores, first, 0)
    for row in range(first + 1, end):
        best = max(best, load(scores, row, 0))
    mass = zeros()
    for row in range(first, end):
        share = exp(load(scores, row, 0) - best)
        store(scores, row, 0, share)
        mass += share
    return best, mass


@part
def _add_frame_by_frame(
    shares: np.ndarray, components: int, products: np.ndarray, frame_count: int, result: np.ndarray, pdf: int
) -> None:
    """As `_add_matrix_product`, for the first frames of one tile. It skips the components that a frame does not occupy.

    A frame's products are a column, which is copied into the last, spare row of `products`, a part at a time.
    """
    product_count = result.shape[2]
    part_length = min(product_count, products.shape[1])
    for lane in range(frame_count):
        for start in range(0, product_count, part_length):
            frame_products = products[-1]
            length = min(part_length, product_count - start)
            for product in range(length):
                frame_products[product] = products[np.uint64(start + product), lane]
            for component in range(components):
                share = shares[component, lane]
                if share > NEGLIGIBLE:
                    sums = result[pdf, component, start:]
                    for product in range(length):
                        sums[product] += share * frame_products[product]


@part
def _add_matrix_product(
    shares: np.ndarray, components: int, products: np.ndarray, columns: int, result: np.ndarray, pdf: int
) -> None:
    """result[pdf] += shares @ products.T, over their first components and columns."""
    short_loops()
    product_count = result.shape[2]
    for product in range(0, product_count, 4):
        for component in range(components):
            sum0 = sum1 = sum2 = sum3 = zeros()
            for column in range(0, columns, LANES):
                share = load(shares, component, column)
                sum0 += share * load(products, product, column)
                sum1 += share * load(products, product + 1, column)
                sum2 += share * load(products, product + 2, column)
                sum3 += share * load(products, product + 3, column)
            sums = total(sum0), total(sum1), total(sum2), total(sum3)
            for offset in range(min(4, product_count - product)):
                result[pdf, component, np.uint64(product + offset)] += sums[offset]
