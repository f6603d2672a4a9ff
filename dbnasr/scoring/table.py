"""Systems side by side: what a table of results holds, apart from how it is printed."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product, starmap
from typing import Literal, NamedTuple

from dbnasr.scoring.result import Difference, Result, Unit, difference, pool
from dbnasr.scoring.statistics import holm
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)


class Place(NamedTuple):
    """A row and a column. A table of one test has one condition, the empty one."""

    system: str
    condition: str = ""

    def __str__(self) -> str:
        return f"{self.system}/{self.condition}" if self.condition else self.system


class Claim(NamedTuple):
    """A statement that `first` has fewer errors than `second`, more, or about as many. They are named as in a pair."""

    text: str
    first: str
    relation: Literal["better", "worse", "alike"]
    second: str


@dataclass
class TableLayout:
    """What to show. With no `systems` or `conditions`, all are shown in the order of the results."""

    systems: Sequence[str] | None = None
    conditions: Sequence[str] | None = None
    means: Mapping[str, Sequence[str]] = field(default_factory=dict)  # Further columns, each pooling conditions.
    baseline: str | None = None  # By default the first system.
    pairs: Sequence[tuple[str, str]] = ()  # Two systems, two conditions, or two places as SYSTEM/CONDITION.
    published: Mapping[Place, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    by: Unit | None = None  # By default the speaker, wherever two or more are known.
    # For a result, a second baseline: one of its own size, say. It is tested against the better of the two.
    matched: Mapping[Place, str] = field(default_factory=dict)


class PairedTest(NamedTuple):
    place: Place
    other: Place
    wers: tuple[float, float]
    difference: Difference
    corrected_p: float  # By Holm's method, for the tests that are shown with it.
    family: int = 1  # How many those are.
    case: str = ""  # What tells it from the other tests of its pair.


@dataclass
class Table:
    systems: list[str]
    conditions: list[str]  # The means come last.
    means: dict[str, list[str]]
    results: dict[Place, Result]  # Row by row. A system may lack a condition.
    baseline: str
    against_baseline: dict[Place, PairedTest]
    comparisons: dict[tuple[str, str], list[PairedTest]]  # For each of the layout's pairs.
    published: dict[Place, str]  # Under the empty condition, a figure for the whole row.
    notes: list[str]
    claims: dict[Claim, list[PairedTest]]
    intervals: dict[Place, tuple[float, float]]  # Of each result's WER.
    by: Unit | None
    matched: dict[Place, str]


def build_table(results: Mapping[Place, Result], layout: TableLayout) -> Table:
    """Pool the means and run the paired tests. `result.repeated` makes one result of a system's training runs.

    Three kinds of family are corrected for their size: the tests against the baseline, the named pairs, and each claim.
    """
    all_systems = list(dict.fromkeys(place.system for place in results))
    all_conditions = list(dict.fromkeys(place.condition for place in results))
    systems = _known("system", layout.systems or all_systems, all_systems)
    conditions = _known("condition", layout.conditions or all_conditions, all_conditions)
    means = {name: _known("condition", parts, all_conditions) for name, parts in layout.means.items()}
    if taken := [name for name in means if name in all_conditions]:
        raise UserError(f"the mean '{taken[0]}' has the name of a condition", "Give it another name.")
    conditions += means

    known = dict(results)
    for place in starmap(Place, product(systems, means)):
        parts = [Place(place.system, condition) for condition in means[place.condition]]
        if all(part in results for part in parts):
            known[place] = pool([results[part] for part in parts])
    shown = {place: known[place] for place in starmap(Place, product(systems, conditions)) if place in known}
    if not shown:
        raise UserError("none of these systems has a result in these conditions", "Choose others.")
    systems = [system for system in systems if any(place.system == system for place in shown)]
    conditions = [condition for condition in conditions if any(place.condition == condition for place in shown)]
    (baseline,) = _known("system", [layout.baseline or systems[0]], systems)
    if strays := [
        place
        for place in layout.published
        if place.system not in all_systems or place.condition not in ("", *all_conditions, *means)
    ]:
        log.warning("Published figures with no measured result beside them are left out: %s", some(strays))
    _known("system", layout.matched.values(), all_systems)
    against_baseline = _corrected(_against_baseline(known, shown, baseline, layout))
    pairs = {pair: _compare(shown, *pair, layout.by) for pair in layout.pairs}
    named = iter(_corrected([test for tests in pairs.values() for test in tests]))
    return Table(
        systems,
        conditions,
        means,
        shown,
        baseline,
        {test.place: test for test in against_baseline},
        {pair: [next(named) for _ in tests] for pair, tests in pairs.items()},
        dict(layout.published),
        list(dict.fromkeys([*_notes(shown), *layout.notes])),
        {claim: _corrected(_compare(shown, claim.first, claim.second, layout.by)) for claim in layout.claims},
        {place: result.interval(layout.by) for place, result in shown.items()},
        layout.by,
        dict(layout.matched),
    )


def _notes(results: dict[Place, Result]) -> Iterable[str]:
    """What is to be known of the speech, with the conditions that it concerns unless those are all."""
    for note in dict.fromkeys(note for result in results.values() for note in result.notes):
        concerned = dict.fromkeys(place.condition for place, result in results.items() if note in result.notes)
        others = dict.fromkeys(place.condition for place in results if place.condition not in concerned)
        if len(others) >= len(concerned):
            note += f" This applies to: {', '.join(concerned)}."
        elif others:
            note += f" This applies to all but: {', '.join(others)}."
        yield note


def _known(kind: str, names: Iterable[str], valid: Collection[str]) -> list[str]:
    for name in (chosen := list(dict.fromkeys(names))):
        if name not in valid:
            raise UserError(f"there is no {kind} '{name}'", suggest(name, filter(None, valid)))
    return chosen


def _against_baseline(
    results: dict[Place, Result], places: Iterable[Place], baseline: str, layout: TableLayout
) -> list[PairedTest]:
    tests, untested = [], []
    for place in places:
        if place.system != baseline:
            systems = baseline, layout.matched.get(place, baseline)
            others = [other for system in systems if (other := _counterpart(results, place, system))]
            if not all(results[other].same_utterances(results[place]) for other in others):
                untested.append(place)
            elif others:
                tests.append(_test(results, place, min(others, key=lambda other: results[other].wer), layout.by))
    if untested:
        log.warning("These hold other utterances than the baseline, so they have no paired test: %s", some(untested))
    return tests


def _test(results: dict[Place, Result], place: Place, other: Place, by: Unit | None) -> PairedTest:
    found = difference(results[place], results[other], by)
    return PairedTest(place, other, (results[place].wer, results[other].wer), found, found.p_value)


def _corrected(tests: list[PairedTest]) -> list[PairedTest]:
    corrected = holm([test.difference.p_value for test in tests])
    return [test._replace(corrected_p=p, family=len(tests)) for test, p in zip(tests, corrected, strict=True)]


def _counterpart(results: dict[Place, Result], place: Place, system: str) -> Place | None:
    """Another system's result to set against `place`.

    A baseline has nothing to hide, so it may lack the condition. Then its result on the same utterances serves: the
    only one, or that whose name begins the condition's, as `noise` begins `noise-hidden`.
    """
    if Place(system, place.condition) in results:
        return Place(system, place.condition)
    alike = [other for other in results if other.system == system and results[other].same_utterances(results[place])]
    if len(alike) > 1:
        alike = [other for other in alike if _begins(other.condition, place.condition)]
    return max(alike, key=lambda other: len(other.condition), default=None)


def _begins(head: str, name: str) -> bool:
    """By whole words: `snr1` does not begin `snr10`."""
    return name.startswith(head) and not name[len(head)].isalnum()


def _compare(results: dict[Place, Result], first: str, second: str, by: Unit | None) -> list[PairedTest]:
    systems, conditions = {place.system for place in results}, {place.condition for place in results}
    places = {str(place): place for place in results}
    names = dict.fromkeys([*sorted(systems), *sorted(conditions), *places])
    patterns = [name for name in (first, second) if "*" in name and name not in names]
    _known("system or condition", (name for name in (first, second) if name not in patterns), names)
    pairs: dict[str, tuple[Place | None, Place | None]]
    if patterns:
        pattern = re.compile("(.+)".join(map(re.escape, patterns[0].split("*", 1))))
        cases = [match[1] for name in places if (match := pattern.fullmatch(name))]
        pairs = {case: (places.get(first.replace("*", case)), places.get(second.replace("*", case))) for case in cases}
    elif {first, second} <= systems:
        own = (place for place in results if place.system == first)
        pairs = {place.condition: (place, _counterpart(results, place, second)) for place in own}
    elif {first, second} <= conditions:
        pairs = {place.system: (place, Place(place.system, second)) for place in results if place.condition == first}
    else:
        pairs = {"": (places.get(first), places.get(second))}
    comparisons = []
    for case, (place, other) in pairs.items():
        if place in results and other in results and place != other:
            if not results[place].same_utterances(results[other]):
                raise UserError(f"{place} and {other} hold different utterances", "A paired test needs the same ones.")
            comparisons.append(_test(results, place, other, by)._replace(case=case))
    if not comparisons:
        remedy = "Name two systems that share a condition, two conditions of one system, or two SYSTEM/CONDITION."
        raise UserError(f"'{first}' and '{second}' have no results to compare", remedy)
    return comparisons
