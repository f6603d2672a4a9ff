"""What a table's tests say in plain words, and what they cannot say."""

from collections.abc import Collection, Iterable
from typing import Literal

from dbnasr.scoring.result import Result, Unit, choose_unit
from dbnasr.scoring.statistics import LEVEL, POWER
from dbnasr.scoring.table import Claim, PairedTest, Place, Table
from dbnasr.support.errors import some

FEW_SPEAKERS = 10
_CLAIM_VERDICTS = {
    "holds": "Holds",
    "consistent": "Consistent, with no significant difference",
    "not shown": "Not shown, with no significant difference",
    "fails": "Contradicted",
}


def verdict(test: PairedTest) -> Literal["better", "worse", "no difference shown"]:
    """Of the first side, by the corrected p-value."""
    if test.corrected_p >= LEVEL:
        return "no difference shown"
    return "better" if test.wers[0] < test.wers[1] else "worse"


def verdict_sentences(table: Table, accuracy: bool = False) -> dict[Place, str]:
    """A sentence for each result that was tested against a baseline."""
    return {place: _sentence(table, test, accuracy) for place, test in table.against_baseline.items()}


def _sentence(table: Table, test: PairedTest, accuracy: bool) -> str:
    place, other, found = test.place, test.other, verdict(test)
    name = f"{place.system} ({place.condition})" if place.condition and len(table.conditions) > 1 else place.system
    against = other.system
    if place in table.matched:
        against += f", the better of {table.baseline} and {table.matched[place]}"
    relation = f"{name} is {found} than {against}"
    if found == "no difference shown":
        relation = f"{name}: no difference shown from {against}"
    own, theirs = (rate(wer, accuracy) for wer in test.wers)
    change, interval = difference_texts(test, accuracy)
    figures = f"{'accuracy' if accuracy else 'WER'} {own}% against {theirs}%, {change} points, 95% interval {interval}"
    smallest = test.difference.estimate.detectable(LEVEL / test.family)
    reach = f"this data could have shown a difference of {smallest:.2f} points, with {POWER:.0%} power"
    return f"{relation} ({figures}); {reach}."


def claim_verdict(claim: Claim, test: PairedTest) -> str:
    """What one paired test says of a claim. Finding no difference never proves that two systems are alike."""
    if verdict(test) == "no difference shown":
        return "consistent" if claim.relation == "alike" else "not shown"
    return "holds" if claim.relation == verdict(test) else "fails"


def claim_sentences(table: Table, accuracy: bool = False) -> list[str]:
    """A paragraph for each claim: where it holds and where it does not, with the figures."""

    def evidence(test: PairedTest) -> str:
        figures = f"{' against '.join(rate(wer, accuracy) for wer in test.wers)}, p {p_text(test)}"
        return f"{test.case} ({figures})" if test.case else figures

    paragraphs = []
    for claim, tests in table.claims.items():
        findings = [
            f"{label}: {'; '.join(map(evidence, group))}."
            for key, label in _CLAIM_VERDICTS.items()
            if (group := [test for test in tests if claim_verdict(claim, test) == key])
        ]
        paragraphs.append(" ".join([claim.text, *findings]))
    return paragraphs


def method(results: Iterable[Result], by: Unit | None) -> str:
    """What the intervals and the tests take as drawn at random."""
    units = (f"{result.unit(by)}s" + " and training runs" * (len(result.runs) > 1) for result in results)
    return "over " + ", or over ".join(sorted(set(units), key=lambda text: (-len(text), text)))


def caveats(table: Table) -> list[str]:
    """A line for each thing that the table's figures leave open."""
    once = dict.fromkeys(place.system for place, result in table.results.items() if len(result.runs) == 1)
    lines = []
    if once and len(table.results) > 1:
        whose = "each system" if len(once) == len(table.systems) else some(once)
        lines.append(one_run_caveat(whose))
    return lines + speaker_caveats([result.speakers for result in table.results.values()], table.by)


def one_run_caveat(whose: str) -> str:
    return f"With one training run of {whose}, a difference cannot be told from the luck of a seed."


def speaker_caveats(speakers: Collection[int], by: Unit | None) -> list[str]:
    """What cannot be concluded about other speakers, from test sets with so many."""
    lines = []
    if fixed := [count for count in speakers if choose_unit(count, by) == "utterance"]:
        reason = "By utterance" if by else "With one speaker" if min(fixed) else "Without known speakers"
        lines.append(f"{reason}, the figures hold for these voices alone, and nothing can be concluded about others.")
    counts = [count for count in speakers if choose_unit(count, by) == "speaker"]
    if counts and min(counts) < FEW_SPEAKERS:
        lines.append(
            f"With only {min(counts)} speakers, intervals are rough and only a large difference can be shown: "
            "finding none does not mean that there is none."
        )
    return lines


def rate(wer: float | None, accuracy: bool) -> str:
    return "" if wer is None else f"{100 - wer if accuracy else wer:.2f}"


def difference_texts(test: PairedTest, accuracy: bool) -> tuple[str, str]:
    """The first side's figure less the second's, and its interval."""
    found, sign = test.difference.estimate, -1 if accuracy else 1
    low, high = sorted(sign * end for end in found.interval)
    return f"{sign * found.value:+z.2f}", f"{low:+z.2f} to {high:+z.2f}"


def p_text(test: PairedTest) -> str:
    return "<0.001" if test.corrected_p < 0.001 else f"{test.corrected_p:.3f}"
