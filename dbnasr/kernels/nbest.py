"""The N best sequences of labels, each with the score of its best path.

Every node keeps its N best tokens with distinct histories. That is exact: a token that N others beat at a node is
beaten by as many whole sequences, whatever follows.
"""

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.viterbi import Fanout


@kernel
def best_sequences(
    graph: Fanout, labels: np.ndarray, utterance: np.ndarray, scores: np.ndarray, beam: float, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores [most], falling, and -inf where there are no more; their histories [most]; and the tree of histories.

    labels  int32 [nodes]: what a path adds to its history when it enters the node from an empty one, or -1
    tree    int64 [histories, 2]: the history before, and the label that follows it. History 0 is empty.

    The rest is as for `best_path`.
    """
    arc_bounds, targets, weights, empty, columns = graph
    first_frame, end_frame, first_node, end_node = utterance[0], utterance[1], utterance[2], utterance[3]
    values, histories = np.full((2, end_node, most), -np.inf), np.zeros((2, end_node, most), np.int64)
    numbers = {(np.int64(-1), np.int64(-1)): np.int64(0)}
    values[0, first_node, 0], now, threshold = 0.0, 0, -np.inf
    for frame in range(first_frame - 1, end_frame):
        for to_empty in range(frame < first_frame, 2):
            source, now = now, now if to_empty else 1 - now
            for node in range(first_node, end_node):
                for rank in range(most):
                    value = values[source, node, rank]
                    if value == -np.inf or value < threshold:
                        break
                    for arc in range(arc_bounds[2 * node + to_empty], arc_bounds[2 * node + to_empty + 1]):
                        target, offer, history = targets[arc], value + weights[arc], histories[source, node, rank]
                        if offer <= values[now, target, most - 1]:
                            continue
                        if empty[node] and labels[target] >= 0:
                            history = numbers.setdefault((history, np.int64(labels[target])), len(numbers))
                        _insert(values[now, target], histories[now, target], offer, history)
            if to_empty:
                continue
            values[source], best = -np.inf, -np.inf
            for node in range(first_node, end_node):
                if values[now, node, 0] > -np.inf:
                    for term in range(columns.shape[1]):
                        values[now, node] += scores[columns[node, term], frame]
                    best = max(best, values[now, node, 0])
            threshold = best - beam if frame < end_frame - 1 else -np.inf
    tree = np.empty((len(numbers), 2), np.int64)
    for (before, label), number in numbers.items():
        tree[number, 0], tree[number, 1] = before, label
    return values[now, end_node - 1].copy(), histories[now, end_node - 1].copy(), tree


@kernel
def _insert(values: np.ndarray, histories: np.ndarray, value: float, history: int) -> None:
    """Put a token in its rank, in place of a worse one with the same history or else of the last."""
    slot = 0
    while slot < len(values) - 1 and values[slot] > -np.inf and histories[slot] != history:
        slot += 1
    if value > values[slot]:
        while slot > 0 and values[slot - 1] < value:
            values[slot], histories[slot], slot = values[slot - 1], histories[slot - 1], slot - 1
        values[slot], histories[slot] = value, history
