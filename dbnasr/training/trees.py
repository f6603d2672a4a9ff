"""Grows a phonetic decision tree by the likelihood of one diagonal Gaussian a leaf (Young, Odell and Woodland, 1994).

Throughout, `sums` are rows of sufficient statistics: a count, the sums of the columns of the tree's Gaussian children,
and the sums of their squares.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transforms, weights_of
from dbnasr.data.words.lexicon import GARBAGE, SILENCES
from dbnasr.engine.frames import load_frames
from dbnasr.features.features import Features
from dbnasr.graph.indexing import add_rows, distinct_rows, expand
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.tree import ALONE, FIRST, LAST, LEFT, PLACE, PLACES, RIGHT, Tree
from dbnasr.model.variable import Ref
from dbnasr.training.frame_alignment import UNLABELLED, FrameAlignment

MIN_LEAF_FRAMES = 60
VARIANCE_FLOOR = 0.01  # of standardised values

Questions = dict[int, np.ndarray]  # by part of the context (LEFT, RIGHT or PLACE): bool [questions, the part's values]


class TreeStatistics(NamedTuple):
    """The statistics of each state in each context in which training has seen it."""

    states: np.ndarray  # [seen]
    contexts: np.ndarray  # [seen, 3]
    sums: np.ndarray  # [seen, 1 + 2 × columns]
    weights: np.ndarray  # [columns] the stream weights of their variables


class _Split(NamedTuple):
    """The best question for one leaf. These sort with the highest gain first."""

    negative_gain: float
    slot: int  # where the leaf hangs in the tree
    part: int  # of the context
    question: int
    members: np.ndarray  # the leaf's rows of the statistics
    min_gain: float  # for the splits below it


def grow_tree(
    model: Model,
    roles: Roles,
    features: Features,
    transforms: Transforms,
    alignment: FrameAlignment,
    name: str,
    max_leaves: int,
) -> Tree:
    """A tree with at least one leaf for each state. Silence and garbage are not split."""
    chain = model.topology.chain_of(name)
    states = model.inventory.size(chain)
    gaussians = model.topology.gaussians.items()
    children = [child for child, spec in gaussians if Ref(name) in spec.refs and child not in roles.hidden]
    if not children:
        return Tree.ungrown(states)
    statistics = _accumulate(model, roles, features, transforms, alignment, chain, children)
    questions = cluster_questions(model, chain, statistics)
    unsplit_states = model.inventory.states_of(chain, (*SILENCES, GARBAGE))
    return grow(statistics, questions, states, unsplit_states, max_leaves)


def _accumulate(
    model: Model,
    roles: Roles,
    features: Features,
    transforms: Transforms,
    alignment: FrameAlignment,
    chain: str,
    children: list[str],
) -> TreeStatistics:
    labels = alignment.labels[chain]
    starts_run = np.append(True, (labels[1:] != labels[:-1]).any(axis=1))
    seen = distinct_rows(labels[starts_run & (labels[:, 0] != UNLABELLED)])[0].astype(np.int64)
    # A label's four numbers are the digits of one code, by which a frame finds its row.
    bases = seen.max(axis=0) + 1
    digit_values = np.cumprod([1, *bases[:0:-1]])[::-1]
    seen_codes = seen @ digit_values

    columns = sum(model.columns(child) for child in children)
    sums = np.zeros((len(seen), 1 + 2 * columns))
    for utterances in alignment.chunks(features):
        frames = transforms.apply(load_frames(model, roles, features, utterances), utterances)
        observed = np.all([weights_of(model, frames, child) > 0 for child in children], axis=0)
        values = np.concatenate([frames.values[child] for child in children]).T[observed]
        _, frame_numbers = expand(features.offsets, utterances)
        rows = np.searchsorted(seen_codes, labels[frame_numbers[observed]] @ digit_values)
        add_rows(sums, rows, np.hstack([np.ones((len(rows), 1), np.float32), values, values**2]))
    weights = [np.full(model.columns(child), model.topology.gaussians[child].weight) for child in children]
    return TreeStatistics(seen[:, 0], seen[:, 1:], sums, np.concatenate(weights))


def cluster_questions(model: Model, chain: str, statistics: TreeStatistics) -> Questions:
    """The questions that a tree may ask.

    Units are clustered bottom-up by how they sound at their start, in the whole, and at their end. Every cluster on the
    way is a question. A unit that training never saw is in none.
    """
    unit_numbers = model.inventory.neighbours[chain]
    width = max(len(PLACES), 1 + len(unit_numbers))
    state_sums = np.zeros((model.inventory.size(chain), statistics.sums.shape[1]))
    add_rows(state_sums, statistics.states, statistics.sums)

    clusters = []
    for part_of_unit in slice(1), slice(None), slice(-1, None):
        unit_sums = np.zeros((width, statistics.sums.shape[1]))
        for unit, states in model.inventory.states[chain].items():
            unit_sums[unit_numbers[unit]] += state_sums[states[part_of_unit]].sum(axis=0)
        clusters += _agglomerate(unit_sums)
    unit_sets = np.unique(np.array(clusters, bool).reshape(-1, width), axis=0)

    places = [[place] for place in PLACES] + [[FIRST, ALONE], [LAST, ALONE], [FIRST, LAST]]
    place_sets = np.array([np.isin(np.arange(width), members) for members in places])
    return {LEFT: unit_sets, RIGHT: unit_sets, PLACE: place_sets}


def _agglomerate(unit_sums: np.ndarray) -> list[np.ndarray]:
    """Every cluster of two bottom-up clusterings of the units that have frames, each as bool [units]."""
    from scipy.cluster.hierarchy import linkage

    seen = np.flatnonzero(unit_sums[:, 0] > 0)
    if len(seen) < 2:
        return []
    counts = unit_sums[seen, 0]
    means, squares = np.split(unit_sums[seen, 1:] / counts[:, None], 2, axis=1)
    variance_within = np.average(squares - means**2, axis=0, weights=counts)
    points = means / np.sqrt(np.maximum(variance_within, VARIANCE_FLOOR))
    all_clusters = []
    for method in "ward", "average":
        clusters = list(np.eye(len(unit_sums), dtype=bool)[seen])
        for first, second in linkage(points, method)[:, :2].astype(int):
            clusters.append(clusters[first] | clusters[second])
        all_clusters += clusters
    return all_clusters


def grow(
    statistics: TreeStatistics, questions: Questions, states: int, unsplit_states: list[int], max_leaves: int
) -> Tree:
    """The best split of any leaf is made, as long as it gains more than its parameters cost by description length."""
    finder = _QuestionFinder(statistics, questions)
    # A slot is a place where a node hangs: first each state's root, and then the two branches of each question asked.
    slots = np.zeros(states + 2 * max(0, max_leaves - states), np.int64)
    candidates: list[_Split] = []  # a heap
    asked: list[_Split] = []

    def add_leaf(slot: int, members: np.ndarray, min_gain: float) -> None:
        slots[slot] = -1
        gain, part, question = finder.best(members)
        if gain > min_gain:
            heapq.heappush(candidates, _Split(-gain, slot, part, question, members, min_gain))

    for state in range(states):
        members = np.flatnonzero(statistics.states == state)
        frames = statistics.sums[members, 0].sum()
        description_length = 0.5 * statistics.weights.sum() * math.log(max(2, frames))
        add_leaf(state, members, math.inf if state in unsplit_states else description_length)
    while candidates and states + len(asked) < max_leaves:
        split = heapq.heappop(candidates)
        slots[split.slot] = len(asked)
        answers = questions[split.part][split.question, statistics.contexts[split.members, split.part]]
        for answer in 0, 1:
            add_leaf(states + 2 * len(asked) + answer, split.members[answers == answer], split.min_gain)
        asked.append(split)

    slots = slots[: states + 2 * len(asked)]
    _number_leaves(slots, states)
    sets = np.array([questions[split.part][split.question] for split in asked], bool)
    return Tree(
        roots=slots[:states],
        asks=np.array([split.part for split in asked], np.int64),
        members=sets.reshape(len(asked), questions[PLACE].shape[1]),
        branches=slots[states:].reshape(-1, 2),
    )


def _number_leaves(slots: np.ndarray, states: int) -> None:
    """Put ~leaf in each slot that holds no question. Leaves are numbered state by state, depth first."""
    stack = list(reversed(range(states)))
    leaves = 0
    while stack:
        slot = stack.pop()
        question = slots[slot]
        if question < 0:
            slots[slot] = ~leaves
            leaves += 1
        else:
            stack += [states + 2 * question + 1, states + 2 * question]


class _QuestionFinder:
    def __init__(self, statistics: TreeStatistics, questions: Questions) -> None:
        self.statistics = statistics
        self.questions = {part: sets.astype(float) for part, sets in questions.items()}

    def best(self, members: np.ndarray) -> tuple[float, int, int]:
        """For some rows of the statistics: the best question's gain, its part of the context, and its number."""
        best = (-math.inf, 0, 0)
        sums = self.statistics.sums[members]
        whole = sums.sum(axis=0, keepdims=True)
        frames = whole[0, 0]
        if frames < 2 * MIN_LEAF_FRAMES:
            return best
        for part, sets in self.questions.items():
            sums_by_value = np.zeros((sets.shape[1], sums.shape[1]))
            add_rows(sums_by_value, self.statistics.contexts[members, part], sums)
            yes_frames = sets @ sums_by_value[:, 0]
            allowed = np.flatnonzero(np.minimum(yes_frames, frames - yes_frames) >= MIN_LEAF_FRAMES)
            if len(allowed):
                yes = sets[allowed] @ sums_by_value
                gains = self._log_likelihood(yes) + self._log_likelihood(whole - yes) - self._log_likelihood(whole)
                best = max(best, (float(gains.max()), part, int(allowed[gains.argmax()])))
        return best

    def _log_likelihood(self, sums: np.ndarray) -> np.ndarray:
        """Of each row's frames under their own Gaussian, less a constant for each frame."""
        means, squares = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
        variances = np.maximum(squares - means**2, VARIANCE_FLOOR)
        return -0.5 * sums[:, 0] * (np.log(variances) @ self.statistics.weights)
