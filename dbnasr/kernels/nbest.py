"""The N best sequences of labels, each with the score of its best path.

Every node keeps its N best tokens with distinct histories. That is exact: a token that N others beat at a node is
beaten by as many whole sequences, whatever follows.
"""

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.viterbi import Fanout

_TO_EMITTING, _TO_NON_EMITTING = range(2)  # a node's two groups of arcs


@kernel
def best_sequences(
    graph: Fanout, labels: np.ndarray, utterance: np.ndarray, scores: np.ndarray, beam: float, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores [count], falling, and -inf where there are no more; their histories [count]; and the tree of histories.

    labels  int32 [nodes]: what a path adds to its history when it enters the node from a non-emitting one, or -1
    tree    int64 [histories, 2]: the history before, and the label that follows it. History 0 is empty.

    The other arguments are those of `best_path`.
    """
    arc_bounds, targets, weights, non_emitting, columns = graph
    first_frame = utterance[0]
    end_frame = utterance[1]
    first_node = utterance[2]
    end_node = utterance[3]

    # The tokens are [2, nodes, count], best first. Frames take turns at the two buffers.
    totals = np.full((2, end_node, count), -np.inf)
    histories = np.zeros((2, end_node, count), np.int64)
    history_numbers = {(np.int64(-1), np.int64(-1)): np.int64(0)}  # by the history before, and the label
    totals[0, first_node, 0] = 0.0
    now = 0
    threshold = -np.inf
    for frame in range(first_frame - 1, end_frame):
        first_group = _TO_NON_EMITTING if frame < first_frame else _TO_EMITTING
        for group in range(first_group, 2):
            before = now
            if group == _TO_EMITTING:
                now = 1 - now
            for node in range(first_node, end_node):
                for rank in range(count):
                    total = totals[before, node, rank]
                    if total == -np.inf or total < threshold:
                        break
                    for arc in range(arc_bounds[2 * node + group], arc_bounds[2 * node + group + 1]):
                        target = targets[arc]
                        offer = total + weights[arc]
                        if offer <= totals[now, target, count - 1]:
                            continue
                        history = histories[before, node, rank]
                        if non_emitting[node] and labels[target] >= 0:
                            extended = (history, np.int64(labels[target]))
                            history = history_numbers.setdefault(extended, len(history_numbers))
                        _insert(totals[now, target], histories[now, target], offer, history)
            if group == _TO_NON_EMITTING:
                continue

            # Add the emissions, and set the beam.
            totals[before] = -np.inf
            best = -np.inf
            for node in range(first_node, end_node):
                if totals[now, node, 0] > -np.inf:
                    for term in range(columns.shape[1]):
                        totals[now, node] += scores[columns[node, term], frame]
                    best = max(best, totals[now, node, 0])
            threshold = best - beam if frame < end_frame - 1 else -np.inf

    tree = np.empty((len(history_numbers), 2), np.int64)
    for (earlier_history, label), number in history_numbers.items():
        tree[number, 0] = earlier_history
        tree[number, 1] = label
    return totals[now, end_node - 1].copy(), histories[now, end_node - 1].copy(), tree


@kernel
def _insert(totals: np.ndarray, histories: np.ndarray, total: float, history: int) -> None:
    """Put a token at its rank in one node's list. It replaces a worse one with the same history, or else the last."""
    slot = 0
    while slot < len(totals) - 1 and totals[slot] > -np.inf and histories[slot] != history:
        slot += 1
    if total > totals[slot]:
        while slot > 0 and totals[slot - 1] < total:
            totals[slot] = totals[slot - 1]
            histories[slot] = histories[slot - 1]
            slot -= 1
        totals[slot] = total
        histories[slot] = history
