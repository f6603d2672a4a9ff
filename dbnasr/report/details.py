"""What a variable's parents do not tell: its arcs, its projection, and the size and the questions of a grown tree."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import SILENCE
from dbnasr.model.arcs import Arcs
from dbnasr.model.chain import REST
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.tree import PLACE, QUIET
from dbnasr.scoring.grid import Grid
from dbnasr.support.errors import some

PARTS = "left", "right", "place"  # of a context, in the order of their numbers
PLACE_NAMES = "inside", "first", "last", "alone"
LISTED_QUESTIONS, LISTED_UNITS = 10, 12


class Question(NamedTuple):
    """Whether a part of the context is among some units, or places in a word."""

    part: str
    members: tuple[str, ...]
    times: int  # that its tree asks it


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def sizes(topology: Topology, model: Model | None = None) -> dict[str, str]:
    """Each variable's size in a few words: as it was asked for or, in a model, as training made it."""
    found = {name: spec.size_in_words for name, spec in topology.variables.items()}
    for name, tree in model.inventory.trees.items() if model else ():
        found[name] = f"{counted(tree.size, 'leaf', 'leaves')}, {counted(len(tree.asks), 'question')}"
    for name, spec in topology.gaussians.items():
        if model and spec.gaussians:
            total = int(model.gaussians[name].sizes.sum())
            found[name] = counted(total, "full Gaussian" if spec.covariance == "full" else "Gaussian") + " in all"
        if spec.project:
            found[name] += f", LDA to {spec.project.size}"
    for name, chain in topology.chains.items():
        kinds = {arcs if isinstance(arcs, str) else "listed" for arcs in chain.all_arcs} - {"linear"}
        if kinds:
            few = chain.arcs_of(REST) == "linear"
            found[name] += f", {'some ' * few}{' and '.join(sorted(kinds))} arcs"
    return found


def notes(topology: Topology, model: Model | None = None) -> list[str]:
    """A line for each chain's own states and arcs, each projection, and each tree that training has grown."""
    lines = []
    for name, chain in topology.chains.items():
        if isinstance(chain.states, dict):
            lines.append(f"States of {name}: {'; '.join(f'{unit} {count}' for unit, count in chain.states.items())}")
        if isinstance(chain.arcs, dict):
            lines.append(f"Arcs of {name}: {'; '.join(f'{unit} {_listed(own)}' for unit, own in chain.arcs.items())}")
        elif chain.arcs != "linear":
            lines.append(f"Arcs of {name}: {_listed(chain.arcs)}")
    for name, spec in topology.gaussians.items():
        if spec.project:
            frames = counted(2 * spec.project.splice + 1, "frame")
            inputs = f" ({counted(model.projections[name].shape[1], 'column')})" if model else ""
            lines.append(f"Projection of {name}: {frames}{inputs} to {spec.project.size}, by LDA and MLLT")
    for name, tree in model.inventory.grown.items() if model else ():
        leaves = [len(tree.leaves_under(root)) for root in tree.roots]
        left, right, place = np.bincount(tree.asks, minlength=len(PARTS)).tolist()
        lines.append(
            f"Tree {name}: {tree.size:,} leaves, from {min(leaves)} to {max(leaves):,} for a state. Questions: "
            f"{left:,} on the left unit, {right:,} on the right unit, {place:,} on the place in the word"
        )
    return lines


def questions(inventory: Inventory, name: str) -> list[Question]:
    """The distinct questions of a tree, the most frequent first."""
    tree, neighbours = inventory.trees[name], inventory.neighbours[inventory.topology.chain_of(name)]
    units = {number: unit for unit, number in neighbours.items()} | {QUIET: SILENCE}
    asked = Counter[tuple[str, tuple[str, ...]]]()
    for part, members in zip(tree.asks.tolist(), tree.members, strict=True):
        names = dict(enumerate(PLACE_NAMES)) if part == PLACE else units
        asked[PARTS[part], tuple(names[at] for at in np.flatnonzero(members).tolist() if at in names)] += 1
    return [Question(*question, times) for question, times in asked.most_common()]


def question_grid(name: str, asked: list[Question]) -> Grid:
    """The most frequent ones."""
    rows = [[part, some(members, LISTED_UNITS), f"{times:,}"] for part, members, times in asked[:LISTED_QUESTIONS]]
    if rest := asked[LISTED_QUESTIONS:]:
        rows.append([counted(len(rest), "other"), "", f"{sum(question.times for question in rest):,}"])
    return Grid([f"Question of {name}", "Is it one of", "Times asked"], rows, labels=2)


def _listed(arcs: Arcs) -> str:
    return arcs if isinstance(arcs, str) else f"[{', '.join(arcs)}]"
