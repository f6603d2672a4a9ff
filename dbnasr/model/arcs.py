"""The arcs of a unit's HMM: where it is entered, which state may follow which, and where it is left.

`linear`   each state loops, or moves to the next; the last leaves
`skip`     likewise, and a state may also jump over the next one within the unit, as in Bakis's model
`ergodic`  any state may follow any other, and may be the first and the last
a list     such as [in-1, 1-1, 1-2, 2-2, 2-1, 2-out], with states counted from 1
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import msgspec

Arcs = Literal["linear", "skip", "ergodic"] | Annotated[tuple[str, ...], msgspec.Meta(min_length=2, max_length=10_000)]

STAY, MOVE = 0, 1  # the first two outcomes of a table of transition probabilities
IN, OUT, NOWHERE = -3, -1, -2  # in place of a state


class Shape(NamedTuple):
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
        reached, frames = set(self.entries), 0
        while OUT not in reached:
            reached, frames = (
                {target for state in reached if state >= 0 for target in self.successors[state]},
                frames + 1,
            )
        return frames


@lru_cache(maxsize=1024)
def shape_of(arcs: Arcs, states: int, one_exit: bool = False) -> Shape:
    """With `one_exit`, only the last state may leave the unit. A ValueError has a problem and its remedy."""
    last = states - 1
    if arcs == "ergodic":
        pairs = {(source, target) for source in (IN, *range(states)) for target in range(states)}
        pairs |= {(source, OUT) for source in range(last if one_exit else 0, states)}
    elif isinstance(arcs, str):
        jumps = range(3 if arcs == "skip" else 2)
        pairs = {(IN, 0), (last, OUT)} | {
            (at, at + jump) for at in range(states) for jump in jumps if at + jump <= last
        }
    else:
        pairs = {_parse(text, states) for text in arcs}
        _check(pairs, states, one_exit)
    targets: dict[int, list[int]] = {state: [] for state in (IN, *range(states))}
    for source, target in sorted(pairs):
        targets[source].append(target)
    return Shape(tuple(targets[IN]), tuple(_by_outcome(state, targets[state]) for state in range(states)))


def has_several_entries(arcs: Arcs) -> bool:
    return arcs == "ergodic" if isinstance(arcs, str) else sum(text.lstrip().startswith("in") for text in arcs) > 1


def _by_outcome(state: int, targets: list[int]) -> tuple[int, ...]:
    later, earlier = [target for target in targets if target > state], [at for at in targets if 0 <= at < state]
    return (state if state in targets else NOWHERE, *later, *[OUT] * (OUT in targets), *earlier)


def _parse(text: str, states: int) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(in|[0-9]{1,6})\s*-\s*(out|[0-9]{1,6})\s*", text)):
        raise ValueError(f"cannot read the arc '{text}'", "Write arcs such as in-1, 1-1, 1-2 and 2-out.")
    for end in match.groups():
        if end.isdigit() and not 1 <= int(end) <= states:
            raise ValueError(f"the arc '{text}' names state {end}, which does not exist", f"Use states 1 to {states}.")
    return IN if match[1] == "in" else int(match[1]) - 1, OUT if match[2] == "out" else int(match[2]) - 1


def _check(pairs: set[tuple[int, int]], states: int, one_exit: bool) -> None:
    if (IN, OUT) in pairs:
        remedy = "Remove it. Use `silence.between` for an optional pause, and a second pronunciation for other units."
        raise ValueError("with the arc in-out a unit can take no frame and follow itself", remedy)
    if lost := set(range(states)) - _reached(IN, pairs):
        raise ValueError(f"state {min(lost) + 1} cannot be reached", "Add an arc that leads to it from `in`.")
    if traps := set(range(states)) - _reached(OUT, ((target, source) for source, target in pairs)):
        raise ValueError(f"state {min(traps) + 1} cannot be left", "Add an arc that leads from it to `out`.")
    if one_exit and (early := [source for source, target in sorted(pairs) if target == OUT and source < states - 1]):
        problem = f"state {early[0] + 1} leaves the unit, but chains wait for each other in their last states"
        raise ValueError(problem, f"With several chains, keep only the exit {states}-out.")


def _reached(origin: int, pairs: Iterable[tuple[int, int]]) -> set[int]:
    arcs, reached = list(pairs), {origin}
    while fresh := {target for source, target in arcs if source in reached} - reached:
        reached |= fresh
    return reached
