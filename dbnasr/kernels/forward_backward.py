"""The sum over all paths through a graph, and each node's and arc's posterior.

Row r of an utterance holds α after r frames, as wide numbers:

    α[r, j] = exp(Σ_k scores[columns[j, k], r - 1]) Σ_i α[r - 1, i] p(i → j)   for a node that takes a frame,
    α[r, j] = Σ_i α[r, i] p(i → j)                                             for an empty one.

A row is kept only over the window of nodes between the first and the last that are within the beam. The backward pass
needs no β: it hands each node's posterior to its predecessors in the shares that they had in its α. So it visits only
the few nodes whose posterior matters.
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
LOW, HIGH, OFFSET, POWER = range(4)  # of a row: its window, its place among the cells, and its scale as a power of 2


class Graphs(NamedTuple):
    """Graphs laid end to end, with arcs sorted by target. An arc into an empty node comes from an earlier node."""

    arc_bounds: np.ndarray  # uint32 [nodes + 1]
    sources: np.ndarray  # uint32 [arcs]
    probabilities: np.ndarray  # float64 [arcs]
    empty: np.ndarray  # bool [nodes]
    columns: np.ndarray  # uint32 [nodes, terms] the rows of `scores` whose sum is the node's log emission


class Found(NamedTuple):
    occupancy: np.ndarray  # float32 [columns, frames], added to
    arc_counts: np.ndarray  # float64 [arcs], added to
    likeliest: np.ndarray  # int32 [frames] the node with the highest posterior


class _Work(NamedTuple):
    reach: np.ndarray  # uint32 [nodes, 3]: see `_find_reach`
    ratios: np.ndarray  # float64 [nodes] the last row of α over its scale, so that most sums need only floats
    totals: np.ndarray  # float64 [nodes] each node's sum of them in the new row
    log_emissions: np.ndarray  # float64 [nodes]
    awkward: np.ndarray  # uint32: the nodes of the new row that need wide sums
    gamma: np.ndarray  # float64 [2, nodes] posteriors, for the even rows and the odd
    spans: np.ndarray  # int64 [rows, 4]
    cells: np.ndarray  # int64: the windows of a stretch of rows
    stack: np.ndarray  # int64: for each stretch, the window of the row before it and then that row's number


def forward_backward(
    graphs: Graphs,
    utterances: np.ndarray,
    scores: np.ndarray,
    beam: float,
    max_cells: int,
    found: Found,
) -> np.ndarray:
    """Return each utterance's log-likelihood, -inf if no path fits, and add up its posteriors.

    utterances  int64 [utterances, 4]: its first frame and the end of its frames; likewise its graph's nodes
    scores      float32 [columns, frames]

    A beam that loses the last node, or comes near to it, is widened until it does not.
    """
    nodes, done, room = len(graphs.empty), 0, 1
    rows, widths = utterances[:, 1] - utterances[:, 0] + 1, utterances[:, 3] - utterances[:, 2]
    log_likelihoods = np.full(len(utterances), -np.inf)
    while done < len(utterances):
        work = _Work(
            np.zeros((nodes, 3), np.uint32),
            np.zeros(nodes + PAD),
            np.zeros(nodes + PAD),
            np.zeros(nodes + PAD),
            np.empty(nodes + 1, np.uint32),
            np.zeros((2, nodes)),
            np.empty((rows.max(), 4), np.int64),
            np.empty(max(min(((rows + 1) * widths).max(), max_cells), 3 * widths.max()) + PAD, np.int64),
            np.empty(room := 8 * max(room, widths.max()), np.int64),
        )
        done = _sum_paths(graphs, work, utterances, done, scores, float(beam), found, log_likelihoods)
    return log_likelihoods


@kernel
def _sum_paths(
    graphs: Graphs,
    work: _Work,
    utterances: np.ndarray,
    done: int,
    scores: np.ndarray,
    beam: float,
    found: Found,
    log_likelihoods: np.ndarray,
) -> int:
    """Go on from the first `done` utterances. Return how many are done: all, unless the stack ran out."""
    short_loops()
    spans, cells, stack = work.spans, work.cells, work.stack
    _find_reach(graphs, work.reach)
    for index in range(done, len(utterances)):
        utterance = utterances[index]
        last_row, last_node = utterance[1] - utterance[0], utterance[3] - 1
        for widening in (1.0, 4.0, 16.0, np.inf):
            margin = np.int64(min(beam * widening / LN2, 2.0**27)) << FRACTION
            top, stack[0] = np.int64(0), -1
            while True:
                row = _forward(graphs, work, utterance, scores, margin, top)
                width, offset = spans[row, HIGH] - spans[row, LOW], spans[row, OFFSET]
                if row == last_row or not width:
                    break
                if top + width + 1 >= len(stack):
                    return index
                for cell in range(width):
                    stack[top + 1 + cell] = cells[offset + cell]
                top += width + 1
                stack[top] = row
            if not width or spans[row, HIGH] <= last_node:
                continue
            final = best = cells[offset + width - 1]
            for cell in range(width):
                best = max(best, cells[offset + cell])
            if final > best - margin // 2:
                break
        else:
            continue
        power = power_below(final)
        log_likelihoods[index] = math.log(narrow(final, power)) + (spans[row, POWER] + (power >> FRACTION)) * LN2
        work.gamma[last_row & 1, last_node], window = 1.0, (last_node, last_node + 1)
        while True:
            window = _backward(graphs, work, scores, utterance[0], stack[top], row, window, found)
            row = stack[top]
            if row < 0:
                break
            top -= spans[row, HIGH] - spans[row, LOW] + 1
            _forward(graphs, work, utterance, scores, margin, top)
    return len(utterances)


@part
def _find_reach(graphs: Graphs, reach: np.ndarray) -> None:
    """[node]: the first target of the nodes from it on; the end of the targets, and of the empty ones, up to it."""
    short_loops()
    nodes = len(reach)
    for node in range(nodes):
        reach[node, 0] = nodes
    for target in range(nodes):
        for arc in range(graphs.arc_bounds[target], graphs.arc_bounds[target + 1]):
            source = graphs.sources[arc]
            reach[source, 0], reach[source, 1] = min(reach[source, 0], target), target + 1
            reach[source, 2] = target + 1 if graphs.empty[target] else reach[source, 2]
    for node in range(1, nodes):
        for end in 1, 2:
            reach[node, end] = max(reach[node, end], reach[node - 1, end])
        reach[-1 - node, 0] = min(reach[-1 - node, 0], reach[-node, 0])


@part
def _forward(graphs: Graphs, work: _Work, utterance: np.ndarray, scores: np.ndarray, margin: int, top: int) -> int:
    """Go on from the row at the top of the stack until the cells are full or no path is left. Return the last row."""
    short_loops()
    reach, spans, cells, stack = work.reach, work.spans, work.cells, work.stack
    first_frame, end_frame, first_node, end_node = utterance[0], utterance[1], utterance[2], utterance[3]
    row, low, high, best, exponent = stack[top], first_node, first_node, ONE, 0
    if row >= 0:
        low, high, exponent, spans[row, OFFSET], best = spans[row, LOW], spans[row, HIGH], spans[row, POWER], 0, ZERO
        for index in range(high - low):
            cells[index] = stack[top - high + low + index]
            best = max(best, cells[index])
    base = -low  # Node j of the last row is at cells[base + j].
    while row < end_frame - first_frame and base + high + end_node - first_node <= len(cells) - PAD:
        row += 1
        frame, scale = np.uint64(first_frame + row - 1), power_below(best)
        if row == 0:
            cells[0], start, end, new_base, awkward = ONE, first_node, first_node + 1, -first_node, 0
        else:
            start, end = np.int64(reach[np.uint64(low), 0]), np.int64(reach[np.uint64(high - 1), 1])
            new_base = base + high - start
            _to_ratios(cells, base, low, high, scale, work.ratios)
            awkward = _sum_ratios(graphs, work, start, end, scores, frame)
            best = _from_ratios(work.totals, work.log_emissions, start, end, cells, new_base)
            for j in range(np.uint64(low), np.uint64(high)):
                work.ratios[j] = 0

        # Then the rest, in order: the awkward nodes, and the empty ones that carry the row on past its end.
        index, last = 0, end - 1
        while last > start and cells[np.uint64(new_base + last)] == ZERO:
            last -= 1
        while index < awkward or end < reach[np.uint64(last), 2]:
            node = np.int64(work.awkward[np.uint64(index)]) if index < awkward else end
            index, j, total, power = index + 1, np.uint64(node), 0.0, 0
            if graphs.empty[j]:
                total, power = _inflow(graphs, j, cells, new_base, start, node)
            elif node < end:
                total, power = _inflow(graphs, j, cells, base, low, high)
                emission, emission_power = wide_exp(work.log_emissions[j])
                total, power = total * emission, power + emission_power - scale
            cells[np.uint64(new_base + node)] = value = widen(total, power)
            best, end, last = max(best, value), max(end, node + 1), max(last, node) if value > ZERO else last

        base, low, high, threshold = new_base, start, max(start, end), max(best - margin, ZERO + 1)
        while low < high and cells[np.uint64(base + low)] < threshold:
            low += 1
        while low < high and cells[np.uint64(base + high - 1)] < threshold:
            high -= 1
        exponent += scale >> FRACTION
        spans[row, LOW], spans[row, HIGH], spans[row, OFFSET], spans[row, POWER] = low, high, base + low, exponent
        if low == high:
            break
    return row


@part
def _to_ratios(cells: np.ndarray, base: int, low: int, high: int, scale: int, ratios: np.ndarray) -> None:
    """ratios[j] = cells[base + j] / scale, within a window."""
    for index in range((high - low + PAD - 1) & -PAD):
        value = cells[np.uint64(base + low + index)]
        ratios[np.uint64(low + index)] = narrow(value, scale) if (value > ZERO) & (index < high - low) else 0.0


@inline
def _sum_ratios(graphs: Graphs, work: _Work, start: int, end: int, scores: np.ndarray, frame: int) -> int:
    """Fill `totals` and `log_emissions`. Return how many nodes are awkward: empty, or with too small a sum."""
    short_loops()
    arc_bounds, sources, probabilities, empty, columns = graphs
    count, arc = np.uint64(0), np.uint64(arc_bounds[np.uint64(start)])
    for j in range(np.uint64(start), np.uint64(end)):
        total = 0.0
        while arc < arc_bounds[j + np.uint64(1)]:
            total, arc = total + work.ratios[sources[arc]] * probabilities[arc], arc + np.uint64(1)
        work.log_emissions[j] = _log_emission(columns, j, scores, frame)
        if empty[j] | ((total < SMALL) & (total > 0)):
            work.awkward[count], count, total = j, count + np.uint64(1), 0.0
        work.totals[j] = total
    return np.int64(count)


@part
def _from_ratios(
    totals: np.ndarray, log_emissions: np.ndarray, start: int, end: int, cells: np.ndarray, base: int
) -> int:
    """cells[base + j] = totals[j] × exp(log_emissions[j]), within a window. Return the largest."""
    best = ZERO
    for index in range((end - start + PAD - 1) & -PAD):
        j = np.uint64(start + index)
        emission, power = wide_exp(log_emissions[j])
        cells[np.uint64(base) + j] = value = widen(totals[j] * emission, power)
        best = max(best, value if index < end - start else ZERO)
    return best


@inline
def _inflow(graphs: Graphs, j: int, cells: np.ndarray, base: int, low: int, high: int) -> tuple[float, int]:
    """Σ_i α[i] p(i → j) over a row's window, at any range: a float and a wide power of two."""
    short_loops()
    arc_bounds, sources, probabilities, _, _ = graphs
    arcs, largest, total = range(arc_bounds[j], arc_bounds[j + np.uint64(1)]), ZERO, 0.0
    for arc in arcs:
        if low <= sources[arc] < high and probabilities[arc] > 0:
            largest = max(largest, cells[np.uint64(base + sources[arc])])
    power = power_below(largest)
    for arc in arcs:
        if low <= sources[arc] < high:
            total += narrow(cells[np.uint64(base + sources[arc])], power) * probabilities[arc]
    return (total, power) if largest > ZERO else (0.0, 0)


