"""The part that each variable plays in inference, given which variables are hidden."""

import copy
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError, suggest


@dataclass(frozen=True)
class Roles:
    """Sorts the variables into those of the trellis's joint state and those that a frame's score sums or looks up.

    It refuses a choice of hidden variables that has no exact inference.
    """

    topology: Topology
    hidden: frozenset[str] = frozenset()  # variables that have a stream, but are observed in no frame
    partially_observed: frozenset[str] = frozenset()  # variables that are NaN in some frames
    query: str | None = None  # a variable whose posterior is wanted
    tracked: frozenset[str] = frozenset()  # discrete variables to keep in the joint state, whether they must be or not

    def __post_init__(self) -> None:
        self._check_splicing()
        self._check_previous_frames()
        self._check_backgrounds()
        self._check_networks()

    def under(self, topology: Topology) -> "Roles":
        """The same roles, for a topology in which some switches are resolved."""
        _ = self.summed, self.in_joint_state, self.maybe_hidden  # They are cached, and the copy keeps them.
        roles = copy.copy(self)
        object.__setattr__(roles, "topology", topology)
        return roles

    def _check_splicing(self) -> None:
        for name, spec in self.topology.gaussians.items():
            if name in self.partially_observed and spec.project and spec.project.splice:
                problem = f"{name} is hidden by NaN in some frames, which spoils the frames that are spliced with them"
                raise self.topology.error(name, "project", problem, "Use `splice: 0`, or fill the gaps.")

    def _check_backgrounds(self) -> None:
        for name, spec in self.topology.switched.items():
            is_parent = name in self.topology.ancestors(self.topology.variables)
            is_needed = is_parent or name == self.query
            if spec.has_background and name in self.maybe_hidden and is_needed:
                problem = f"{name} is hidden, but its `background` is fitted to its observed frames"
                raise self.topology.error(name, "parents", problem, f"Observe {name}, or use the empty list, [].")

    def _check_networks(self) -> None:
        for name in self.topology.networks.keys() - self.hidden:
            for ref in self.topology.parents[name]:
                if ref.name in self.maybe_hidden and ref.name not in self.topology.finite:
                    problem = f"{ref.name} is hidden, and is an input of the network {name}, which cannot sum it out"
                    raise self.topology.error(name, "parents", problem, f"Observe {ref.name}, or hide {name} too.")

    def _check_previous_frames(self) -> None:
        for child, parents in self.topology.parents.items():
            for ref in parents:
                if not ref.previous or ref.name not in self.maybe_hidden:
                    continue
                cause = "hidden" if ref.name in self.hidden else "hidden by NaN in some frames"
                if ref.lag > 1 and ref.name in self.topology.finite:
                    problem = f"{child} depends on {ref}, which is {cause}; a hidden parent can be only one frame back"
                    raise self.topology.error(child, "parents", problem, f"Observe {ref.name}, or remove the edge.")
                if ref.name not in self.topology.finite:
                    problem = f"{child} depends on {ref}, a Gaussian that is {cause}, which has no exact inference"
                    remedy = f"Observe {ref.name} in every frame, remove the edge, or quantise {ref.name}."
                    raise self.topology.error(child, "parents", problem, remedy)

    @cached_property
    def unseen(self) -> frozenset[str]:
        """The variables that no frame observes: the hidden ones, and the latent ones, which have no stream."""
        latent = set(self.topology.discretes) - set(self.topology.observables)
        return self.hidden | latent

    @cached_property
    def maybe_hidden(self) -> frozenset[str]:
        """The variables that are unobserved in some frames or in all."""
        return self.unseen | self.partially_observed

    @cached_property
    def discrete_in_state(self) -> list[str]:
        """Those of the topology's `discretes` that are in the joint state.

        They are the query, the constants, any hidden variable on which the next frame depends, and the parents of the
        chains and of the `exit_ancestors`, whose tables weigh arcs. Such a variable is in the state even if it is
        observed. Each frame then rules out its other values, so that arcs need not vary with time.
        """
        needed = {self.query, *self.topology.constants, *self.tracked}
        for child, parents in self.topology.parents.items():
            weighs_arcs = child in self.topology.chains or child in self.exit_ancestors
            for ref in parents:
                if weighs_arcs or (ref.previous and ref.name in self.maybe_hidden):
                    needed.add(ref.name)
        return [name for name in self.topology.discretes if name in needed]

    @cached_property
    def in_joint_state(self) -> frozenset[str]:
        """All variables whose values a trellis state fixes: the chains, their functions, and `discrete_in_state`."""
        return self.topology.positional | frozenset(self.discrete_in_state)

    @cached_property
    def on_arcs(self) -> list[str]:
        """Those of `discrete_in_state` whose tables weigh arcs, as an arc's two states fix all their parents."""
        return [
            name
            for name in self.discrete_in_state
            if all(ref.name in self.in_joint_state and ref.lag < 2 for ref in self.topology.parents[name])
        ]

    @cached_property
    def scored(self) -> list[str]:
        """The variables whose distributions make up a frame's score."""
        names = [name for name in self.topology.variables if name not in self.topology.positional]
        names = self.without_barren(names, self.unseen - self.in_joint_state)
        return [name for name in names if name not in self.on_arcs]

    @cached_property
    def summed(self) -> list[str]:
        """The discrete variables that are summed out within a frame's score.

        A switch is one even if it is observed. Each frame then rules out its other values.
        """
        parents = {ref.name for ref in self._parents_of(self.scored)}
        switches = {spec.switch for name, spec in self.topology.switched.items() if name in self.scored}
        enumerated = (self.topology.finite & self.maybe_hidden & parents) | switches
        return [name for name in self.scored if name in enumerated and name not in self.in_joint_state]

    @cached_property
    def delayed_copies(self) -> list[Ref]:
        """The values of the previous frame's state that a frame's score needs. Each state holds a copy of them."""
        return [ref for ref in self._parents_of(self.scored) if ref.lag == 1 and ref.name in self.in_joint_state]

    @cached_property
    def exit_ancestors(self) -> list[str]:
        """The next frame's variables on which leaving a word depends, and their ancestors in that frame.

        They are drawn as the word is left, so the exit after an utterance's last frame sums over them.
        """
        topology = self.topology
        if not topology.spec.transcripts:  # A series just stops.
            return []
        names = [ref.name for ref in topology.axes[topology.exit] if not ref.previous]
        for name in names:  # The list grows as it is walked.
            names += [ref.name for ref in topology.parents[name] if not ref.previous and ref.name not in names]
        return names

    @cached_property
    def interface(self) -> list[Ref]:
        """The values that one stretch hands to the next, named as the next stretch's first frame sees them."""
        needed_by_arcs = [ref for ref in self._parents_of(self.on_arcs) if ref.previous]
        drawn_at_exit = [Ref(name) for name in self.exit_ancestors]
        kept = [Ref(name, lag=1) for name in self.topology.constants]
        return list(dict.fromkeys(needed_by_arcs + self.delayed_copies + drawn_at_exit + kept))

    def without_barren(self, names: list[str], unobserved: Collection[str]) -> list[str]:
        """`names` without the barren variables: unobserved ones on which no other depends. They sum to one."""
        while True:
            needed = {self.query} | {ref.name for name in names for ref in self.topology.parents[name]}
            kept = [name for name in names if name in needed or name not in unobserved]
            if kept == names:
                return names
            names = kept

    def _parents_of(self, names: Iterable[str]) -> list[Ref]:
        """The parents of some variables, each once."""
        return list(dict.fromkeys(ref for name in names for ref in self.topology.parents[name]))


def check_hide(topology: Topology, hide: Collection[str]) -> frozenset[str]:
    """Return the names to hide as a set, or refuse them if they cannot all be hidden."""
    for name in hide:
        if name not in topology.observables:
            reason = "has no stream, so it is never observed" if name in topology.variables else "is not a variable"
            raise UserError(f"cannot hide '{name}': it {reason}", suggest(name, topology.observables))
    if set(hide) == set(topology.observables):
        raise UserError("every variable with a stream is hidden, so nothing is heard", "Leave one observed.")
    return frozenset(hide)
