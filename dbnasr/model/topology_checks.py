"""What can be found wrong with a topology before there is any data."""

import graphlib
from typing import TYPE_CHECKING

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.model.arcs import unit_arcs_of
from dbnasr.model.chain import REST, ChainSpec
from dbnasr.model.discrete import DiscreteSpec
from dbnasr.model.function import FunctionSpec
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import BACKGROUND, BadKey, ChainFunction, Observable, Ref
from dbnasr.support.errors import UserError, suggest

if TYPE_CHECKING:
    from dbnasr.model.topology import Topology

MAX_VARIABLES = 60
MAX_PARENTS = 16


def check_topology(topology: "Topology") -> None:
    """Raise a `UserError` that names the line of the first fault."""
    _check_variables(topology)
    _check_meetings(topology)
    for name, spec in topology.variables.items():
        if isinstance(spec, Observable):
            _check_switch(topology, name, spec)
        _check_parents(topology, name)
    for name in topology.variables:
        _check_keys(topology, name)
        _check_lags(topology, name)
    for name in topology.constants:
        _check_constant(topology, name)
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
    if not topology.spec.transcripts and (units != {"word"} or topology.spec.max_lag):
        problem = "without transcripts there are no words to spell, and chains do not wait for each other"
        raise topology.config.error(
            ("transcripts",), problem, "Use `unit: word` and no `max_lag`, or give transcripts."
        )
    if not topology.spec.transcripts and topology.spec.training.criterion == "mmi":
        problem = "MMI tells words apart, and without transcripts there are none"
        raise topology.config.error(("training", "criterion"), problem, "Use `criterion: ml`, or give transcripts.")
    are_linear = all(arcs == "linear" for chain in chains for arcs in chain.all_arcs)
    if topology.spec.max_lag and len(chains) > 1 and not are_linear:
        problem = "`max_lag` counts the states by which a chain leads, which says nothing once arcs skip or go back"
        raise topology.config.error(("max_lag",), problem, "Use `meet: unit` in its place, or linear arcs.")


def _check_switch(topology: "Topology", name: str, spec: Observable) -> None:
    example = "as in `switch: clear, parents: [[], [state]]`"
    if spec.switch is None:
        if not all(isinstance(parent, str) for parent in spec.parents):
            problem = f"{name} has lists of parents, but no switch to choose among them"
            raise topology.error(name, "parents", problem, f"Give one list, or add a switch, {example}.")
        return
    switch = topology.variables.get(spec.switch)
    if spec.switch not in topology.finite:
        problem = f"the switch '{spec.switch}' is not a discrete variable of this frame"
        raise topology.error(name, "switch", problem, suggest(spec.switch, sorted(topology.finite - {name})))
    if isinstance(switch, ChainSpec | TreeSpec):
        problem = f"the switch '{spec.switch}' has a value for each state"
        raise topology.error(name, "switch", problem, "Switch by a `class` or a `function` of the chain.")
    for parents in spec.parents:
        if parents == BACKGROUND and name not in topology.gaussians:
            problem = f"`{BACKGROUND}` is a Gaussian, and {name} is none"
            raise topology.error(name, "parents", problem, "Use the empty list, [].")
        if isinstance(parents, str) and parents != BACKGROUND:
            problem = f"with a switch, each of the parents' entries is a list or `{BACKGROUND}`, and '{parents}' is not"
            raise topology.error(name, "parents", problem, f"Give a list for each value, {example}.")
        if not isinstance(parents, str) and len(set(map(Ref.parse, parents))) < len(parents):
            raise topology.error(name, "parents", f"{name} has a list with the same parent twice", "List it once.")
    if isinstance(switch, DiscreteSpec):  # The inventory checks the others, once it knows their values.
        check_case_count(topology, name, switch.size)
    if not any(map(spec.has_parameters, range(len(spec.parents)))):
        raise topology.error(name, "parents", f"{name} has nothing to learn", f"Give a list of parents, {example}.")


def check_case_count(topology: "Topology", name: str, values: int) -> None:
    """Refuse a variable that has more or fewer lists of parents than its switch has values."""
    spec = topology.switched[name]
    if len(spec.parents) != values:
        problem = f"{name} has {len(spec.parents)} list(s) of parents, and its switch {spec.switch} has {values} values"
        raise topology.error(name, "parents", problem, "Give one list for each value. An empty one ignores the state.")


def _check_lags(topology: "Topology", name: str) -> None:
    """A parent from before the previous frame is read from its stream, so no arc can depend on it."""
    for ref in topology.parents[name]:
        if ref.lag < 2:
            continue
        if ref.name not in topology.observables:
            problem = f"{name} depends on {ref}, but only an observed variable can be more than one frame back"
            remedy = f"Hand it on through a `function` of {ref.name}(-1), and take that from the previous frame."
            raise topology.error(name, "parents", problem, remedy)
        if name in topology.chains or name in topology.ancestors(topology.chains):
            problem = f"{name} depends on {ref}, but a chain and its ancestors can look only one frame back"
            raise topology.error(name, "parents", problem, "Store a delayed copy as a stream, and observe that.")


