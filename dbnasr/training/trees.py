"""Grows a decision tree by the likelihood of one diagonal Gaussian for each leaf (Young, Odell and Woodland, 1994).

`sums` are rows of a count, the sums of the children's columns, and the sums of their squares.
"""

import heapq
import logging
import math
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.lexicon import GARBAGE, SILENCES
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Transforms, weights_of
from dbnasr.features.features import Features
from dbnasr.graph.indexing import distinct_rows, expand
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.tree import ALONE, FIRST, LAST, LEFT, PLACE, PLACES, RIGHT, Tree
from dbnasr.model.variable import Ref
from dbnasr.training.frame_alignment import FrameAlignment

log = logging.getLogger(__name__)

FEWEST_FRAMES = 60  # of a leaf
FLOOR = 0.01  # of a standardised variance


class Seen(NamedTuple):
    """The states in context that training has seen."""

    states: np.ndarray  # [seen]
    contexts: np.ndarray  # [seen, 3]
    sums: np.ndarray  # [seen, 1 + 2 × columns]
    weights: np.ndarray  # [columns] the exponents of their variables


def grow_tree(
    model: Model,
    roles: Roles,
    features: Features,
    transforms: Transforms,
    alignment: FrameAlignment,
    name: str,
    leaves: int,
) -> Tree:
    """With up to so many leaves, and at least one for each state. Silence and garbage are not split."""
    chain = model.topology.chain_of(name)
    children = [child for child, spec in model.topology.gaussians.items() if Ref(name) in spec.refs]
    if not (children := [child for child in children if child not in roles.hidden]):
        return Tree.ungrown(model.inventory.size(chain))
    seen = _gather(model, roles, features, transforms, alignment, chain, children)
    fixed = [state for unit in (*SILENCES, GARBAGE) for state in model.inventory.states[chain].get(unit, ())]
    return grow(seen, cluster_questions(model, chain, seen), model.inventory.size(chain), fixed, leaves)


def _gather(
    model: Model,
    roles: Roles,
    features: Features,
    transforms: Transforms,
    alignment: FrameAlignment,
    chain: str,
    children: list[str],
) -> Seen:
    labels, parts = alignment.labels[chain], []
    runs = np.flatnonzero(np.append(True, (labels[1:] != labels[:-1]).any(axis=1)))
    kinds = distinct_rows(labels[runs[labels[runs, 0] >= 0]])[0].astype(np.int64)
    radix = np.cumprod([1, *(kinds.max(axis=0) + 1)[:0:-1]])[::-1]
    codes, sums = kinds @ radix, np.zeros((len(kinds), 1 + 2 * sum(map(model.columns, children))))
    for utterances in alignment.chunks(features):
        frames = transforms.apply(load_frames(model, roles, features, utterances), utterances)
        shown = np.all([weights_of(model, frames, child) > 0 for child in children], axis=0)
        values = np.concatenate([frames.values[child] for child in children]).T[shown]
        own = np.searchsorted(codes, labels[expand(features.offsets, utterances)[1][shown]] @ radix)
        add_rows(sums, own, np.hstack([np.ones((len(own), 1), np.float32), values, values**2]))
    parts = [np.full(model.columns(child), model.topology.gaussians[child].weight) for child in children]
    return Seen(kinds[:, 0], kinds[:, 1:], sums, np.concatenate(parts))


