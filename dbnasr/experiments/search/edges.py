"""The topologies that lie one edge away from a given one, and a topology as tidy YAML."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import yaml

from dbnasr.model.chain import ChainSpec
from dbnasr.model.classes import ClassSpec
from dbnasr.model.topology import Topology, load_topology
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import BACKGROUND, Function, Ref
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed


class Change(NamedTuple):
    """One edge, added or removed."""

    adds: bool
    parent: Ref
    child: str

    def __str__(self) -> str:
        return f"{'add' if self.adds else 'remove'} {self.parent} → {self.child}"

    def matches(self, pattern: str) -> bool:
        return fnmatchcase(f"{self.parent}:{self.child}", composed(pattern))


def neighbours(topology: Topology, patterns: Sequence[str] = ()) -> dict[Change, Topology]:
    """Every legal change that one of the `PARENT:CHILD` patterns allows. Those that are cheap to train come first."""
    legal = {}
    for change in sorted(_changes(topology), key=lambda change: (change.adds, _joins_states(topology, change))):
        if not patterns or any(map(change.matches, patterns)):
            with suppress(UserError):  # The language itself says what is legal.
                legal[change] = changed(topology, change)
    return legal


def check_patterns(topology: Topology, patterns: Sequence[str]) -> None:
    """Refuse a pattern that no edge among these variables could match."""
    for pattern in patterns:
        if not any(change.matches(pattern) for change in _changes(topology)):
            remedy = (
                f"Write PARENT:CHILD or PARENT(-1):CHILD, with * for any name. There are {some(topology.variables)}."
            )
            raise UserError(f"'{pattern}' matches no edge that could be added or removed", remedy)


def changed(topology: Topology, change: Change) -> Topology:
    """The topology after a change, with all else as its author wrote it."""
    tree = copy.deepcopy(topology.config.tree)
    entry = dict(tree["variables"][change.child])  # A YAML alias may share the original with another variable.
    tree["variables"][change.child] = entry
    dropped = [change.parent]
    # With a switch, an edge is added to the list that has the most parents, and removed from every list.
    lists = list(entry["parents"]) if "switch" in entry else [entry.get("parents", ())]
    if change.adds:
        main = max(range(len(lists)), key=lambda index: -1 if lists[index] == BACKGROUND else len(lists[index]))
        lists[main] = [*lists[main], str(change.parent)]  # Last, so that a sparse table falls back to the old one.
        if change.parent.name == change.child and change.child not in topology.finite:
            entry["shifts"] = {**entry.get("shifts", {}), str(change.parent): "own"}
        dropped = []
        if change.parent.name in topology.named(TreeSpec):  # It takes the place of its chain and of that one's classes.
            dropped = [ref for ref in topology.parents[change.child] if _decides(topology, change.parent, ref)]

    def kept(names: Iterable[str]) -> list[str]:
        return [name for name in names if Ref.parse(name) not in dropped]

    lists = [parents if parents == BACKGROUND else kept(parents) for parents in lists]
    shifts = entry.get("shifts", {})
    entry["parents"] = lists if "switch" in entry else lists[0]
    entry["shared_weights"] = kept(entry.get("shared_weights", ()))
    entry["shifts"] = {name: shifts[name] for name in kept(shifts)}
    for key in "parents", "shared_weights", "shifts":
        if not entry[key]:
            del entry[key]
    return load_topology(tree)


def topology_text(topology: Topology) -> str:
    """YAML in the style of the bundled files: a line for each setting, then one for each variable."""
    settings = dict(topology.config.tree)
    variables = {_flow(name) + ":": _flow(entry) for name, entry in settings.pop("variables").items()}
    width = max(map(len, variables))
    lines = [f"{key}: {_flow(value)}" for key, value in settings.items()]
    lines += ["variables:", *(f"  {name:{width}} {entry}" for name, entry in variables.items())]
    return "\n".join(lines) + "\n"


def _changes(topology: Topology) -> Iterator[Change]:
    """New edges come from this frame or the last. The parents of given parameters stay, and so does a switch."""
    longest_lag = max((ref.lag for parents in topology.parents.values() for ref in parents), default=0)
    for lag in range(max(1, longest_lag) + 1):
        for child, spec in topology.variables.items():
            if isinstance(spec, Function) or not spec.learns or getattr(spec, "probabilities", None) is not None:
                continue
            for name in topology.variables:
                parent = Ref(name, lag)
                if str(parent) == getattr(spec, "switch", None):
                    continue
                if parent in topology.parents[child]:
                    yield Change(False, parent, child)
                elif lag and name in topology.constants:  # Its last value is its present one.
                    continue
                elif lag <= 1 and not any(_decides(topology, known, parent) for known in topology.axes[child]):
                    yield Change(True, parent, child)


def _decides(topology: Topology, known: Ref, other: Ref) -> bool:
    """Whether one variable's value fixes another's: a tree's fixes its chain's, and a chain's fixes its classes'."""
    if known.previous != other.previous:
        return False
    chain = topology.chain_of(known.name) if known.name in topology.named(TreeSpec) else known.name
    if other.name in topology.named(ClassSpec):
        return topology.chain_of(other.name) == chain
    return other.name == chain and chain != known.name


def _joins_states(topology: Topology, change: Change) -> bool:
    """Whether the child would have a row for each pair of states."""
    large = topology.named(ChainSpec, TreeSpec)
    parent = change.parent
    others = [ref for ref in topology.axes[change.child] if not _decides(topology, parent, ref)]
    return parent.name in large and any(ref.name in large for ref in others)


def _flow(value: Any) -> str:
    text = yaml.serialize(_node([value]), width=1 << 30, allow_unicode=True, Dumper=yaml.BaseDumper)
    return text.strip()[1:-1]


def _node(value: Any) -> yaml.Node:
    """Every scalar is text to the reader, so only those that YAML's syntax forbids bare are quoted."""
    tags = yaml.resolver.BaseResolver
    if isinstance(value, dict):
        return yaml.MappingNode(
            tags.DEFAULT_MAPPING_TAG, [tuple(map(_node, item)) for item in value.items()], flow_style=True
        )
    if isinstance(value, list | tuple):
        return yaml.SequenceNode(tags.DEFAULT_SEQUENCE_TAG, list(map(_node, value)), flow_style=True)
    return yaml.ScalarNode(tags.DEFAULT_SCALAR_TAG, "null" if value is None else str(value))