def _check_constant(topology: "Topology", name: str) -> None:
    for ref in topology.parents[name]:
        if ref.previous or ref.name not in topology.constants:
            problem = f"{name} is constant, and its parent {ref} changes within an utterance"
            raise topology.error(name, "parents", problem, "Give it only constant parents, or reverse the edge.")


def _check_function(topology: "Topology", name: str, spec: FunctionSpec) -> None:
    for ref in spec.refs:
        if ref.name in topology.named(TreeSpec):
            problem = f"the leaves of {ref.name} have no numbers until it is grown"
            raise topology.error(name, "parents", problem, f"Use its chain, {topology.chain_of(ref.name)}.")
    functions = set(topology.named(FunctionSpec))
    reached = {name}
    for _ in functions:
        reached = {ref.name for child in reached for ref in topology.parents[child]} & functions
        if name in reached:
            problem = f"{name} is a function of its own values, so there is no telling how many it has"
            raise topology.error(name, "parents", problem, "Make it `discrete`, with `probabilities` of 0 and 1.")
    for operand in spec.expression.operands:
        is_chain = operand.parent.name in topology.chains
        if is_chain and not operand.attribute:
            remedy = f"Write {operand}.state, which counts from 1, or {operand}.unit."
            raise topology.error(name, "value", f"{operand} is a chain, and has no one number", remedy)
        if operand.attribute and not is_chain:
            problem = f"{operand.parent} is not a chain, and has no .{operand.attribute}"
            raise topology.error(name, "value", problem, f"Write {operand.parent} alone.")


def _check_parents(topology: "Topology", name: str) -> None:
    variable = topology.variables[name]
    parents = topology.parents[name]
    key = "of" if isinstance(variable, ChainFunction) else "parents"

    def refusal(problem: str, remedy: str) -> UserError:
        return topology.error(name, key, problem, remedy)

    if not name or "(" in name or "." in name:
        raise topology.error(name, "", f"'{name}' cannot name a variable", "Use a name without brackets or dots.")
    if len(parents) > MAX_PARENTS:
        raise refusal(f"{name} has more than {MAX_PARENTS} parents", "Use fewer.")
    for ref in parents:
        if isinstance(variable, ChainFunction) and ref.name not in topology.chains:
            raise refusal(f"'{ref}' is not a chain", suggest(ref.name, topology.chains))
        if "(" in ref.name:
            raise refusal(f"cannot read the parent '{ref}'", "Write name for this frame, or name(-k) for k before.")
        if ref.name not in topology.variables:
            raise refusal(f"{name} has the unknown parent '{ref.name}'", suggest(ref.name, topology.variables))
        if parents.count(ref) > 1:
            raise refusal(f"{name} lists the parent '{ref}' twice", "List it once.")
        if name in topology.chains and ref == Ref(name, lag=1):
            raise refusal("a chain depends on its own last state already", f"Remove {ref} from its parents.")
        if topology.variables[ref.name].virtual:
            raise refusal(f"{ref.name} is a classifier's scores, which cannot be a parent", "Remove the edge.")
        takes_gaussians = name in topology.gaussians or name in topology.networks
        if ref.name not in topology.finite and not (takes_gaussians and ref.name in topology.gaussians):
            problem = f"{name} is discrete and its parent {ref} is continuous, which has no exact inference"
            raise refusal(problem, "Quantise the parent: make it `type: discrete`, with `values`.")


def _check_keys(topology: "Topology", name: str) -> None:
    if name in topology.chains:
        _check_arcs(topology, name, topology.chains[name])
    is_grown = name in topology.named(TreeSpec) and name not in topology.given_trees
    if is_grown and not any(Ref(name) in spec.refs for spec in (topology.gaussians | topology.networks).values()):
        problem = f"the tree {name} has no Gaussian child or network, on whose likelihood it would grow"
        raise topology.error(name, "of", problem, f"Give a Gaussian variable `parents: [{name}]`.")
    spec = topology.variables[name]
    try:
        spec.check(name, topology.finite)
        for distribution in topology.cases.get(name, {}).values():
            topology.spec_of(distribution).check(name, topology.finite)
    except BadKey as error:
        raise topology.error(name, *error.args) from None
    if isinstance(spec, FunctionSpec):
        _check_function(topology, name, spec)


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
            unit_arcs_of(chain.arcs_of(unit), states, len(topology.chains) > 1, not topology.spec.transcripts)
        except ValueError as error:
            raise topology.config.error(("variables", name, "arcs", unit), *error.args) from None


def _check_cycles(topology: "Topology") -> None:
    graph = {name: [ref.name for ref in parents if not ref.previous] for name, parents in topology.parents.items()}
    # Every chain's value also hangs on whether the word was left.
    leaving = "the first chain's (exit)"
    graph_with_exit = graph | {name: [*graph[name], leaving] for name in topology.chains}
    graph_with_exit[leaving] = [ref.name for ref in topology.axes[topology.exit] if not ref.previous]
    if not topology.spec.transcripts:
        graph_with_exit = graph
    for edges in graph, graph_with_exit:
        try:
            graphlib.TopologicalSorter(edges).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1]
            name = next(name for name in cycle if name != leaving)
            remedy = "Remove one of these edges, or take it from the previous frame, as name(-1)."
            raise topology.error(name, "parents", f"there is a cycle: {' → '.join(cycle)}", remedy) from None
