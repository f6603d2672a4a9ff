"""Where the nodes and arrows of two time slices go, in inches, with y downward.

A slice is one column of equally wide nodes. An arrow between the slices stays in the corridor between the columns. One
within a slice joins two neighbours or else bows out on the slice's outer side. So none can run through a node.
"""

import math
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref

HEIGHT, PITCH = 0.48, 0.8  # of a node, and from row to row
_CORRIDOR = 0.75
_UPWARD = 0.6  # what an arrow that points up costs, where one that passes a row costs 1


class Arrow(NamedTuple):
    parent: Ref
    child: Ref
    points: np.ndarray  # [4, 2] a cubic Bézier curve, from outline to outline


@dataclass(frozen=True)
class Slices:
    """A discrete node is a box. A continuous one has half circles for its sides."""

    width: float  # of a node
    centres: dict[Ref, tuple[float, float]]
    arrows: list[Arrow]
    reach: float  # from the middle of the corridor, where x is 0, to the furthest point on either side


def lay_out(topology: Topology, width: float) -> Slices:
    """The two slices, for nodes of this width."""
    rows = {name: row for row, name in enumerate(_order(topology))}
    edges = [(ref, name) for name in rows for ref in topology.variables[name].arrows(name)]
    steepest = max(abs(rows[ref.name] - rows[name]) for ref, name in edges if ref.previous)
    middle = (width + _CORRIDOR + 0.25 * min(steepest, 8)) / 2
    centres = {
        Ref(name, old): (-middle if old else middle, rows[name] * PITCH) for name in rows for old in (True, False)
    }

    def port(node: Ref, side: float, offset: float) -> np.ndarray:
        """The point on a node's left (-1) or right (1) outline at this height, in half heights from its centre."""
        inset = 0 if node.name in topology.finite else HEIGHT / 2 * (1 - math.sqrt(1 - offset**2))
        return np.add(centres[node], (side * (width / 2 - inset), offset * HEIGHT / 2))

    def route(parent: Ref, child: Ref) -> np.ndarray:
        span = rows[child.name] - rows[parent.name]
        if parent.previous != child.previous:
            offset = 0.9 * span / (abs(span) + 0.7)
            return np.linspace(port(parent, 1, offset), port(child, -1, -offset), 4)
        if abs(span) == 1:
            step = np.array([0, span * HEIGHT / 2])
            return np.linspace(centres[parent] + step, centres[child] - step, 4)
        side, offset = (-1 if child.previous else 1), 1.6 * span / (span**2 + 1)  # Longer bows go around shorter ones.
        start, end = port(parent, side, offset), port(child, side, -offset)
        bow = np.array([side * 0.34 * (abs(span) - 0.5) ** 0.75, math.copysign(0.14, offset) * abs(offset) / 0.64])
        return np.array([start, start + bow, end + bow * (1, -1), end])

    pairs = [(ref, Ref(name)) for ref, name in edges]
    pairs += [(Ref(ref.name, True), Ref(name, True)) for ref, name in edges if not ref.previous]
    arrows = [Arrow(parent, child, route(parent, child)) for parent, child in pairs]
    bows = (abs(arrow.points[:, 0] @ (1, 3, 3, 1)) / 8 for arrow in arrows)
    return Slices(width, centres, arrows, max(middle + width / 2, *bows))


def _order(topology: Topology) -> list[str]:
    """The rows: as declared, then with one variable at a time moved for as long as that shortens the arrows."""
    names = list(topology.variables)
    edges = [
        (names.index(ref.name), row, ref.previous)
        for row, name in enumerate(names)
        for ref in topology.variables[name].arrows(name)
    ]
    parents, children, across = np.array(edges).T

    def cost(order: list[int]) -> float:
        rows = np.argsort(order)
        spans = rows[children] - rows[parents]
        return round(float(np.maximum(abs(spans) - 1, 0).sum() + _UPWARD * ((spans < 0) & (across == 0)).sum()), 6)

    def moved(order: list[int], source: int, target: int) -> list[int]:
        others = order[:source] + order[source + 1 :]
        return [*others[:target], order[source], *others[target:]]

    order = list(range(len(names)))
    for _ in range(20):
        best = min((moved(order, *move) for move in permutations(range(len(names)), 2)), key=cost)
        if cost(best) >= cost(order):
            break
        order = best
    return [names[index] for index in order]
