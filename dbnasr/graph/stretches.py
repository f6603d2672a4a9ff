"""Unfolds networks of words into edges. Each edge is a link, or one stretch of a word or a silence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnasr.graph.indexing import bounds_of, expand, numbered, ranks
from dbnasr.graph.network import Instance, Network
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.topology import Topology

LINK = -1  # in place of a stretch's index
NONE = -1  # in place of an instance's index


class Stretch(NamedTuple):
    """The units that the chains pass between two points at which they must meet: one unit each, or a whole word."""

    spelling: Spelling
    starts_word: bool = True
    ends_word: bool = True


@dataclass(frozen=True)
class EdgeLabels:
    """The word and the weights of each edge.

    Each array has one more row than there are edges, so that the index -1 gives no instance and no weight.
    The language-model weight scales `language` and `pronunciation`, but not `log_probabilities`.
    """

    instances: list[Instance]
    owners: np.ndarray  # [edges + 1] the instance of which the edge is a part, or NONE
    shares: np.ndarray  # float32 [edges + 1, 2] where it starts and ends within its word or silence, from 0 to 1
    log_probabilities: np.ndarray  # float32 [edges + 1] of an even choice: among pronunciations, or of a silence
    language: np.ndarray  # float32 [edges + 1] the word graph's log-probability
    pronunciation: np.ndarray  # float32 [edges + 1] a given or learnt log-probability of a pronunciation or a pause

    @classmethod
    def of(cls, instances: list[Instance], owners: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> "EdgeLabels":
        """Add the extra row to arrays [edges, ...]. `weights` is [edges, 3], in the order of the last three fields."""
        one_more_row = ((0, 1), (0, 0))
        owners = np.append(owners, NONE).astype(np.int32)
        shares = np.pad(shares, one_more_row).astype(np.float32)
        weights = np.pad(weights, one_more_row).astype(np.float32)
        log_probabilities, language, pronunciation = weights.T.copy()
        return cls(instances, owners, shares, log_probabilities, language, pronunciation)

    @property
    def opened(self) -> np.ndarray:
        """[edges + 1] the instance whose first stretch each edge is, or NONE."""
        return np.where(self.shares[:, 0] == 0, self.owners, NONE)


@dataclass(frozen=True)
class Edges:
    """One or more graphs, end to end.

    Paths lead from a graph's first junction to its last. Each link leads to a later junction.
    """

    graph_bounds: np.ndarray  # [graphs + 1] each graph's junctions
    stretches: list[Stretch]  # the distinct ones
    sources: np.ndarray  # [edges] a junction
    targets: np.ndarray  # [edges] a junction
    stretch_of_edge: np.ndarray  # [edges] an index into `stretches`, or LINK
    labels: EdgeLabels


def meets_at_units(topology: Topology) -> bool:
    """Whether a word can be cut into one stretch for each unit.

    It can if the chains meet at each unit. It also can with a single chain, unless that leaves a word by another table
    than the one by which it leaves its other units.
    """
    return topology.spec.meet == "unit" or _is_single_chain(topology)


def cuts_words(inventory: Inventory) -> bool:
    """Whether a network's words are cut at each unit. A single chain without contexts is faster with whole words."""
    faster_whole = _is_single_chain(inventory.topology) and not inventory.grown
    return meets_at_units(inventory.topology) and not faster_whole


def _is_single_chain(topology: Topology) -> bool:
    """Whether there is one chain, whose own table also decides the exit from a word."""
    return list(topology.chains) == [topology.exit]


def stretches_of(spelling: Spelling, by_units: bool) -> list[Stretch]:
    """Cut a word's spelling into a stretch for each unit, or leave it as one stretch."""
    if not by_units:
        return [Stretch(spelling)]
    last = len(spelling[0]) - 1
    stretches = []
    for index, unit_of_each_chain in enumerate(zip(*spelling, strict=True)):
        unit_spelling = tuple((unit,) for unit in unit_of_each_chain)
        stretches.append(Stretch(unit_spelling, starts_word=index == 0, ends_word=index == last))
    return stretches


