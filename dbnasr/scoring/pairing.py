"""Which results of a table are set against which, and their paired tests."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from dbnasr.scoring.result import Difference, Result, difference
from dbnasr.scoring.statistics import LEVEL, holm
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)


class Place(NamedTuple):
    """A row and a column. A table of one test has one condition, the empty one."""

    system: str
    condition: str = ""

    def __str__(self) -> str:
        return f"{self.system}/{self.condition}" if self.condition else self.system


class PairedTest(NamedTuple):
    place: Place
    other: Place
    wers: tuple[float, float]
    difference: Difference
    corrected_p: float  # By Holm's method, for the tests that are shown with it.
    family: int = 1  # How many those are.
    case: str = ""  # What tells it from the other tests of its pair.

    @property
    def detectable(self) -> float:
        """The minimum detectable difference in points, at the strictest level of the family."""
        return self.difference.estimate.detectable(LEVEL / self.family)


def baseline_tests(
    results: dict[Place, Result],
    places: Iterable[Place],
    baseline: str,
    matched: Mapping[Place, str],
    by: SamplingUnit | None,
) -> list[PairedTest]:
    """Each place against the baseline or, if it does better, against the system that `matched` gives the place."""
    tests = []
    untested = []
    for place in places:
        if place.system == baseline:
            continue
        counterparts = [_counterpart(results, place, system) for system in (baseline, matched.get(place, baseline))]
        others = [other for other in counterparts if other]
        if not all(results[other].same_utterances(results[place]) for other in others):
            untested.append(place)
        elif others:
            strongest = min(others, key=lambda other: results[other].wer)
            tests.append(_test(results, place, strongest, by))
    if untested:
        log.warning("These hold other utterances than the baseline, so they have no paired test: %s", some(untested))
    return tests


def named_tests(results: dict[Place, Result], first: str, second: str, by: SamplingUnit | None) -> list[PairedTest]:
    """The tests of two systems, two conditions, or two SYSTEM/CONDITION in which one `*` is any text."""
    tests = []
    for case, (place, other) in _named_pairs(results, first, second).items():
        if place in results and other in results and place != other:
            if not results[place].same_utterances(results[other]):
                raise UserError(f"{place} and {other} hold different utterances", "A paired test needs the same ones.")
            tests.append(_test(results, place, other, by)._replace(case=case))
    if not tests:
        remedy = "Name two systems that share a condition, two conditions of one system, or two SYSTEM/CONDITION."
        raise UserError(f"'{first}' and '{second}' have no results to compare", remedy)
    return tests


def corrected(tests: list[PairedTest]) -> list[PairedTest]:
    """The tests as one family, with Holm's correction."""
    p_values = holm([test.difference.p_value for test in tests])
    return [test._replace(corrected_p=p, family=len(tests)) for test, p in zip(tests, p_values, strict=True)]


def check_names(kind: str, names: Iterable[str], valid: Collection[str]) -> list[str]:
    """The names, each once. One that is not valid is refused."""
    distinct = list(dict.fromkeys(names))
    for name in distinct:
        if name not in valid:
            raise UserError(f"there is no {kind} '{name}'", suggest(name, filter(None, valid)))
    return distinct


def _test(results: dict[Place, Result], place: Place, other: Place, by: SamplingUnit | None) -> PairedTest:
    tested = difference(results[place], results[other], by)
    return PairedTest(place, other, (results[place].wer, results[other].wer), tested, tested.p_value)


def _named_pairs(results: dict[Place, Result], first: str, second: str) -> dict[str, tuple[Place | None, Place | None]]:
    """The places that two names stand for, by what tells each pair from the others."""
    systems = {place.system for place in results}
    conditions = {place.condition for place in results}
    places = {str(place): place for place in results}
    valid_names = dict.fromkeys([*sorted(systems), *sorted(conditions), *places])
    patterns = [name for name in (first, second) if "*" in name and name not in valid_names]
    check_names("system or condition", [name for name in (first, second) if name not in patterns], valid_names)

    pairs: dict[str, tuple[Place | None, Place | None]] = {}
    if patterns:
        before, _, after = patterns[0].partition("*")
        pattern = re.compile(f"{re.escape(before)}(.+){re.escape(after)}")
        for match in filter(None, map(pattern.fullmatch, places)):
            case = match[1]
            pairs[case] = places.get(first.replace("*", case)), places.get(second.replace("*", case))
    elif {first, second} <= systems:
        for place in results:
            if place.system == first:
                pairs[place.condition] = place, _counterpart(results, place, second)
    elif {first, second} <= conditions:
        for place in results:
            if place.condition == first:
                pairs[place.system] = place, Place(place.system, second)
    else:
        pairs[""] = places.get(first), places.get(second)
    return pairs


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
