"""A topology in words: its variables, and the product that it stands for."""

from collections.abc import Collection

from dbnasr.model.function import FunctionSpec
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Function
from dbnasr.report import details
from dbnasr.scoring.grid import Block, Grid, as_text


def factorisation(topology: Topology, hide: Collection[str] = (), model: Model | None = None) -> str:
    """A table with one factor a line, followed by notes and, for a model, by its trees' questions."""
    sizes = details.sizes(topology, model)
    rows = [[_factor(topology, name), sizes[name], _value(topology, name, hide)] for name in topology.variables]
    notes = _general_notes(topology) + details.notes(topology, model)
    blocks: list[Block] = [Grid(["Factor", "Size", "Value"], rows, labels=3), "\n".join(notes)]
    if model:
        for name in model.inventory.grown:
            blocks.append(details.question_grid(name, details.questions(model.inventory, name)))
    return as_text(blocks)


def _factor(topology: Topology, name: str) -> str:
    """A variable's factor: P is a probability, p a density, and a bracket is 1 where it holds and 0 elsewhere."""
    variable = topology.variables[name]
    parents = ", ".join(map(str, variable.refs if name in topology.constants else variable.arrows(name)))
    if isinstance(variable, FunctionSpec):
        return f"[{name} = {variable.value}]"
    if isinstance(variable, Function):
        arguments = f"{parents}, its context" if variable.in_context else parents
        return f"[{name} = f({arguments})]"
    symbol = "P" if name in topology.finite else "p"
    factor = f"{symbol}({name} | {parents})" if parents else f"{symbol}({name})"
    weight = getattr(variable, "weight", 1)
    if weight != 1:
        factor += f"^{weight:g}"
    return factor


def _value(topology: Topology, name: str, hide: Collection[str]) -> str:
    """Where a variable's value comes from."""
    if isinstance(topology.variables[name], Function):
        return "fixed"
    if name in topology.observables and name not in hide:
        return f"observed in {topology.observables[name].stream}"
    return "hidden"


def _general_notes(topology: Topology) -> list[str]:
    notes = ["The joint distribution is the product of these factors over all frames; (-1) marks the previous frame."]
    if topology.constants:
        notes.append(f"The factor of {', '.join(topology.constants)} stands once for a whole utterance.")
    for name, spec in topology.switched.items():
        cases = [parents if isinstance(parents, str) else f"[{', '.join(parents)}]" for parents in spec.parents]
        notes.append(f"The parents of {name}, for each value of {spec.switch}: {'; '.join(cases)}")
    fixed = [name for name, spec in topology.variables.items() if not spec.learns]
    if fixed:
        notes.append(f"Training keeps the parameters of {', '.join(fixed)} as they are given.")
    if len(topology.chains) > 1 and topology.spec.transcripts:
        notes.append(f"The chains enter and leave each {topology.spec.meet} together.")
        if topology.spec.max_lag:
            lag = details.counted(topology.spec.max_lag, "state")
            notes.append(f"A chain waits when it is {lag} ahead of the slowest.")
    return notes