def unfold(inventory: Inventory, networks: Sequence[Network]) -> Edges:
    """Cut the networks' instances into stretches. The edges are those stretches, in order, and then the links."""
    instances = [instance for network in networks for instance in network.instances]
    stretches, stretch_of_edge, owners, shares = _cut_instances(instances, cuts_words(inventory))

    network_bounds = bounds_of([network.junctions for network in networks])
    instance_rows = [(item.source, item.target, item.log_probability, 0, item.pronunciation) for item in instances]
    instance_counts = [len(network.instances) for network in networks]
    instance_ends, instance_weights = _ends_and_weights(instance_rows, instance_counts, network_bounds)
    links = [link for network in networks for link in network.links]
    link_counts = [len(network.links) for network in networks]
    link_ends, link_weights = _ends_and_weights(links, link_counts, network_bounds)

    # Each stretch but a word's last ends at a new junction, where the next one starts.
    sources, targets = instance_ends[owners].T
    starts_word = shares[:, 0] == 0
    ends_inside = shares[:, 1] < 1
    old_junctions = network_bounds[-1]
    inner_positions = (targets - 1 + shares[:, 1])[ends_inside]
    targets[ends_inside] = old_junctions + np.arange(ends_inside.sum())
    sources[~starts_word] = targets[ends_inside]

    # The new junctions of a word go just before the one at which it ends, in the order in which they are passed.
    renumbered = ranks(np.concatenate([np.arange(old_junctions), inner_positions]))

    stretch_weights = instance_weights[owners] * starts_word[:, None]  # A word's first stretch bears its weights.
    labels = EdgeLabels.of(
        instances,
        owners=np.append(owners, np.full(len(links), NONE)),
        shares=np.concatenate([shares, np.zeros((len(links), 2))]),
        weights=np.concatenate([stretch_weights, link_weights]),
    )
    return Edges(
        graph_bounds=np.append(renumbered[network_bounds[:-1]], len(renumbered)),
        stretches=stretches,
        sources=renumbered[np.concatenate([sources, link_ends[:, 0]])],
        targets=renumbered[np.concatenate([targets, link_ends[:, 1]])],
        stretch_of_edge=np.append(stretch_of_edge, np.full(len(links), LINK)),
        labels=labels,
    )


def _cut_instances(
    instances: list[Instance], by_units: bool
) -> tuple[list[Stretch], np.ndarray, np.ndarray, np.ndarray]:
    """Make an edge of each stretch of each instance. Each distinct spelling is cut once.

    Returns the distinct stretches and, for each edge: its stretch, its instance, and its `EdgeLabels.shares`.
    """
    spellings, spelling_of_instance = numbered(instance.spelling for instance in instances)
    cut_spellings = [stretches_of(spelling, by_units) for spelling in spellings]
    stretches, stretch_of_part = numbered(stretch for parts in cut_spellings for stretch in parts)
    part_bounds = bounds_of([len(parts) for parts in cut_spellings])

    instance_of_edge, part_of_edge = expand(part_bounds, spelling_of_instance)
    spelling_of_edge = spelling_of_instance[instance_of_edge]
    index_in_word = part_of_edge - part_bounds[spelling_of_edge]
    stretches_in_word = np.diff(part_bounds)[spelling_of_edge]
    shares = (index_in_word[:, None] + [0, 1]) / stretches_in_word[:, None]
    return stretches, stretch_of_part[part_of_edge], instance_of_edge, shares


def _ends_and_weights(
    rows: Sequence[tuple], counts: list[int], network_bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split rows with the fields of a `Link` into junctions [rows, 2] and weights [rows, 3].

    `counts` says how many rows each network has. The junctions are renumbered to run through all networks.
    """
    table = np.array(rows).reshape(-1, 5)
    first_junctions = np.repeat(network_bounds[:-1], counts)
    return table[:, :2].astype(np.int64) + first_junctions[:, None], table[:, 2:]
