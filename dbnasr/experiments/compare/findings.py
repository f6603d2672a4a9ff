"""The sentences that sum up a table with too many tests for a sentence each: what was found, and how sure it is."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import median

from dbnasr.report.details import counted
from dbnasr.scoring.pairing import PairedTest
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.verdicts import difference_texts, rate, verdict

MOST_NAMED = 3  # results in a sentence; the table marks them all
MOST_PARAGRAPHS = 4  # one for each condition; more conditions share one

# A condition's tests against the baseline, by the name of the result.
Tests = Mapping[str, PairedTest]


def summaries(conditions: Mapping[str, Tests], accuracy: bool) -> Iterator[str]:
    if len(conditions) > MOST_PARAGRAPHS:
        yield _overall(conditions)
        return
    for name, tests in conditions.items():
        tally = f"In {name}, of {_tally(tests)}" if len(conditions) > 1 else f"Of {_tally(tests)}"
        yield " ".join([tally, *_sensitivity([tests]), _best(tests, accuracy)])


def claims_summary(claims: Sequence[Collection[str]]) -> str:
    """From the verdicts of each claim's tests."""
    outcomes = Counter(map(_outcome, claims))
    parts = [f"{outcomes[key]} {forms[outcomes[key] > 1]}" for key, forms in _OUTCOMES.items() if outcomes[key]]
    return f"Of {len(claims)} claims, {_listed(parts)}." if len(claims) > 1 else f"The claim {parts[0][2:]}."


_OUTCOMES = {
    "always": ("holds", "hold"),
    "sometimes": ("holds in some tests only", "hold in some tests only"),
    "never": ("is contradicted", "are contradicted"),
    "open": ("stays open", "stay open"),
}


def _outcome(verdicts: Collection[str]) -> str:
    if "holds" in verdicts:
        return "always" if set(verdicts) == {"holds"} else "sometimes"
    return "never" if "fails" in verdicts else "open"


def _overall(conditions: Mapping[str, Tests]) -> str:
    tests = {f"{label} in {name}": test for name, own in conditions.items() for label, test in own.items()}
    sentences = [f"Of {_tally(tests)}"]
    level = [name for name, own in conditions.items() if len(_undecided(own)) == len(own)]
    if 0 < len(level) < len(conditions):
        sentences.append(f"No difference is shown in {_listed(level)}.")
    return " ".join([*sentences, *_sensitivity(list(conditions.values()))])


def _tally(tests: Tests) -> str:
    def share(kind: str, predicate: str) -> str:
        found = [label for label, test in tests.items() if verdict(test) == kind]
        names = f" ({', '.join(found)})" * (0 < len(found) <= MOST_NAMED)
        return f"{len(found) or 'none'} {'are' if len(found) > 1 else 'is'} {predicate}{names}"

    better, worse = share("better", "significantly better than the baseline"), share("worse", "worse")
    return f"{counted(len(tests), 'result')}, {better}, and {worse}."


def _sensitivity(conditions: Sequence[Tests]) -> Iterator[str]:
    """The smallest difference that a typical undecided test had the power to show, or its range over conditions."""
    sizes = sorted(
        median(test.difference.estimate.detectable(LEVEL / test.family) for test in undecided)
        for tests in conditions
        if (undecided := _undecided(tests))
    )
    if sizes:
        size = " to ".join(dict.fromkeys(f"{end:.1f}" for end in (sizes[0], sizes[-1])))
        yield f"A difference of less than about {size} points could have been missed."


def _best(tests: Tests, accuracy: bool) -> str:
    label, test = min(tests.items(), key=lambda item: item[1].wers[0] - item[1].wers[1])
    own, theirs = (rate(wer, accuracy) for wer in test.wers)
    interval = f"uncorrected 95% interval of the difference: {difference_texts(test, accuracy)[1]}"
    return f"At best, {label} has {own} against {theirs} for {test.other.system} ({interval})."


def _undecided(tests: Tests) -> list[PairedTest]:
    return [test for test in tests.values() if verdict(test) == "no difference shown"]


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
