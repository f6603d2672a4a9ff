"""A topology in words: its variables, and the product that it stands for."""

from collections.abc import Collection

from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Function
from dbnasr.report import details
from dbnasr.scoring.grid import Grid, as_text


def factorisation(topology: Topology, hide: Collection[str] = (), model: Model | None = None) -> str:
    """One factor a line: P is a probability, p a density, and a bracket is 1 where it holds and 0 elsewhere."""
    rows, sizes = [], details.sizes(topology, model)
    for name, variable in topology.variables.items():
        parents = ", ".join(map(str, variable.arrows(name)))
        factor = f"{'P' if name in topology.finite else 'p'}({name}{parents and ' | '}{parents})"
        if (weight := getattr(variable, "weight", 1)) != 1:
            factor += f"^{weight:g}"
        seen = "hidden"
        if isinstance(variable, Function):
            factor, seen = f"[{name} = f({parents}{', its context' * variable.in_context})]", "fixed"
        elif name in topology.observables and name not in hide:
            seen = f"observed in {topology.observables[name].stream}"
        rows.append([factor, sizes[name], seen])
    notes = ["The joint distribution is the product of these factors over all frames; (-1) marks the previous frame."]
    if len(topology.chains) > 1:
        notes.append(f"The chains enter and leave each {topology.spec.meet} together.")
        if lag := topology.spec.max_lag:
            notes.append(f"A chain waits when it is {details.counted(lag, 'state')} ahead of the slowest.")
    notes += details.notes(topology, model)
    asked = {name: details.questions(model.inventory, name) for name in model.inventory.grown} if model else {}
    grids = [details.question_grid(*item) for item in asked.items()]
    return as_text([Grid(["Factor", "Size", "Value"], rows, labels=3), "\n".join(notes), *grids])
