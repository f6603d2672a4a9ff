"""The part that each variable plays in inference, given what is hidden."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from dbnasr.model.discrete import DiscreteSpec
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError, suggest


@dataclass(frozen=True)
class Roles:
    """Sorts the variables into those that the trellis carries and those that a frame's score sums or looks up."""

    topology: Topology
    hidden: frozenset[str] = frozenset()  # variables with a stream that no frame shows
    patchy: frozenset[str] = frozenset()  # those that only some frames show
    query: str | None = None  # a variable whose posterior is wanted

    def __post_init__(self) -> None:
        for name, spec in self.topology.gaussians.items():
            if name in self.patchy and spec.project and spec.project.splice:
                problem = f"{name} is hidden by NaN in some frames, which spoils the frames that are spliced with them"
                raise self.topology.error(name, "project", problem, "Use `splice: 0`, or fill the gaps.")
        for child, parents in self.topology.parents.items():
            for ref in parents:
                if ref.previous and ref.name in self.uncertain and ref.name not in self.topology.finite:
                    cause = "hidden" if ref.name in self.hidden else "hidden by NaN in some frames"
                    problem = f"{child} depends on {ref}, a Gaussian that is {cause}, which has no exact inference"
                    remedy = f"Observe {ref.name} in every frame, remove the edge, or quantise {ref.name}."
                    raise self.topology.error(child, "parents", problem, remedy)

    @cached_property
    def unseen(self) -> frozenset[str]:
        """The hidden and the latent variables."""
        latent = set(self.topology.named(DiscreteSpec)) - set(self.topology.observables)
        return self.hidden | latent

    @cached_property
    def uncertain(self) -> frozenset[str]:
        return self.unseen | self.patchy

    @cached_property
    def carried(self) -> list[str]:
        """The discrete variables that join the trellis state.

        A chain's parent joins it even if observed. Frames then rule out its other values, and arcs need not vary
        with time. So do the parents of the early variables, whose tables have to weigh arcs.
        """
        needed = {self.query} | {
            ref.name
            for child, parents in self.topology.parents.items()
            for ref in parents
            if child in self.topology.chains or child in self.early or (ref.previous and ref.name in self.uncertain)
        }
        return [name for name in self.topology.named(DiscreteSpec) if name in needed]

    @cached_property
    def in_state(self) -> frozenset[str]:
        return self.topology.positional | frozenset(self.carried)

    @cached_property
    def on_arcs(self) -> list[str]:
        """The carried variables whose tables weigh arcs, since the states at an arc's two ends hold their parents."""
        return [name for name in self.carried if all(ref.name in self.in_state for ref in self.topology.parents[name])]

    @cached_property
    def scored(self) -> list[str]:
        """The variables whose distributions make up a frame's score."""
        names = [name for name in self.topology.variables if name not in self.topology.positional]
        names = self.without_barren(names, self.unseen - self.in_state)
        return [name for name in names if name not in self.on_arcs]

    @cached_property
    def summed(self) -> list[str]:
        """The discrete variables that a frame's score sums over."""
        parents = {ref.name for name in self.scored for ref in self.topology.parents[name]}
        return [
            name for name in self.scored if name in (self.topology.finite & self.uncertain & parents) - self.in_state
        ]

    @cached_property
    def echoed(self) -> list[Ref]:
        """Values of the previous frame's state that a frame's score needs, so that each node must remember them."""
        refs = (ref for name in self.scored for ref in self.topology.parents[name])
        return list(dict.fromkeys(ref for ref in refs if ref.previous and ref.name in self.in_state))

    @cached_property
    def early(self) -> list[str]:
        """The next frame's variables on which leaving a word depends, and their ancestors in that frame.

        They are drawn as the word is left, so the exit after an utterance's last frame sums over them.
        """
        names = [self.topology.exit]
        for name in names:
            names += [ref.name for ref in self.topology.axes[name] if not ref.previous and ref.name not in names]
        return names[1:]

    @cached_property
    def passed_on(self) -> list[Ref]:
        """All that one word hands to the next, as the next word's first frame sees it."""
        remembered = [ref for name in self.on_arcs for ref in self.topology.parents[name] if ref.previous]
        return list(dict.fromkeys([*remembered, *self.echoed, *map(Ref, self.early)]))

    def without_barren(self, names: list[str], absent: Collection[str]) -> list[str]:
        """`names`, less the absent variables on which none of the others depends: they sum to one."""
        while True:
            needed = {self.query} | {ref.name for name in names for ref in self.topology.parents[name]}
            if (kept := [name for name in names if name in needed or name not in absent]) == names:
                return names
            names = kept


def check_hide(topology: Topology, hide: Collection[str]) -> frozenset[str]:
    """The names to hide, if they all can be."""
    for name in hide:
        if name not in topology.observables:
            reason = "has no stream, so it is never observed" if name in topology.variables else "is not a variable"
            raise UserError(f"cannot hide '{name}': it {reason}", suggest(name, topology.observables))
    if set(hide) == set(topology.observables):
        raise UserError("every variable with a stream is hidden, so nothing is heard", "Leave one observed.")
    return frozenset(hide)
