"""A system's result on one test set, over one or more training runs, and the paired test of two results."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from dbnasr.scoring.score import ScoredSet, ScoredUtterance, pooled
from dbnasr.scoring.statistics import Estimate, bootstrap_interval, estimate, paired_p_value
from dbnasr.support.errors import UserError

Unit = Literal["speaker", "utterance"]  # What a test takes as drawn at random.
_NO_SPEAKERS = "Name two speakers or more, as a utt2spk beside the references does, or test by utterance."


@dataclass
class Result:
    runs: list[ScoredSet]  # All on the same utterances.
    parameters: int | None = None
    notes: tuple[str, ...] = ()  # What a reader must know of the speech: that it is generated, say.

    @cached_property
    def score(self) -> ScoredSet:
        """The runs pooled: counts are their sums, and rates their means."""
        return self.runs[0] if len(self.runs) == 1 else pooled(self.runs)

    @property
    def wer(self) -> float:
        return self.score.counts.wer or 0.0

    @property
    def run_wers(self) -> list[float]:
        return [run.counts.wer or 0.0 for run in self.runs]

    @cached_property
    def speakers(self) -> int:
        return count_speakers([(utterance.id, utterance.speaker) for utterance in self.runs[0].utterances])

    def same_utterances(self, other: "Result") -> bool:
        return self.runs[0].same_utterances(other.runs[0])

    def unit(self, by: Unit | None = None) -> Unit:
        return choose_unit(self.speakers, by)

    def interval(self, by: Unit | None = None) -> tuple[float, float]:
        """The WER's 95% interval, in percent."""
        unit = self.unit(by)
        if not self.score.counts.errors or (unit == "utterance" and len(self.runs) == 1):
            words, errors = _tallies([self], "utterance")
            return bootstrap_interval(zip(errors[0].tolist(), words.tolist(), strict=True))
        low, high = estimate(*_tallies([self], unit)).interval
        return max(100 * low, 0.0), 100 * high


def choose_unit(speakers: int, by: Unit | None) -> Unit:
    """The unit that was asked for or, by default, the speaker wherever two or more are known."""
    if by == "speaker" and speakers < 2:
        known = "the test speech has one speaker" if speakers else "not every utterance has a known speaker"
        raise UserError(f"there is no test over speakers, since {known}", _NO_SPEAKERS)
    return by or ("speaker" if speakers > 1 else "utterance")


def count_speakers(pairs: Collection[tuple[str, str | None]]) -> int:
    """From (utterance, speaker). Zero unless all are known: Kaldi names an unknown speaker after the utterance."""
    names = {speaker for _, speaker in pairs}
    return 0 if None in names or all(name == speaker for name, speaker in pairs) else len(names)


class Difference(NamedTuple):
    """The first result's WER less the second's, in points, so a gain is negative."""

    estimate: Estimate
    p_value: float
    unit: Unit
    better: int | None  # Speakers on whom the first has fewer errors. None where they are not known.
    worse: int | None


def difference(first: Result, second: Result, by: Unit | None = None) -> Difference:
    """The paired test. Single runs that are compared by utterance get the exact permutation test."""
    if not first.same_utterances(second):
        raise UserError("a paired test needs the same utterances on both sides", "Score the same test sets.")
    unit = first.unit(by)
    words, own, other = _tallies([first, second], unit)
    # Alternatives in the references can give each side its own count of words. The difference is still of the WERs.
    scales = [words.sum() * len(side.runs) / side.score.counts.words for side in (first, second)]
    found = estimate(words, own * scales[0], other * scales[1])
    exact = unit == "utterance" and len(first.runs) == len(second.runs) == 1
    p_value = paired_p_value((own - other)[0].astype(int).tolist()) if exact else found.p_value
    better = worse = None
    if first.speakers:
        if unit != "speaker":
            _, own, other = _tallies([first, second], "speaker")
        gains = other.mean(axis=0) - own.mean(axis=0)
        better, worse = int((gains > 1e-9).sum()), int((gains < -1e-9).sum())
    return Difference(found.in_percent(), p_value, unit, better, worse)


def pool(parts: Sequence[Result]) -> Result:
    """Folds, test sets or noises as one result, run by run, with the size of the largest of their models."""
    if len(counts := sorted({len(part.runs) for part in parts})) > 1:
        problem = f"results of {counts[0]} and of {counts[-1]} training runs cannot be pooled"
        raise UserError(problem, "Decode each condition with every run's model.")
    return _joined([pooled(scores) for scores in zip(*(part.runs for part in parts), strict=True)], parts)


def repeated(runs: Sequence[Result], name: str = "one system") -> Result:
    """Training runs of a system as one result. `name` is the system's, for a message."""
    if not all(run.same_utterances(runs[0]) for run in runs):
        raise UserError(f"the runs of {name} hold different utterances", "Decode the same data in every run.")
    return _joined([score for run in runs for score in run.runs], runs)


def _joined(runs: list[ScoredSet], sources: Sequence[Result]) -> Result:
    sizes = [result.parameters for result in sources if result.parameters is not None]
    notes = dict.fromkeys(note for result in sources for note in result.notes)
    return Result(runs, max(sizes, default=None), tuple(notes))


def _tallies(results: Sequence[Result], unit: Unit) -> list[np.ndarray]:
    """The words of each unit, and then each result's errors as [runs, units].

    The copies of an utterance, in several noises say, fall in one unit. The first result says who spoke.
    """

    def own_unit(utterance: ScoredUtterance) -> Hashable:
        return utterance.speaker if unit == "speaker" else (utterance.id, utterance.reference)

    columns: dict[Hashable, int] = {}
    column_of = {
        (item.id, item.reference): columns.setdefault(own_unit(item), len(columns))
        for item in results[0].runs[0].utterances
    }

    def tally(run: ScoredSet) -> np.ndarray:
        at = [column_of[item.id, item.reference] for item in run.utterances]
        words = np.bincount(at, [item.counts.words for item in run.utterances], len(columns))
        return np.array([words, np.bincount(at, [item.counts.errors for item in run.utterances], len(columns))])

    tallies = [np.array([tally(run) for run in result.runs]) for result in results]  # each [runs, 2, units]
    return [np.concatenate(tallies)[:, 0].mean(axis=0), *(part[:, 1] for part in tallies)]