def add_rows(sums: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> None:
    """sums[groups[i]] += rows[i], far faster than `np.add.at`."""
    if len(groups):
        order = np.argsort(groups, kind="stable")
        firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        sums[groups[order[firsts]]] += np.add.reduceat(rows[order], firsts, dtype=float)


def cluster_questions(model: Model, chain: str, seen: Seen) -> dict[int, np.ndarray]:
    """By part of the context: bool [questions, its values].

    Units are clustered bottom-up by how they sound at their start, in the whole, and at their end. Every cluster on the
    way is a question. A unit that training never saw is in none.
    """
    from scipy.cluster.hierarchy import linkage

    states, neighbours = model.inventory.states[chain], model.inventory.neighbours[chain]
    width, columns = max(len(PLACES), 1 + len(neighbours)), len(seen.weights)
    add_rows(by_state := np.zeros((model.inventory.size(chain), seen.sums.shape[1])), seen.states, seen.sums)
    sets = []
    for view in slice(1), slice(None), slice(-1, None):
        sums = np.zeros((width, seen.sums.shape[1]))
        for unit, own in states.items():
            sums[neighbours[unit]] += by_state[own[view]].sum(axis=0)
        heard = np.flatnonzero(sums[:, 0] > 0)
        means, squares = np.split(sums[heard, 1:] / sums[heard, :1], [columns], axis=1)
        deviation = np.sqrt(np.maximum(np.average(squares - means**2, axis=0, weights=sums[heard, 0]), FLOOR))
        for method in ("ward", "average") if len(heard) > 1 else ():
            clusters = list(np.eye(width, dtype=bool)[heard])
            for first, second in linkage(means / deviation, method)[:, :2].astype(int):
                clusters.append(clusters[first] | clusters[second])
            sets += clusters
    units = np.unique(np.array(sets, bool).reshape(-1, width), axis=0)
    places = [[place] for place in PLACES] + [[FIRST, ALONE], [LAST, ALONE], [FIRST, LAST]]
    return {LEFT: units, RIGHT: units, PLACE: np.array([np.isin(np.arange(width), own) for own in places])}


def grow(seen: Seen, questions: dict[int, np.ndarray], states: int, fixed: list[int], leaves: int) -> Tree:
    """The best split of any leaf is made, as long as it gains more than its parameters cost by description length."""
    splitter = _Splitter(seen, questions)
    slots = np.zeros(states + 2 * max(0, leaves - states), np.int64)  # the roots, and then each question's two branches
    splits: list[tuple[float, int, int, int, np.ndarray, float]] = []  # a heap of open leaves, by their best gain
    asked: list[tuple[int, int]] = []

    def offer(slot: int, rows: np.ndarray, cost: float) -> None:
        slots[slot] = -1
        gain, part, question = splitter.best(rows)
        if gain > cost:
            heapq.heappush(splits, (-gain, slot, part, question, rows, cost))

    for state in range(states):
        rows = np.flatnonzero(seen.states == state)
        cost = 0.5 * seen.weights.sum() * math.log(max(2, seen.sums[rows, 0].sum()))
        offer(state, rows, math.inf if state in fixed else cost)
    while splits and states + len(asked) < leaves:
        _, slot, part, question, rows, cost = heapq.heappop(splits)
        slots[slot], answers = len(asked), questions[part][question, seen.contexts[rows, part]]
        for answer in 0, 1:
            offer(states + 2 * len(asked) + answer, rows[answers == answer], cost)
        asked.append((part, question))

    slots = slots[: states + 2 * len(asked)]
    pending, count = list(range(states))[::-1], 0
    while pending:  # Leaves are numbered state by state.
        if (node := slots[slot := pending.pop()]) < 0:
            slots[slot], count = ~count, count + 1
        else:
            pending += [states + 2 * node + 1, states + 2 * node]
    members = np.array([questions[part][question] for part, question in asked], bool)
    asks = np.array([part for part, _ in asked], np.int64)
    return Tree(
        slots[:states], asks, members.reshape(len(asked), questions[PLACE].shape[1]), slots[states:].reshape(-1, 2)
    )


class _Splitter:
    def __init__(self, seen: Seen, questions: dict[int, np.ndarray]) -> None:
        self.seen, self.questions = seen, {part: own.astype(float) for part, own in questions.items()}

    def best(self, rows: np.ndarray) -> tuple[float, int, int]:
        """The gain of the best question for some of the seen states, with its part and its number."""
        sums, best = self.seen.sums[rows], (-math.inf, 0, 0)
        whole = sums.sum(axis=0, keepdims=True)
        for part, questions in self.questions.items() if whole[0, 0] >= 2 * FEWEST_FRAMES else ():
            add_rows(by_value := np.zeros((questions.shape[1], sums.shape[1])), self.seen.contexts[rows, part], sums)
            counts = questions @ by_value[:, 0]
            fair = np.flatnonzero(np.minimum(counts, whole[0, 0] - counts) >= FEWEST_FRAMES)
            if len(fair):
                yes = questions[fair] @ by_value
                gains = self._likelihood(yes) + self._likelihood(whole - yes) - self._likelihood(whole)
                best = max(best, (float(gains.max()), part, int(fair[gains.argmax()])))
        return best

    def _likelihood(self, sums: np.ndarray) -> np.ndarray:
        """Less a constant for each frame."""
        columns, moments = len(self.seen.weights), sums[:, 1:] / sums[:, :1]
        variances = np.maximum(moments[:, columns:] - moments[:, :columns] ** 2, FLOOR)
        return -0.5 * sums[:, 0] * (np.log(variances) @ self.seen.weights)
