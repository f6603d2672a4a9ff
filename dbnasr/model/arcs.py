"""The arcs of a unit's HMM: where it is entered, which state may follow which, and where it is left.

`linear`   each state loops, or moves to the next; the last leaves
`skip`     likewise, and a state may also jump over the next one within the unit, as in Bakis's model
`ergodic`  any state may follow any other, and may be the first and the last
a list     such as [in-1, 1-1, 1-2, 2-2, 2-1, 2-out], with states counted from 1
"""

import re
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import msgspec

Arcs = Literal["linear", "skip", "ergodic"] | Annotated[tuple[str, ...], msgspec.Meta(min_length=2, max_length=10_000)]
ArcSet = set[tuple[int, int]]  # of sources and targets

# The first two outcomes in a table of transition probabilities.
STAY = 0
MOVE = 1

# In place of a state: the unit's entry, its exit, and the target of an outcome that has no arc.
IN = -3
OUT = -1
NOWHERE = -2


class UnitArcs(NamedTuple):
    """One unit's arcs, with states counted from 0.

    A state's successors are listed by outcome. STAY comes first, and is NOWHERE without a self-loop. The later states
    follow, then OUT, then the earlier states.
    """

    entries: tuple[int, ...]
    successors: tuple[tuple[int, ...], ...]

    @property
    def goes_back(self) -> bool:
        return any(0 <= target < state for state, targets in enumerate(self.successors) for target in targets)

    @property
    def is_left_to_right(self) -> bool:
        """Whether each state leads to the next and none goes back, so that time alone tells the states apart."""
        leads_on = all(state + 1 in targets for state, targets in enumerate(self.successors[:-1]))
        return leads_on and not self.goes_back

    @property
    def fewest_frames(self) -> int:
        """The length of the shortest path through the unit."""
        if not any(OUT in targets for targets in self.successors):  # It may end in any state.
            return 1
        reached = set(self.entries)
        frames = 0
        while OUT not in reached:
            reached = {target for state in reached if state >= 0 for target in self.successors[state]}
            frames += 1
        return frames


@lru_cache(maxsize=1024)
def unit_arcs_of(arcs: Arcs, states: int, one_exit: bool = False, endless: bool = False) -> UnitArcs:
    """A ValueError has a problem and its remedy.

    With `one_exit`, only the last state may leave the unit. An `endless` unit has no exit, as it is a whole series.
    """
    if arcs == "ergodic":
        pairs = _ergodic(states, one_exit)
    elif isinstance(arcs, str):
        pairs = _left_to_right(states, longest_jump=2 if arcs == "skip" else 1)
    else:
        pairs = {_parse(text, states) for text in arcs}
        _check(pairs | {(state, OUT) for state in range(states) if endless}, states, one_exit and not endless)
    if endless:
        pairs = _without_exits(pairs, states)
    targets: dict[int, list[int]] = {state: [] for state in (IN, *range(states))}
    for source, target in sorted(pairs):
        targets[source].append(target)
    return UnitArcs(tuple(targets[IN]), tuple(_by_outcome(state, targets[state]) for state in range(states)))


def has_several_entries(arcs: Arcs) -> bool:
    if isinstance(arcs, str):
        return arcs == "ergodic"
    return sum(text.lstrip().startswith("in") for text in arcs) > 1


def _ergodic(states: int, one_exit: bool) -> ArcSet:
    inner = {(source, target) for source in (IN, *range(states)) for target in range(states)}
    exits = [states - 1] if one_exit else range(states)
    return inner | {(source, OUT) for source in exits}


def _left_to_right(states: int, longest_jump: int) -> ArcSet:
    pairs = {(IN, 0), (states - 1, OUT)}
    for source in range(states):
        pairs |= {(source, target) for target in range(source, min(source + longest_jump + 1, states))}
    return pairs


def _without_exits(pairs: ArcSet, states: int) -> ArcSet:
    pairs = {(source, target) for source, target in pairs if target != OUT}
    dead_ends = set(range(states)) - {source for source, _ in pairs}
    if dead_ends:
        raise ValueError(f"state {min(dead_ends) + 1} has no successor", "Without transcripts, give it a self-loop.")
    return pairs


def _by_outcome(state: int, targets: list[int]) -> tuple[int, ...]:
    outcomes = [state if state in targets else NOWHERE]
    outcomes += [target for target in targets if target > state]
    if OUT in targets:
        outcomes.append(OUT)
    outcomes += [target for target in targets if 0 <= target < state]
    return tuple(outcomes)


def _parse(text: str, states: int) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(in|[0-9]{1,6})\s*-\s*(out|[0-9]{1,6})\s*", text)
    if not match:
        raise ValueError(f"cannot read the arc '{text}'", "Write arcs such as in-1, 1-1, 1-2 and 2-out.")
    for end in match.groups():
        if end.isdigit() and not 1 <= int(end) <= states:
            raise ValueError(f"the arc '{text}' names state {end}, which does not exist", f"Use states 1 to {states}.")
    source = IN if match[1] == "in" else int(match[1]) - 1
    target = OUT if match[2] == "out" else int(match[2]) - 1
    return source, target


def _check(pairs: ArcSet, states: int, one_exit: bool) -> None:
    if (IN, OUT) in pairs:
        remedy = "Remove it. Use `silence.between` for an optional pause, and a second pronunciation for other units."
        raise ValueError("with the arc in-out a unit can take no frame and follow itself", remedy)
    unreachable = set(range(states)) - _reachable(IN, pairs)
    if unreachable:
        raise ValueError(f"state {min(unreachable) + 1} cannot be reached", "Add an arc that leads to it from `in`.")
    dead_ends = set(range(states)) - _reachable(OUT, {(target, source) for source, target in pairs})
    if dead_ends:
        raise ValueError(f"state {min(dead_ends) + 1} cannot be left", "Add an arc that leads from it to `out`.")
    early_exits = [source for source, target in pairs if target == OUT and source < states - 1]
    if one_exit and early_exits:
        problem = f"state {min(early_exits) + 1} leaves the unit, but chains wait for each other in their last states"
        raise ValueError(problem, f"With several chains, keep only the exit {states}-out.")


def _reachable(origin: int, pairs: ArcSet) -> set[int]:
    reached = {origin}
    while True:
        further = {target for source, target in pairs if source in reached} - reached
        if not further:
            return reached
        reached |= further
