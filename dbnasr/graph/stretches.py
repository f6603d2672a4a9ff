"""Unfolds networks of words into edges, each of which is a link or one stretch of a word."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnasr.graph.indexing import bounds_of, expand, ranks
from dbnasr.graph.network import Instance, Network
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.topology import Topology

LINK = -1  # in place of a stretch
NONE = -1  # in place of an instance


class Stretch(NamedTuple):
    """What the chains walk through from one meeting to the next."""

    spelling: Spelling
    first: bool = True  # whether it starts its word
    last: bool = True


@dataclass(frozen=True)
class Edges:
    """One or more graphs, end to end. Paths lead from a graph's first junction to its last, and links to later ones."""

    graph_bounds: np.ndarray  # [graphs + 1] their junctions
    stretches: list[Stretch]
    sources: np.ndarray  # [edges] a junction
    targets: np.ndarray
    kinds: np.ndarray  # [edges] one of the stretches, or LINK
    labels: "Labels"


@dataclass(frozen=True)
class Labels:
    """What each edge means. The arrays end with one more entry, of no meaning and no weight, that answers to -1."""

    instances: list[Instance]
    owners: np.ndarray  # [edges + 1] the instance of which the edge is a part, or NONE
    shares: np.ndarray  # float32 [edges + 1, 2] where it starts and ends within its word or silence, from 0 to 1
    log_probabilities: np.ndarray  # float32 [edges + 1] of a choice among equals: a pronunciation, or a silence
    language: np.ndarray  # likewise, the word graph's
    pronunciation: np.ndarray  # likewise, a lexicon's or a learnt probability of a pronunciation or a pause

    @classmethod
    def of(cls, instances: list[Instance], owners: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> "Labels":
        """`weights` is [edges, 3], in the order of the fields."""
        shares, weights = (np.pad(array, ((0, 1), (0, 0))).astype(np.float32) for array in (shares, weights))
        return cls(instances, np.append(owners, NONE).astype(np.int32), shares, *weights.T.copy())

    @property
    def opened(self) -> np.ndarray:
        """[edges + 1] the instance that each edge starts, or NONE."""
        return np.where(self.shares[:, 0] == 0, self.owners, NONE)


def meets_at_units(topology: Topology) -> bool:
    """A lone chain meets itself at each unit, unless it leaves a word by another table than its other units."""
    return topology.spec.meet == "unit" or list(topology.chains) == [topology.exit]


def stretches_of(spelling: Spelling, by_units: bool) -> list[Stretch]:
    if not by_units:
        return [Stretch(spelling)]
    last = len(spelling[0]) - 1
    return [Stretch(tuple(zip(units)), at == 0, at == last) for at, units in enumerate(zip(*spelling, strict=True))]


def cuts_words(inventory: Inventory) -> bool:
    """Whether networks are cut at each unit. A lone chain without contexts runs faster through whole words."""
    topology = inventory.topology
    return meets_at_units(topology) and bool(inventory.grown or list(topology.chains) != [topology.exit])


def unfold(inventory: Inventory, networks: Sequence[Network]) -> Edges:
    """A word's inner junctions stand just before the one at which it ends, in the order in which they are passed."""
    instances = [instance for network in networks for instance in network.instances]
    spellings: dict[Spelling, int] = {}
    spelt = np.array([spellings.setdefault(instance.spelling, len(spellings)) for instance in instances], np.int64)
    numbers: dict[Stretch, int] = {}
    by_units = cuts_words(inventory)
    parts = [[numbers.setdefault(part, len(numbers)) for part in stretches_of(own, by_units)] for own in spellings]
    part_bounds, firsts = bounds_of(list(map(len, parts))), bounds_of([network.junctions for network in networks])
    owners, part = expand(part_bounds, spelt)
    shares = ((part - part_bounds[spelt[owners]])[:, None] + [0, 1]) / np.diff(part_bounds)[spelt[owners], None]

    table = np.array([(*item[:2], item.log_probability, 0, item.pronunciation) for item in instances]).reshape(-1, 5)
    links = np.array([link for network in networks for link in network.links]).reshape(-1, 5)
    table[:, :2] += np.repeat(firsts[:-1], [len(network.instances) for network in networks])[:, None]
    links[:, :2] += np.repeat(firsts[:-1], [len(network.links) for network in networks])[:, None]
    (sources, targets), opens, inner = table[owners, :2].astype(np.int64).T, shares[:, 0] == 0, shares[:, 1] < 1

    order = np.concatenate([np.arange(firsts[-1]), (targets - 1 + shares[:, 1])[inner]])
    targets[inner] = firsts[-1] + np.arange(inner.sum())
    sources[~opens], renumbered = targets[inner], ranks(order)
    return Edges(
        graph_bounds=np.append(renumbered[firsts[:-1]], len(order)),
        stretches=list(numbers),
        sources=renumbered[np.concatenate([sources, links[:, 0].astype(np.int64)])],
        targets=renumbered[np.concatenate([targets, links[:, 1].astype(np.int64)])],
        kinds=np.append(np.array([kind for own in parts for kind in own], np.int64)[part], np.full(len(links), LINK)),
        labels=Labels.of(
            instances,
            np.append(owners, np.full(len(links), NONE)),
            np.concatenate([shares, np.zeros((len(links), 2))]),
            np.concatenate([table[owners, 2:] * opens[:, None], links[:, 2:]]),
        ),
    )
