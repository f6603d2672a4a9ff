"""What a variable's parents do not tell: its arcs, its projection, and the size and the questions of a grown tree."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import SILENCE
from dbnasr.model.arcs import Arcs
from dbnasr.model.chain import REST
from dbnasr.model.function import FunctionSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.tree import PLACE, QUIET
from dbnasr.scoring.grid import Grid
from dbnasr.support.errors import some

PARTS = "left", "right", "place"  # of a context, in the order of their numbers
PLACE_NAMES = "inside", "first", "last", "alone"
LISTED_QUESTIONS = 10
LISTED_UNITS = 12


class Question(NamedTuple):
    """Whether a part of the context is among some units, or places in a word."""

    part: str
    members: tuple[str, ...]
    times: int  # that its tree asks it


def counted(count: int, singular: str, plural: str = "") -> str:
    """A number with its noun, such as `1,024 leaves`. The plural is the singular with an s, unless it is given."""
    if count == 1:
        return f"1 {singular}"
    return f"{count:,} {plural or singular + 's'}"


def sizes(topology: Topology, model: Model | None = None) -> dict[str, str]:
    """Each variable's size in a few words: as it was asked for or, in a model, as training made it."""
    described = {name: spec.size_in_words for name, spec in topology.variables.items()}
    if model:
        for name, tree in model.inventory.trees.items():
            described[name] = f"{counted(tree.size, 'leaf', 'leaves')}, {counted(len(tree.asks), 'question')}"
        for name in topology.named(FunctionSpec):
            described[name] = counted(model.inventory.size(name), "value")
    for name, spec in topology.gaussians.items():
        if model and spec.gaussians:
            total = int(model.gaussians[name].sizes.sum())
            noun = "full Gaussian" if spec.covariance == "full" else "Gaussian"
            described[name] = f"{counted(total, noun)} in all"
        if spec.project:
            described[name] += f", LDA to {spec.project.size}"
    for name, chain in topology.chains.items():
        arc_kinds = {arcs if isinstance(arcs, str) else "listed" for arcs in chain.all_arcs}
        arc_kinds.discard("linear")
        if arc_kinds:
            extent = "some " if chain.arcs_of(REST) == "linear" else ""
            described[name] += f", {extent}{' and '.join(sorted(arc_kinds))} arcs"
    return described


def notes(topology: Topology, model: Model | None = None) -> list[str]:
    """A line for each chain's states and arcs by unit, each projection, and each tree that training has grown."""
    lines = _chain_notes(topology) + _projection_notes(topology, model)
    if model:
        lines += _tree_notes(model.inventory)
    return lines


def _chain_notes(topology: Topology) -> list[str]:
    lines = []
    for name, chain in topology.chains.items():
        if isinstance(chain.states, dict):
            by_unit = "; ".join(f"{unit} {count}" for unit, count in chain.states.items())
            lines.append(f"States of {name}: {by_unit}")
        if isinstance(chain.arcs, dict):
            by_unit = "; ".join(f"{unit} {_arcs_in_words(arcs)}" for unit, arcs in chain.arcs.items())
            lines.append(f"Arcs of {name}: {by_unit}")
        elif chain.arcs != "linear":
            lines.append(f"Arcs of {name}: {_arcs_in_words(chain.arcs)}")
    return lines


def _arcs_in_words(arcs: Arcs) -> str:
    return arcs if isinstance(arcs, str) else f"[{', '.join(arcs)}]"


def _projection_notes(topology: Topology, model: Model | None) -> list[str]:
    lines = []
    for name, spec in topology.gaussians.items():
        if not spec.project:
            continue
        inputs = counted(2 * spec.project.splice + 1, "frame")
        if model:
            inputs += f" ({counted(model.projections[name].shape[1], 'column')})"
        lines.append(f"Projection of {name}: {inputs} to {spec.project.size}, by LDA and MLLT")
    return lines


def _tree_notes(inventory: Inventory) -> list[str]:
    lines = []
    for name, tree in inventory.grown.items():
        leaves = [len(tree.leaves_under(root)) for root in tree.roots]
        left, right, place = np.bincount(tree.asks, minlength=len(PARTS)).tolist()
        lines.append(
            f"Tree {name}: {tree.size:,} leaves, from {min(leaves)} to {max(leaves):,} for a state. Questions: "
            f"{left:,} on the left unit, {right:,} on the right unit, {place:,} on the place in the word"
        )
    return lines


def questions(inventory: Inventory, name: str) -> list[Question]:
    """The distinct questions of a tree, the most frequent first."""
    tree = inventory.trees[name]
    neighbours = inventory.neighbours[inventory.topology.chain_of(name)]
    unit_names = {number: unit for unit, number in neighbours.items()}
    unit_names[QUIET] = SILENCE
    place_names = dict(enumerate(PLACE_NAMES))

    times_asked: Counter[tuple[str, tuple[str, ...]]] = Counter()
    for part, is_member in zip(tree.asks.tolist(), tree.members, strict=True):
        names = place_names if part == PLACE else unit_names
        numbers = np.flatnonzero(is_member).tolist()
        members = tuple(names[number] for number in numbers if number in names)
        times_asked[PARTS[part], members] += 1
    return [Question(part, members, times) for (part, members), times in times_asked.most_common()]


def question_grid(name: str, asked: list[Question]) -> Grid:
    """A row for each of a tree's most frequent questions, and one for all the others."""
    rows = []
    for question in asked[:LISTED_QUESTIONS]:
        rows.append([question.part, some(question.members, LISTED_UNITS), f"{question.times:,}"])
    others = asked[LISTED_QUESTIONS:]
    if others:
        times = sum(question.times for question in others)
        rows.append([counted(len(others), "other"), "", f"{times:,}"])
    return Grid([f"Question of {name}", "Is it one of", "Times asked"], rows, labels=2)