@inline
def _log_emission(columns: np.ndarray, j: int, scores: np.ndarray, frame: int) -> float:
    short_loops()
    score = np.float64(scores[columns[j, 0], frame])
    prefetch(scores, columns[j, 0], frame + np.uint64(LANES))
    for term in range(np.uint64(1), np.uint64(columns.shape[1])):
        score += scores[columns[j, term], frame]
    return score


@part
def _backward(
    graphs: Graphs,
    work: _Work,
    scores: np.ndarray,
    first_frame: int,
    first_row: int,
    last_row: int,
    window: tuple[int, int],
    found: Found,
) -> tuple[int, int]:
    """Hand the posteriors in `gamma`, which lie in `window`, back from `last_row` to `first_row`. Return its window."""
    short_loops()
    arc_bounds, sources, probabilities, empty, columns = graphs
    gamma, spans, cells, (low, high) = work.gamma, work.spans, work.cells, window
    occupancy, arc_counts, likeliest = found
    for row in range(last_row, first_row, -1):
        node, high, next_low, highest = high, 0, len(empty), 0.0
        frame, base = np.uint64(first_frame + row - 1), spans[row, OFFSET] - spans[row, LOW]
        while node > low:
            node -= 1
            j = np.uint64(node)
            posterior, gamma[row & 1, j] = gamma[row & 1, j], 0.0
            if posterior < NEGLIGIBLE:
                continue
            # The node's α, less its emission, is the sum that its predecessors share.
            value, before = cells[np.uint64(base + node)], np.uint64(row - (not empty[j]))
            power = power_below(value)
            factor = posterior / narrow(value, power)
            if not empty[j]:
                emission, emission_power = wide_exp(_log_emission(columns, j, scores, frame))
                factor *= emission
                if posterior > highest:
                    likeliest[frame], highest = node, posterior
                power += ((spans[row, POWER] - spans[before, POWER]) << FRACTION) - emission_power
                for term in range(columns.shape[1]):
                    occupancy[columns[j, term], frame] += posterior
            first, end = spans[before, LOW], spans[before, HIGH]
            offset, least, most = spans[before, OFFSET] - first, len(empty), 0
            for arc in range(arc_bounds[j], arc_bounds[j + np.uint64(1)]):
                source = np.int64(sources[arc])
                if first <= source < end:
                    share = narrow(cells[np.uint64(offset + source)], power) * probabilities[arc] * factor
                    gamma[before & np.uint64(1), sources[arc]] += share
                    arc_counts[arc] += share
                    least, most = min(least, source), max(most, source + 1)
            if empty[j]:
                low = min(low, least)
            else:
                next_low, high = min(next_low, least), max(high, most)
        low = next_low
    return low, high
