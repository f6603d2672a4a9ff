"""What can be found wrong with a topology before there is any data."""

import graphlib
from typing import TYPE_CHECKING

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.model.arcs import shape_of
from dbnasr.model.chain import REST, ChainSpec
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import BadKey, Function, Ref
from dbnasr.support.errors import UserError, suggest

if TYPE_CHECKING:
    from dbnasr.model.topology import Topology

MAX_VARIABLES = 60
MAX_PARENTS = 16


def check_topology(topology: "Topology") -> None:
    """Raise a `UserError` that names the line of the first fault."""
    _check_variables(topology)
    _check_meetings(topology)
    for name in topology.variables:
        _check_parents(topology, name)
    for name in topology.variables:
        _check_keys(topology, name)
    _check_cycles(topology)


def _check_variables(topology: "Topology") -> None:
    config = topology.config
    if not topology.chains:
        raise config.error(("variables",), "there is no chain", "Add one: `state: {type: chain, unit: word}`.")
    if not topology.observables:
        raise config.error(("variables",), "no variable has a stream", "Add a gaussian or discrete one that has.")
    if len(topology.variables) > MAX_VARIABLES:
        raise config.error(("variables",), f"there are more than {MAX_VARIABLES} variables", "Use fewer.")


def _check_meetings(topology: "Topology") -> None:
    """Refuse a `meet` or a `max_lag` that the chains cannot keep."""
    chains = topology.chains.values()
    units = {chain.unit for chain in chains}
    if topology.spec.meet == "unit" and len(units) > 1:
        kinds = [f"of {unit}s" for unit in ("word", "phone", "letter", "character") if unit in units]
        raise topology.config.error(("meet",), f"chains {' and '.join(kinds)} share no units", "Use `meet: word`.")
    are_linear = all(arcs == "linear" for chain in chains for arcs in chain.all_arcs)
    if topology.spec.max_lag and len(chains) > 1 and not are_linear:
        problem = "`max_lag` counts the states by which a chain leads, which says nothing once arcs skip or go back"
        raise topology.config.error(("max_lag",), problem, "Use `meet: unit` in its place, or linear arcs.")


def _check_parents(topology: "Topology", name: str) -> None:
    variable = topology.variables[name]
    parents = topology.parents[name]
    key = "of" if isinstance(variable, Function) else "parents"

    def refusal(problem: str, remedy: str) -> UserError:
        return topology.error(name, key, problem, remedy)

    if not name or "(" in name or "." in name:
        raise topology.error(name, "", f"'{name}' cannot name a variable", "Use a name without brackets or dots.")
    if len(parents) > MAX_PARENTS:
        raise refusal(f"{name} has more than {MAX_PARENTS} parents", "Use fewer.")
    for ref in parents:
        if isinstance(variable, Function) and ref.name not in topology.chains:
            raise refusal(f"'{ref}' is not a chain", suggest(ref.name, topology.chains))
        if "(" in ref.name:
            raise refusal(f"cannot read the parent '{ref}'", "Write name for this frame, or name(-1) for the last.")
        if ref.name not in topology.variables:
            raise refusal(f"{name} has the unknown parent '{ref.name}'", suggest(ref.name, topology.variables))
        if parents.count(ref) > 1:
            raise refusal(f"{name} lists the parent '{ref}' twice", "List it once.")
        if name in topology.chains and ref == Ref(name, previous=True):
            raise refusal("a chain depends on its own last state already", f"Remove {ref} from its parents.")
        if topology.variables[ref.name].virtual:
            raise refusal(f"{ref.name} is a classifier's scores, which cannot be a parent", "Remove the edge.")
        both_gaussian = name in topology.gaussians and ref.name in topology.gaussians
        if ref.name not in topology.finite and not both_gaussian:
            problem = f"{name} is discrete and its parent {ref} is continuous, which has no exact inference"
            raise refusal(problem, "Quantise the parent: make it `type: discrete`, with `values`.")


def _check_keys(topology: "Topology", name: str) -> None:
    if name in topology.chains:
        _check_arcs(topology, name, topology.chains[name])
    is_grown = name in topology.named(TreeSpec) and name not in topology.classified_trees
    if is_grown and not any(Ref(name) in spec.refs for spec in topology.gaussians.values()):
        problem = f"the tree {name} has no Gaussian child, on whose likelihood it would grow"
        raise topology.error(name, "of", problem, f"Give a Gaussian variable `parents: [{name}]`.")
    try:
        topology.variables[name].check(name, topology.finite)
    except BadKey as error:
        raise topology.error(name, *error.args) from None


def _check_arcs(topology: "Topology", name: str, chain: ChainSpec) -> None:
    """As far as the numbers of states are known. The inventory checks the rest."""
    units = list(chain.arcs) if isinstance(chain.arcs, dict) else [REST]
    for unit in units:
        states = chain.states_of(unit)
        if unit in SILENCES and not chain.key_of("states", unit):
            states = topology.silence.states
        if states == "auto":
            continue
        try:
            shape_of(chain.arcs_of(unit), states, one_exit=len(topology.chains) > 1)
        except ValueError as error:
            raise topology.config.error(("variables", name, "arcs", unit), *error.args) from None


def _check_cycles(topology: "Topology") -> None:
    graph = {name: [ref.name for ref in parents if not ref.previous] for name, parents in topology.parents.items()}
    # Every chain's value also hangs on whether the word was left.
    leaving = "the first chain's (exit)"
    graph_with_exit = graph | {name: [*graph[name], leaving] for name in topology.chains}
    graph_with_exit[leaving] = [ref.name for ref in topology.axes[topology.exit] if not ref.previous]
    for edges in graph, graph_with_exit:
        try:
            graphlib.TopologicalSorter(edges).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1]
            name = next(name for name in cycle if name != leaving)
            remedy = "Remove one of these edges, or take it from the previous frame, as name(-1)."
            raise topology.error(name, "parents", f"there is a cycle: {' → '.join(cycle)}", remedy) from None
