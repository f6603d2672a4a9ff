"""The forward-backward algorithm: the sum over all paths through a graph, and each node's and arc's posterior.

Row r of an utterance holds α after r frames, as wide numbers (see wide.py):

    α[r, j] = exp(Σ_k scores[columns[j, k], r - 1]) Σ_i α[r - 1, i] p(i → j)   for an emitting node,
    α[r, j] = Σ_i α[r, i] p(i → j)                                             for a non-emitting one.

A row is kept only over its window: the nodes between the first and the last that are within the beam. The windows lie
end to end in `cells`, so that node j of a row is at cells[base + j] for that row's base. When the cells are full, the
last row is pushed on a stack of checkpoints, from which the backward pass computes the rows again.

The backward pass needs no β: it hands each node's posterior to its predecessors in the shares that they had in its α.
So it visits only the few nodes whose posterior matters.

Indices are cast to `np.uint64` in the inner loops, which spares numba's check for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, part, short_loops
from dbnasr.kernels.lanes import LANES, prefetch
from dbnasr.kernels.wide import FRACTION, LN2, ONE, ZERO, narrow, power_below, wide_exp, widen

MAX_CELLS = 1 << 24  # of α in memory; a longer utterance keeps checkpoints and computes its rows twice
NEGLIGIBLE = 1e-10  # a posterior that is not handed on
SMALL = 2.0**-640  # a sum of ratios that their floor may have touched
PAD = 4  # Vectorised loops run over a multiple of this, and so have no remainder.
WIDENINGS = (1.0, 4.0, 16.0, np.inf)  # of a beam that loses the last node, or comes near to it
_MAX_BEAM_BITS = 2.0**27  # in place of an infinite beam

LOW, HIGH, OFFSET, POWER = range(4)  # of a row: its window, its place among the cells, and its scale as a power of 2
FIRST_TARGET, TARGETS_END, NON_EMITTING_END = range(3)  # of a node's reach; see `_find_reach`


class Graphs(NamedTuple):
    """Graphs laid end to end, with arcs sorted by target. An arc into a non-emitting node comes from an earlier one."""

    arc_bounds: np.ndarray  # uint32 [nodes + 1]
    sources: np.ndarray  # uint32 [arcs]
    probabilities: np.ndarray  # float64 [arcs]
    non_emitting: np.ndarray  # bool [nodes]
    columns: np.ndarray  # uint32 [nodes, terms] the pdfs, as rows of `scores`, whose sum is the node's log emission


class Outputs(NamedTuple):
    """The arrays that the backward pass writes."""

    occupancy: np.ndarray  # float32 [pdfs, frames], added to
    arc_counts: np.ndarray  # float64 [arcs], added to
    likeliest: np.ndarray  # int32 [frames] the node with the highest posterior


class _PathSumWork(NamedTuple):
    reach: np.ndarray  # uint32 [nodes, 3]: see `_find_reach`
    ratios: np.ndarray  # float64 [nodes] the last row of α over its scale, so that most sums need only floats
    totals: np.ndarray  # float64 [nodes] each node's sum of them in the new row
    log_emissions: np.ndarray  # float64 [nodes]
    wide_nodes: np.ndarray  # uint32: the nodes of the new row whose sums need wide numbers
    gamma: np.ndarray  # float64 [2, nodes] posteriors, for the even rows and the odd
    rows: np.ndarray  # int64 [rows, 4]: LOW, HIGH, OFFSET and POWER
    cells: np.ndarray  # int64: the windows of the rows since the last checkpoint
    stack: np.ndarray  # int64: for each checkpoint, a row's window and then its number; at the bottom, the row -1


def forward_backward(
    graphs: Graphs,
    utterances: np.ndarray,
    scores: np.ndarray,
    beam: float,
    max_cells: int,
    outputs: Outputs,
) -> np.ndarray:
    """Return each utterance's log-likelihood, -inf if no path fits, and add its posteriors to the outputs.

    utterances  int64 [utterances, 4]: its first frame and the end of its frames; likewise its graph's nodes
    scores      float32 [pdfs, frames]

    A beam that loses the last node, or comes near to it, is widened until it does not.
    """
    log_likelihoods = np.full(len(utterances), -np.inf)
    node_count = len(graphs.non_emitting)
    row_counts = utterances[:, 1] - utterances[:, 0] + 1
    widths = utterances[:, 3] - utterances[:, 2]
    stack_size = 1
    done = 0
    while done < len(utterances):
        unpruned_cells = ((row_counts + 1) * widths).max()
        cell_count = max(min(unpruned_cells, max_cells), 3 * widths.max())
        stack_size = 8 * max(stack_size, widths.max())
        work = _PathSumWork(
            reach=np.zeros((node_count, 3), np.uint32),
            ratios=np.zeros(node_count + PAD),
            totals=np.zeros(node_count + PAD),
            log_emissions=np.zeros(node_count + PAD),
            wide_nodes=np.empty(node_count + 1, np.uint32),
            gamma=np.zeros((2, node_count)),
            rows=np.empty((row_counts.max(), 4), np.int64),
            cells=np.empty(cell_count + PAD, np.int64),
            stack=np.empty(stack_size, np.int64),
        )
        done = _sum_paths(graphs, work, utterances, done, scores, float(beam), outputs, log_likelihoods)
    return log_likelihoods


@kernel
def _sum_paths(
    graphs: Graphs,
    work: _PathSumWork,
    utterances: np.ndarray,
    done: int,
    scores: np.ndarray,
    beam: float,
    outputs: Outputs,
    log_likelihoods: np.ndarray,
) -> int:
    """Go on after the first `done` utterances. Return how many are done: all, unless the stack ran out."""
    short_loops()
    rows = work.rows
    cells = work.cells
    stack = work.stack
    _find_reach(graphs, work.reach)
    for index in range(done, len(utterances)):
        utterance = utterances[index]
        last_row = utterance[1] - utterance[0]
        last_node = utterance[3] - 1

        for widening in WIDENINGS:
            margin = np.int64(min(beam * widening / LN2, _MAX_BEAM_BITS)) << FRACTION  # the beam, as a wide power
            top = np.int64(0)
            stack[0] = -1
            while True:  # Run forward, and push a checkpoint each time the cells are full.
                row = _forward(graphs, work, utterance, scores, margin, top)
                width = rows[row, HIGH] - rows[row, LOW]
                offset = rows[row, OFFSET]
                if row == last_row or not width:
                    break
                if top + width + 1 >= len(stack):
                    return index
                for cell in range(width):
                    stack[top + 1 + cell] = cells[offset + cell]
                top += width + 1
                stack[top] = row
            if not width or rows[row, HIGH] <= last_node:
                continue
            final = cells[offset + width - 1]
            best = final
            for cell in range(width):
                best = max(best, cells[offset + cell])
            if final > best - margin // 2:
                break
        else:
            continue  # No path fits.
        power = power_below(final)
        log_likelihoods[index] = math.log(narrow(final, power)) + (rows[row, POWER] + (power >> FRACTION)) * LN2

        work.gamma[last_row & 1, last_node] = 1.0
        window = (last_node, last_node + 1)
        while True:  # Run back to the top checkpoint, pop it, and compute the rows before it again.
            window = _backward(graphs, work, scores, utterance[0], stack[top], row, window, outputs)
            row = stack[top]
            if row < 0:
                break
            top -= rows[row, HIGH] - rows[row, LOW] + 1
            _forward(graphs, work, utterance, scores, margin, top)
    return len(utterances)


@part
def _find_reach(graphs: Graphs, reach: np.ndarray) -> None:
    """Fill `reach` [nodes, 3], which says how far a window can spread in one step.

    FIRST_TARGET      the first target of any node from this one on
    TARGETS_END       the end of the targets of all nodes up to this one
    NON_EMITTING_END  likewise, of the non-emitting targets
    """
    short_loops()
    node_count = len(reach)
    for node in range(node_count):
        reach[node, FIRST_TARGET] = node_count
    for target in range(node_count):
        for arc in range(graphs.arc_bounds[target], graphs.arc_bounds[target + 1]):
            source = graphs.sources[arc]
            reach[source, FIRST_TARGET] = min(reach[source, FIRST_TARGET], target)
            reach[source, TARGETS_END] = target + 1
            if graphs.non_emitting[target]:
                reach[source, NON_EMITTING_END] = target + 1
    for node in range(1, node_count):
        reach[node, TARGETS_END] = max(reach[node, TARGETS_END], reach[node - 1, TARGETS_END])
        reach[node, NON_EMITTING_END] = max(reach[node, NON_EMITTING_END], reach[node - 1, NON_EMITTING_END])
    for node in range(node_count - 2, -1, -1):
        reach[node, FIRST_TARGET] = min(reach[node, FIRST_TARGET], reach[node + 1, FIRST_TARGET])


@part
def _forward(
    graphs: Graphs, work: _PathSumWork, utterance: np.ndarray, scores: np.ndarray, margin: int, top: int
) -> int:
    """Compute rows from the checkpoint at `top` until the cells are full or no path is left. Return the last row.

    The last row's window is `low:high` at `base`, and the new row's is `start:end` at `new_base`.
    """
    short_loops()
    reach = work.reach
    rows = work.rows
    cells = work.cells
    first_frame = utterance[0]
    last_row = utterance[1] - first_frame
    first_node = utterance[2]
    graph_width = utterance[3] - first_node

    row = work.stack[top]
    low = first_node
    high = first_node
    best = ONE
    exponent = 0
    if row >= 0:  # Restore the checkpoint's row.
        low = rows[row, LOW]
        high = rows[row, HIGH]
        exponent = rows[row, POWER]
        rows[row, OFFSET] = 0
        best = ZERO
        for index in range(high - low):
            cells[index] = work.stack[top - high + low + index]
            best = max(best, cells[index])
    base = -low

    while row < last_row and base + high + graph_width <= len(cells) - PAD:
        row += 1
        frame = np.uint64(first_frame + row - 1)
        scale = power_below(best)

        # Most nodes are summed in plain floats.
        if row == 0:
            cells[0] = ONE
            start = first_node
            end = first_node + 1
            new_base = -first_node
            wide_count = 0
        else:
            start = np.int64(reach[np.uint64(low), FIRST_TARGET])
            end = np.int64(reach[np.uint64(high - 1), TARGETS_END])
            new_base = base + high - start
            _to_ratios(cells, base, low, high, scale, work.ratios)
            wide_count = _sum_ratios(graphs, work, start, end, scores, frame)
            best = _from_ratios(work.totals, work.log_emissions, start, end, cells, new_base)
            for j in range(np.uint64(low), np.uint64(high)):
                work.ratios[j] = 0

        # The rest follow in order: those that need wide sums, and the non-emitting ones beyond the row's end.
        last_alive = end - 1
        while last_alive > start and cells[np.uint64(new_base + last_alive)] == ZERO:
            last_alive -= 1
        index = 0
        while index < wide_count or end < reach[np.uint64(last_alive), NON_EMITTING_END]:
            node = np.int64(work.wide_nodes[np.uint64(index)]) if index < wide_count else end
            index += 1
            j = np.uint64(node)
            total = 0.0
            power = 0
            if graphs.non_emitting[j]:
                total, power = _inflow(graphs, j, cells, new_base, start, node)
            elif node < end:
                total, power = _inflow(graphs, j, cells, base, low, high)
                emission, emission_power = wide_exp(work.log_emissions[j])
                total *= emission
                power += emission_power - scale
            alpha = widen(total, power)
            cells[np.uint64(new_base + node)] = alpha
            best = max(best, alpha)
            end = max(end, node + 1)
            last_alive = max(last_alive, node) if alpha > ZERO else last_alive

        # Prune both ends of the window.
        base = new_base
        low = start
        high = max(start, end)
        threshold = max(best - margin, ZERO + 1)
        while low < high and cells[np.uint64(base + low)] < threshold:
            low += 1
        while low < high and cells[np.uint64(base + high - 1)] < threshold:
            high -= 1
        exponent += scale >> FRACTION
        rows[row, LOW] = low
        rows[row, HIGH] = high
        rows[row, OFFSET] = base + low
        rows[row, POWER] = exponent
        if low == high:
            break
    return row


@inline
def _padded(count: int) -> int:
    """The least multiple of PAD that is not below `count`."""
    return (count + PAD - 1) & -PAD


@part
def _to_ratios(cells: np.ndarray, base: int, low: int, high: int, scale: int, ratios: np.ndarray) -> None:
    """Set ratios[j] = cells[base + j] / scale, within a window."""
    for index in range(_padded(high - low)):
        alpha = cells[np.uint64(base + low + index)]
        is_alive = (alpha > ZERO) & (index < high - low)
        ratios[np.uint64(low + index)] = narrow(alpha, scale) if is_alive else 0.0


@inline
def _sum_ratios(graphs: Graphs, work: _PathSumWork, start: int, end: int, scores: np.ndarray, frame: int) -> int:
    """Fill `totals` and `log_emissions`. Return the count of `wide_nodes`: non-emitting, or with too small a sum."""
    short_loops()
    arc_bounds, sources, probabilities, non_emitting, columns = graphs
    wide_count = np.uint64(0)
    arc = np.uint64(arc_bounds[np.uint64(start)])
    for j in range(np.uint64(start), np.uint64(end)):
        total = 0.0
        while arc < arc_bounds[j + np.uint64(1)]:
            total += work.ratios[sources[arc]] * probabilities[arc]
            arc += np.uint64(1)
        work.log_emissions[j] = _log_emission(columns, j, scores, frame)
        if non_emitting[j] | ((total < SMALL) & (total > 0)):
            work.wide_nodes[wide_count] = j
            wide_count += np.uint64(1)
            total = 0.0
        work.totals[j] = total
    return np.int64(wide_count)


@part
def _from_ratios(
    totals: np.ndarray, log_emissions: np.ndarray, start: int, end: int, cells: np.ndarray, base: int
) -> int:
    """Set cells[base + j] = totals[j] × exp(log_emissions[j]), within a window. Return the largest."""
    best = ZERO
    for index in range(_padded(end - start)):
        j = np.uint64(start + index)
        emission, power = wide_exp(log_emissions[j])
        alpha = widen(totals[j] * emission, power)
        cells[np.uint64(base) + j] = alpha
        best = max(best, alpha if index < end - start else ZERO)
    return best


@inline
def _inflow(graphs: Graphs, j: int, cells: np.ndarray, base: int, low: int, high: int) -> tuple[float, int]:
    """Σ_i α[i] p(i → j) over a row's window, at any range: a float and a wide power of two."""
    short_loops()
    arc_bounds, sources, probabilities, _, _ = graphs
    arcs = range(arc_bounds[j], arc_bounds[j + np.uint64(1)])
    largest = ZERO
    for arc in arcs:
        if low <= sources[arc] < high and probabilities[arc] > 0:
            largest = max(largest, cells[np.uint64(base + sources[arc])])
    power = power_below(largest)
    total = 0.0
    for arc in arcs:
        if low <= sources[arc] < high:
            total += narrow(cells[np.uint64(base + sources[arc])], power) * probabilities[arc]
    return (total, power) if largest > ZERO else (0.0, 0)


