"""A topology in words: its variables, and the product that it stands for."""

from collections.abc import Collection

from dbnasr.evaluation.grid import Grid, as_text
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Function, Ref


def arrows_into(topology: Topology, name: str) -> tuple[Ref, ...]:
    """A variable's parents, with the one that a chain has without saying: itself in the previous frame."""
    return topology.axes[name] if name in topology.chains else topology.parents[name]


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def factorisation(topology: Topology, hide: Collection[str] = ()) -> str:
    """One factor a line: P is a probability, p a density, and a bracket is 1 where it holds and 0 elsewhere."""
    rows = []
    for name, variable in topology.variables.items():
        parents = ", ".join(map(str, arrows_into(topology, name)))
        factor = f"{'P' if name in topology.finite else 'p'}({name}{parents and ' | '}{parents})"
        if (weight := getattr(variable, "weight", 1)) != 1:
            factor += f"^{weight:g}"
        seen = "hidden"
        if isinstance(variable, Function):
            factor, seen = f"[{name} = f({parents})]", "fixed"
        elif name in topology.observables and name not in hide:
            seen = f"observed in {topology.observables[name].stream}"
        rows.append([factor, variable.size_in_words, seen])
    notes = ["The joint distribution is the product of these factors over all frames; (-1) marks the previous frame."]
    if len(topology.chains) > 1:
        notes.append(f"The chains enter and leave each {topology.spec.meet} together.")
        if lag := topology.spec.max_lag:
            notes.append(f"A chain waits when it is {counted(lag, 'state')} ahead of the slowest.")
    return as_text([Grid(["Factor", "Size", "Value"], rows, labels=3), "\n".join(notes)])
