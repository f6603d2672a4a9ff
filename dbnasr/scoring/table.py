"""Systems side by side: what a table of results holds, apart from how it is printed."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Literal, NamedTuple

from dbnasr.scoring.pairing import PairedTest, Place, baseline_tests, check_names, corrected, named_tests
from dbnasr.scoring.result import Result, pool
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)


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
    by: SamplingUnit | None = None  # By default the speaker, wherever two or more are known.
    # For a result, a second baseline: one of its own size, say. It is tested against the better of the two.
    matched: Mapping[Place, str] = field(default_factory=dict)
    caseless: Sequence[str] = ()  # The conditions of an experiment that are scored without regard to letter case.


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
    by: SamplingUnit | None
    matched: dict[Place, str]

    def published_figure(self, place: Place) -> str | None:
        """That of the result, or else that of its row."""
        return self.published.get(place) or self.published.get(Place(place.system))


def build_table(results: Mapping[Place, Result], layout: TableLayout) -> Table:
    """Pool the means and run the paired tests. `result.repeated` makes one result of a system's training runs.

    Three kinds of family are corrected for their size: the tests against the baseline, the named pairs, and each claim.
    """
    all_systems = list(dict.fromkeys(place.system for place in results))
    all_conditions = list(dict.fromkeys(place.condition for place in results))
    systems = check_names("system", layout.systems or all_systems, all_systems)
    conditions = check_names("condition", layout.conditions or all_conditions, all_conditions)
    means = {name: check_names("condition", parts, all_conditions) for name, parts in layout.means.items()}
    for name in means:
        if name in all_conditions:
            raise UserError(f"the mean '{name}' has the name of a condition", "Give it another name.")
    conditions += means

    with_means = {**results, **_pool_means(results, systems, means)}
    places = [Place(system, condition) for system in systems for condition in conditions]
    shown = {place: with_means[place] for place in places if place in with_means}
    if not shown:
        raise UserError("none of these systems has a result in these conditions", "Choose others.")
    systems = [system for system in systems if any(place.system == system for place in shown)]
    conditions = [condition for condition in conditions if any(place.condition == condition for place in shown)]
    (baseline,) = check_names("system", [layout.baseline or systems[0]], systems)
    _warn_of_stray_figures(layout.published, all_systems, ["", *all_conditions, *means])
    check_names("system", layout.matched.values(), all_systems)

    against_baseline = corrected(baseline_tests(with_means, shown, baseline, layout.matched, layout.by))
    pairs = {pair: named_tests(shown, *pair, layout.by) for pair in layout.pairs}
    claims = {claim: named_tests(shown, claim.first, claim.second, layout.by) for claim in layout.claims}
    return Table(
        systems=systems,
        conditions=conditions,
        means=means,
        results=shown,
        baseline=baseline,
        against_baseline={test.place: test for test in against_baseline},
        comparisons=_corrected_together(pairs),
        published=dict(layout.published),
        notes=list(dict.fromkeys([*_notes(shown), *layout.notes])),
        claims={claim: corrected(tests) for claim, tests in claims.items()},
        intervals={place: result.interval(layout.by) for place, result in shown.items()},
        by=layout.by,
        matched=dict(layout.matched),
    )


def _pool_means(
    results: Mapping[Place, Result], systems: list[str], means: dict[str, list[str]]
) -> dict[Place, Result]:
    """Each mean of each system that has all its conditions."""
    pooled = {}
    for system, name in product(systems, means):
        parts = [Place(system, condition) for condition in means[name]]
        if all(part in results for part in parts):
            pooled[Place(system, name)] = pool([results[part] for part in parts])
    return pooled


def _warn_of_stray_figures(published: Iterable[Place], systems: list[str], conditions: list[str]) -> None:
    strays = [place for place in published if place.system not in systems or place.condition not in conditions]
    if strays:
        log.warning("Published figures with no measured result beside them are left out: %s", some(strays))


def _corrected_together(pairs: dict[tuple[str, str], list[PairedTest]]) -> dict[tuple[str, str], list[PairedTest]]:
    """The tests of all pairs are one family."""
    family = iter(corrected([test for tests in pairs.values() for test in tests]))
    return {pair: list(islice(family, len(tests))) for pair, tests in pairs.items()}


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