@inline
def _log_emission(columns: np.ndarray, j: int, scores: np.ndarray, frame: int) -> float:
    """The sum of node j's pdfs in a frame."""
    short_loops()
    score = np.float64(scores[columns[j, 0], frame])
    prefetch(scores, columns[j, 0], frame + np.uint64(LANES))
    for term in range(np.uint64(1), np.uint64(columns.shape[1])):
        score += scores[columns[j, term], frame]
    return score


@part
def _backward(
    graphs: Graphs,
    work: _PathSumWork,
    scores: np.ndarray,
    first_frame: int,
    first_row: int,
    last_row: int,
    window: tuple[int, int],
    outputs: Outputs,
) -> tuple[int, int]:
    """Hand the posteriors in `gamma` back from `last_row`, where they lie in `window`, to `first_row`.

    Return the window in which they lie there.
    """
    short_loops()
    arc_bounds, sources, probabilities, non_emitting, columns = graphs
    occupancy, arc_counts, likeliest = outputs
    gamma = work.gamma
    rows = work.rows
    cells = work.cells
    node_count = len(non_emitting)
    low, high = window
    for row in range(last_row, first_row, -1):
        frame = np.uint64(first_frame + row - 1)
        base = rows[row, OFFSET] - rows[row, LOW]
        earlier_low = node_count  # of the window in the row before
        earlier_high = 0
        highest_posterior = 0.0
        node = high
        while node > low:
            node -= 1
            j = np.uint64(node)
            posterior = gamma[row & 1, j]
            gamma[row & 1, j] = 0.0
            if posterior < NEGLIGIBLE:
                continue

            # The node's α, less its emission, is the sum that its predecessors share.
            alpha = cells[np.uint64(base + node)]
            source_row = np.uint64(row if non_emitting[j] else row - 1)
            power = power_below(alpha)
            factor = posterior / narrow(alpha, power)
            if not non_emitting[j]:
                emission, emission_power = wide_exp(_log_emission(columns, j, scores, frame))
                factor *= emission
                if posterior > highest_posterior:
                    likeliest[frame] = node
                    highest_posterior = posterior
                power += ((rows[row, POWER] - rows[source_row, POWER]) << FRACTION) - emission_power
                for term in range(columns.shape[1]):
                    occupancy[columns[j, term], frame] += posterior

            source_low = rows[source_row, LOW]
            source_high = rows[source_row, HIGH]
            source_base = rows[source_row, OFFSET] - source_low
            first_source = node_count
            end_source = 0
            for arc in range(arc_bounds[j], arc_bounds[j + np.uint64(1)]):
                source = np.int64(sources[arc])
                if source_low <= source < source_high:
                    share = narrow(cells[np.uint64(source_base + source)], power) * probabilities[arc] * factor
                    gamma[source_row & np.uint64(1), sources[arc]] += share
                    arc_counts[arc] += share
                    first_source = min(first_source, source)
                    end_source = max(end_source, source + 1)
            if non_emitting[j]:
                low = min(low, first_source)
            else:
                earlier_low = min(earlier_low, first_source)
                earlier_high = max(earlier_high, end_source)
        low = earlier_low
        high = earlier_high
    return low, high
