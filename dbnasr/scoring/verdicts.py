"""What a table's tests say in plain words, and what they cannot say."""

from collections.abc import Collection, Iterable
from typing import Literal

from dbnasr.scoring.pairing import PairedTest, Place
from dbnasr.scoring.result import Result, choose_unit
from dbnasr.scoring.statistics import LEVEL, POWER
from dbnasr.scoring.table import Claim, Table
from dbnasr.support.bounds import SamplingUnit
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
    place = test.place
    name = place.system
    if place.condition and len(table.conditions) > 1:
        name += f" ({place.condition})"
    against = test.other.system
    if place in table.matched:
        against += f", the better of {table.baseline} and {table.matched[place]}"
    if verdict(test) == "no difference shown":
        relation = f"{name}: no difference shown from {against}"
    else:
        relation = f"{name} is {verdict(test)} than {against}"
    measure = "accuracy" if accuracy else "WER"
    first, second = (rate(wer, accuracy) for wer in test.wers)
    change, interval = difference_texts(test, accuracy)
    figures = f"{measure} {first}% against {second}%, {change} points, 95% interval {interval}"
    clauses = [f"{relation} ({figures})"]
    if verdict(test) == "no difference shown":
        clauses.append(
            f"this data could have shown a difference of {test.detectable:.2f} points, with {POWER:.0%} power"
        )
    clauses.append(training_scope([table.results[place], table.results[test.other]]))
    return "; ".join(filter(None, clauses)) + "."


def training_scope(results: Collection[Result]) -> str:
    """The clause that confines a verdict to the speakers who were trained on, unless the runs varied those."""
    if all(result.varies_training for result in results):
        return ""
    if any(result.folds for result in results):
        return "this holds for the training sets of these folds"
    return "this holds for this training set"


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
        sentences = [claim.text]
        for key, label in _CLAIM_VERDICTS.items():
            matching = [test for test in tests if claim_verdict(claim, test) == key]
            if matching:
                sentences.append(f"{label}: {'; '.join(map(evidence, matching))}.")
        paragraphs.append(" ".join(sentences))
    return paragraphs


def method(results: Iterable[Result], by: SamplingUnit | None) -> str:
    """What the intervals and the tests take as drawn at random."""
    phrases = set()
    for result in results:
        units = f"{result.unit(by)}s"
        if result.varies_training:
            phrases.add(f"test {units}, training speakers and seeds")
        elif len(result.runs) > 1:
            phrases.add(f"{units} and training runs")
        else:
            phrases.add(units)
    longest_first = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    return "over " + ", or over ".join(longest_first)


def caveats(table: Table) -> list[str]:
    """A line for each thing that the table's figures leave open."""
    trained_once = dict.fromkeys(place.system for place, result in table.results.items() if len(result.runs) == 1)
    lines = []
    if trained_once and len(table.results) > 1:
        whose = "each system" if len(trained_once) == len(table.systems) else some(trained_once)
        lines.append(one_run_caveat(whose))
    return lines + speaker_caveats([result.speakers for result in table.results.values()], table.by)


def one_run_caveat(whose: str) -> str:
    return f"With one training run of {whose}, a difference cannot be told from the luck of a seed."


def speaker_caveats(speakers: Collection[int], by: SamplingUnit | None) -> list[str]:
    """What cannot be concluded about other speakers, from test sets with so many."""
    lines = []
    by_utterance = [count for count in speakers if choose_unit(count, by) == "utterance"]
    if by_utterance:
        if by:
            reason = "By utterance"
        elif min(by_utterance):
            reason = "With one speaker"
        else:
            reason = "Without known speakers"
        lines.append(f"{reason}, the figures hold for these voices alone, and nothing can be concluded about others.")
    counts = [count for count in speakers if choose_unit(count, by) == "speaker"]
    if counts and min(counts) < FEW_SPEAKERS:
        lines.append(
            f"With only {min(counts)} speakers, intervals are rough and only a large difference can be shown: "
            "finding none does not mean that there is none."
        )
    return lines


def rate(wer: float | None, accuracy: bool) -> str:
    """A WER as text, or the word accuracy that goes with it."""
    if wer is None:
        return ""
    return f"{100 - wer if accuracy else wer:.2f}"


def rate_range(wers: Iterable[float], accuracy: bool) -> str:
    """From the lowest figure to the highest."""
    ordered = sorted(wers, reverse=accuracy)
    return f"{rate(ordered[0], accuracy)} to {rate(ordered[-1], accuracy)}"


def difference_texts(test: PairedTest, accuracy: bool) -> tuple[str, str]:
    """The first side's figure less the second's, and its interval."""
    estimate = test.difference.estimate
    sign = -1 if accuracy else 1
    low, high = sorted(sign * end for end in estimate.interval)
    return f"{sign * estimate.value:+z.2f}", f"{low:+z.2f} to {high:+z.2f}"


def p_text(test: PairedTest) -> str:
    return "<0.001" if test.corrected_p < 0.001 else f"{test.corrected_p:.3f}"
