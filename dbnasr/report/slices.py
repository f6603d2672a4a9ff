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

NODE_HEIGHT = 0.48
ROW_PITCH = 0.8  # from the centre of one row to that of the next

_CORRIDOR = 0.75  # its least width
_CORRIDOR_PER_ROW = 0.25  # added for each row that the steepest arrow between the slices climbs
_MAX_CLIMB = 8  # rows beyond which the corridor grows no wider
_UPWARD_COST = 0.6  # of an arrow that points up, where one that passes a row costs 1
_MAX_MOVES = 20  # of a row, in the search for their order
_LEFT = -1
_RIGHT = 1


class Arrow(NamedTuple):
    parent: Ref
    child: Ref
    points: np.ndarray  # [4, 2] a cubic Bézier curve, from outline to outline
    lags: tuple[int, ...]  # of the edges that it stands for: the previous slice also stands for those before it


@dataclass(frozen=True)
class Slices:
    """A discrete node is a box. A continuous one has half circles for its sides."""

    width: float  # of a node
    centres: dict[Ref, tuple[float, float]]
    arrows: list[Arrow]
    reach: float  # from the middle of the corridor, where x is 0, to the furthest point on either side


def lay_out(topology: Topology, width: float) -> Slices:
    """The two slices, for nodes of this width."""
    rows = {name: row for row, name in enumerate(_row_order(topology))}
    lags: dict[tuple[Ref, Ref], list[int]] = {}
    for name in rows:
        for parent in topology.variables[name].arrows(name):
            lags.setdefault((Ref(parent.name, min(parent.lag, 1)), Ref(name)), []).append(parent.lag)
    edges = list(lags)
    # The previous slice repeats the edges that lie within the present one.
    repeated = [(_previous(parent), _previous(child)) for parent, child in edges if not parent.previous]

    climb = max(abs(rows[parent.name] - rows[child.name]) for parent, child in edges if parent.previous)
    column_x = (width + _CORRIDOR + _CORRIDOR_PER_ROW * min(climb, _MAX_CLIMB)) / 2
    centres = {}
    for name, row in rows.items():
        centres[Ref(name, lag=1)] = (-column_x, row * ROW_PITCH)
        centres[Ref(name)] = (column_x, row * ROW_PITCH)

    router = _Router(topology, rows, centres, width)
    arrows = [Arrow(*edge, router.route(*edge), tuple(sorted(lags.get(edge, [0])))) for edge in edges + repeated]
    midpoints = [abs(arrow.points[:, 0] @ (1, 3, 3, 1)) / 8 for arrow in arrows]  # the x of each curve, halfway along
    return Slices(width, centres, arrows, reach=max(column_x + width / 2, *midpoints))


def _previous(node: Ref) -> Ref:
    return Ref(node.name, lag=1)


@dataclass(frozen=True)
class _Router:
    """Finds the curves of the arrows between nodes that have their places."""

    topology: Topology
    rows: dict[str, int]
    centres: dict[Ref, tuple[float, float]]
    width: float

    def route(self, parent: Ref, child: Ref) -> np.ndarray:
        """[4, 2] the control points of an arrow."""
        span = self.rows[child.name] - self.rows[parent.name]
        if parent.previous != child.previous:
            return self._across_corridor(parent, child, span)
        if abs(span) == 1:
            return self._to_neighbour(parent, child, span)
        return self._bow(parent, child, span)

    def _across_corridor(self, parent: Ref, child: Ref, span: int) -> np.ndarray:
        height = 0.9 * span / (abs(span) + 0.7)  # A steeper arrow leaves nearer to the corner.
        start = self._on_outline(parent, _RIGHT, height)
        end = self._on_outline(child, _LEFT, -height)
        return np.linspace(start, end, 4)

    def _to_neighbour(self, parent: Ref, child: Ref, span: int) -> np.ndarray:
        to_outline = np.array([0, span * NODE_HEIGHT / 2])
        return np.linspace(self.centres[parent] + to_outline, self.centres[child] - to_outline, 4)

    def _bow(self, parent: Ref, child: Ref, span: int) -> np.ndarray:
        side = _LEFT if child.previous else _RIGHT
        height = 1.6 * span / (span**2 + 1)  # Longer bows go around shorter ones.
        start = self._on_outline(parent, side, height)
        end = self._on_outline(child, side, -height)
        outward = side * 0.34 * (abs(span) - 0.5) ** 0.75
        onward = 0.14 * height / 0.64
        return np.array([start, np.add(start, (outward, onward)), np.add(end, (outward, -onward)), end])

    def _on_outline(self, node: Ref, side: int, height: float) -> np.ndarray:
        """The point on a node's left or right outline at this height, in half heights from its centre."""
        inset = 0.0
        if node.name not in self.topology.finite:
            inset = NODE_HEIGHT / 2 * (1 - math.sqrt(1 - height**2))
        return np.add(self.centres[node], (side * (self.width / 2 - inset), height * NODE_HEIGHT / 2))


def _row_order(topology: Topology) -> list[str]:
    """The variables as declared, then with one at a time moved for as long as that shortens the arrows."""
    names = list(topology.variables)
    edges = []
    for child, name in enumerate(names):
        for parent in topology.variables[name].arrows(name):
            edges.append((names.index(parent.name), child, not parent.previous))
    parents, children, within_slice = np.array(edges).T

    def cost(order: list[int]) -> float:
        rows = np.argsort(order)
        spans = rows[children] - rows[parents]
        rows_passed = np.maximum(abs(spans) - 1, 0).sum()
        upward_arrows = np.count_nonzero(np.logical_and(spans < 0, within_slice))
        return round(float(rows_passed + _UPWARD_COST * upward_arrows), 6)

    order = list(range(len(names)))
    for _ in range(_MAX_MOVES):
        candidates = (_moved(order, source, target) for source, target in permutations(range(len(names)), 2))
        best = min(candidates, key=cost)
        if cost(best) >= cost(order):
            break
        order = best
    return [names[index] for index in order]


def _moved(order: list[int], source: int, target: int) -> list[int]:
    """A copy with the item at `source` moved to `target`."""
    moved = list(order)
    moved.insert(target, moved.pop(source))
    return moved
