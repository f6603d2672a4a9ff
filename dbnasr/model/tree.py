"""Phonetic decision trees, which tie the states of context-dependent units such as triphones.

A tree maps a chain's value and its context to a leaf. The context has three parts, and a question asks whether one of
them is in a set:

    LEFT, RIGHT  the unit before and the unit after, across words too, as `Inventory.neighbours` numbers them
    PLACE        INSIDE, FIRST, LAST or ALONE: the unit's place in its word
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import msgspec
import numpy as np

from dbnasr.model.variable import ChainFunction

LEFT, RIGHT, PLACE = range(3)
INSIDE, FIRST, LAST, ALONE = PLACES = range(4)  # FIRST + LAST = ALONE
QUIET = 0  # the neighbour that stands for any silence, and for an utterance's ends


class TreeSpec(ChainFunction, tag="tree", frozen=True, kw_only=True):
    """A function of a chain's value in its context, which training grows."""

    leaves: Annotated[int, msgspec.Meta(ge=1, le=100_000)] | Literal["auto"] = "auto"
    learn: bool = True  # if not, it is that of the model of `--init`
    in_context: ClassVar[bool] = True

    @property
    def size_in_words(self) -> str:
        return "tied states" if self.leaves == "auto" else f"up to {self.leaves:,} leaves"


@dataclass(frozen=True)
class Tree:
    """A node is the number of a question, or ~n, which is negative, for leaf n. Several nodes may be the same leaf."""

    roots: np.ndarray  # [the chain's values] a node
    asks: np.ndarray  # [questions] LEFT, RIGHT or PLACE
    members: np.ndarray  # bool [questions, neighbours or places, whichever are more]
    branches: np.ndarray  # [questions, 2] the nodes for no and for yes

    @classmethod
    def ungrown(cls, states: int) -> Self:
        """A leaf for each state."""
        return cls(~np.arange(states), np.zeros(0, np.int64), np.zeros((0, 0), bool), np.zeros((0, 2), np.int64))

    @property
    def size(self) -> int:
        return int(~min(self.roots.min(), self.branches.min(initial=0))) + 1

    def leaves(self, states: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        """[n] for states [n] and their contexts [n, 3]."""
        nodes = self.roots[states]
        asking = np.flatnonzero(nodes >= 0)
        while len(asking):
            questions = nodes[asking]
            answers = self.members[questions, contexts[asking, self.asks[questions]]]
            nodes[asking] = self.branches[questions, answers.view(np.uint8)]
            asking = asking[nodes[asking] >= 0]
        return ~nodes

    def leaves_under(self, node: int) -> list[int]:
        """Each once, in the order of the branches."""
        leaves = []
        stack = [int(node)]
        while stack:
            node = stack.pop()
            if node < 0:
                leaves.append(~node)
            else:
                stack += self.branches[node, ::-1].tolist()
        return list(dict.fromkeys(leaves))
