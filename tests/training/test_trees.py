"""Tree growing, against the likelihoods of the frames themselves under each possible split."""

import numpy as np
import pytest
from scipy.stats import norm

from dbnasr.model.tree import LEFT, PLACE, RIGHT
from dbnasr.training.trees import MIN_LEAF_FRAMES, TreeStatistics, grow

STATES, UNITS = 3, 4
QUESTIONS = {LEFT: np.eye(UNITS, dtype=bool), RIGHT: np.eye(UNITS, dtype=bool), PLACE: np.eye(UNITS, dtype=bool)}


def grown(states, contexts, values, leaves, fixed=()):
    """The leaf of each frame."""
    sums = np.column_stack([np.ones(len(values)), values, values**2])
    return grow(TreeStatistics(states, contexts, sums, np.ones(1)), QUESTIONS, STATES, list(fixed), leaves).leaves(
        states, contexts
    )


def likelihood(values, groups):
    parts = (values[groups == group] for group in np.unique(groups))
    return sum(norm.logpdf(part, part.mean(), part.std()).sum() for part in parts)


def in_context(random, count=3000):
    """Each part of the context shifts each state's mean."""
    states, contexts = random.integers(STATES, size=count), random.integers(UNITS, size=(count, 3))
    shifts = random.normal(size=(STATES, 3, UNITS))[states[:, None], np.arange(3), contexts].sum(axis=1)
    return states, contexts, random.normal(shifts)


@pytest.mark.parametrize("seed", range(3))
def test_each_further_leaf_comes_from_the_best_split_of_any_leaf(seed):
    states, contexts, values = in_context(np.random.default_rng(seed))
    before = states
    for leaves in range(STATES + 1, STATES + 5):
        splits = [
            np.where((before == leaf) & (contexts[:, part] == unit), -1, before)
            for leaf in np.unique(before)
            for part in range(3)
            for unit in range(UNITS)
        ]
        fair = [split for split in splits if np.unique(split, return_counts=True)[1].min() >= MIN_LEAF_FRAMES]
        before = grown(states, contexts, values, leaves)
        assert len(np.unique(before)) == leaves
        assert likelihood(values, before) == pytest.approx(max(likelihood(values, split) for split in fair))


@pytest.mark.parametrize(("frames", "leaves"), [(MIN_LEAF_FRAMES - 1, STATES), (MIN_LEAF_FRAMES, STATES + 1)])
def test_a_rare_context_gets_no_leaf_however_much_it_differs(frames, leaves):
    states, contexts = np.repeat(np.arange(STATES), 400), np.zeros((400 * STATES, 3), int)
    values = np.random.default_rng(0).normal(size=len(states))
    contexts[:frames, LEFT], values[:frames] = 1, values[:frames] + 50
    assert len(np.unique(grown(states, contexts, values, 100))) == leaves


def test_a_fixed_state_keeps_one_leaf():
    states, contexts, values = in_context(np.random.default_rng(0))
    leaves = grown(states, contexts, values, 100, fixed=[1])
    assert [len(np.unique(leaves[states == state])) > 1 for state in range(STATES)] == [True, False, True]
