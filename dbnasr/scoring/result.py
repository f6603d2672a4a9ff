"""A system's result on one test set, over one or more training runs, and the paired test of two results."""

from collections import ChainMap, defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnasr.scoring.score import ScoredSet, UtteranceKey, pooled
from dbnasr.scoring.statistics import Estimate, bootstrap_interval, estimate, numbered_folds, paired_p_value
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError

_TIE = 1e-9  # errors
_NO_SPEAKERS = "Name two speakers or more, as a utt2spk beside the references does, or test by utterance."


@dataclass
class Result:
    runs: list[ScoredSet]  # All on the same utterances.
    parameters: int | None = None
    notes: tuple[str, ...] = ()  # What a reader must know of the speech: that it is generated, say.
    folds: list[dict[str, str]] = field(default_factory=list)  # For each run, each utterance's fold; or empty.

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
    def fold_wers(self) -> list[float]:
        """Of each fold of each run."""
        wers = []
        for run, fold_of in zip(self.runs, self.folds, strict=False):
            by_fold = defaultdict(list)
            for utterance in run.utterances:
                by_fold[fold_of[utterance.id]].append(utterance)
            wers += [ScoredSet(utterances).counts.wer for utterances in by_fold.values()]
        return [wer for wer in wers if wer is not None]

    @cached_property
    def varies_training(self) -> bool:
        """Whether the runs drew different folds, and so were trained on different speakers."""
        return _folds_of_units(self, _number_units(self, self.unit())) is not None

    @cached_property
    def speakers(self) -> int:
        return count_speakers([(utterance.id, utterance.speaker) for utterance in self.runs[0].utterances])

    def same_utterances(self, other: "Result") -> bool:
        return self.runs[0].same_utterances(other.runs[0])

    def unit(self, by: SamplingUnit | None = None) -> SamplingUnit:
        return choose_unit(self.speakers, by)

    def interval(self, by: SamplingUnit | None = None) -> tuple[float, float]:
        """The WER's 95% interval, in percent."""
        unit = self.unit(by)
        if not self.score.counts.errors or (unit == "utterance" and len(self.runs) == 1):
            words, (errors,) = _tallies([self], "utterance")
            return bootstrap_interval(zip(errors[0].tolist(), words.tolist(), strict=True))
        words, (errors,) = _tallies([self], unit)
        low, high = estimate(words, errors, folds=_shared_folds([self], unit)).interval
        return max(100 * low, 0.0), 100 * high


def choose_unit(speakers: int, by: SamplingUnit | None) -> SamplingUnit:
    """The unit that was asked for or, by default, the speaker wherever two or more are known."""
    if by == "speaker" and speakers < 2:
        known = "the test speech has one speaker" if speakers else "not every utterance has a known speaker"
        raise UserError(f"there is no test over speakers, since {known}", _NO_SPEAKERS)
    return by or ("speaker" if speakers > 1 else "utterance")


def count_speakers(pairs: Collection[tuple[str, str | None]]) -> int:
    """From (utterance, speaker). Zero unless all are known: Kaldi names an unknown speaker after the utterance."""
    names = {speaker for _, speaker in pairs}
    if None in names or all(utterance == speaker for utterance, speaker in pairs):
        return 0
    return len(names)


class Difference(NamedTuple):
    """The first result's WER less the second's, in points, so a gain is negative."""

    estimate: Estimate
    p_value: float
    unit: SamplingUnit
    better: int | None  # Speakers on whom the first has fewer errors. None where they are not known.
    worse: int | None


def difference(first: Result, second: Result, by: SamplingUnit | None = None) -> Difference:
    """The paired test. Single runs that are compared by utterance get the exact permutation test."""
    if not first.same_utterances(second):
        raise UserError("a paired test needs the same utterances on both sides", "Score the same test sets.")
    unit = first.unit(by)
    words, (first_errors, second_errors) = _tallies([first, second], unit)
    # Alternatives in the references can give each side its own count of words. The difference is still of the WERs.
    first_scale = words.sum() * len(first.runs) / first.score.counts.words
    second_scale = words.sum() * len(second.runs) / second.score.counts.words
    folds = _shared_folds([first, second], unit)
    wer_difference = estimate(words, first_errors * first_scale, second_errors * second_scale, folds)
    if unit == "utterance" and len(first.runs) == len(second.runs) == 1:
        p_value = paired_p_value((first_errors[0] - second_errors[0]).astype(int).tolist())
    else:
        p_value = wer_difference.p_value
    if not first.speakers:
        return Difference(wer_difference.in_percent(), p_value, unit, None, None)

    if unit != "speaker":
        _, (first_errors, second_errors) = _tallies([first, second], "speaker")
    gains = second_errors.mean(axis=0) - first_errors.mean(axis=0)  # [speakers]
    better = int(np.count_nonzero(gains > _TIE))
    worse = int(np.count_nonzero(gains < -_TIE))
    return Difference(wer_difference.in_percent(), p_value, unit, better, worse)


def pool(parts: Sequence[Result]) -> Result:
    """Folds, test sets or noises as one result, run by run, with the size of the largest of their models."""
    run_counts = sorted({len(part.runs) for part in parts})
    if len(run_counts) > 1:
        problem = f"results of {run_counts[0]} and of {run_counts[-1]} training runs cannot be pooled"
        raise UserError(problem, "Decode each condition with every run's model.")
    runs = [pooled(part.runs[run] for part in parts) for run in range(run_counts[0])]
    folds = []
    if all(part.folds for part in parts):
        folds = [dict(ChainMap(*(part.folds[run] for part in parts))) for run in range(len(runs))]
    return _joined(runs, folds, parts)


def repeated(runs: Sequence[Result], name: str = "one system") -> Result:
    """Training runs of a system as one result. `name` is the system's, for a message."""
    if not all(run.same_utterances(runs[0]) for run in runs):
        raise UserError(f"the runs of {name} hold different utterances", "Decode the same data in every run.")
    folds = [fold_of for run in runs for fold_of in run.folds] if all(run.folds for run in runs) else []
    return _joined([score for run in runs for score in run.runs], folds, runs)


def _joined(runs: list[ScoredSet], folds: list[dict[str, str]], sources: Sequence[Result]) -> Result:
    sizes = [result.parameters for result in sources if result.parameters is not None]
    notes = dict.fromkeys(note for result in sources for note in result.notes)
    return Result(runs, max(sizes, default=None), tuple(notes), folds)


def _tallies(results: Sequence[Result], unit: SamplingUnit) -> tuple[np.ndarray, list[np.ndarray]]:
    """[units] the words, and for each result [runs, units] its errors."""
    unit_of = _number_units(results[0], unit)
    unit_count = max(unit_of.values()) + 1
    words_by_run = []
    errors_by_result = []
    for result in results:
        errors_by_run = []
        for run in result.runs:
            units = [unit_of[utterance.id, utterance.reference] for utterance in run.utterances]
            words = [utterance.counts.words for utterance in run.utterances]
            errors = [utterance.counts.errors for utterance in run.utterances]
            words_by_run.append(np.bincount(units, words, unit_count))
            errors_by_run.append(np.bincount(units, errors, unit_count))
        errors_by_result.append(np.array(errors_by_run))
    return np.mean(words_by_run, axis=0), errors_by_result


def _shared_folds(results: Sequence[Result], unit: SamplingUnit) -> np.ndarray | None:
    """[runs, units] the folds, if they differ between the runs and are the same for all these results."""
    if not all(result.varies_training for result in results):
        return None
    unit_of = _number_units(results[0], unit)
    first, *others = (_folds_of_units(result, unit_of) for result in results)
    if first is None or any(other is None or not np.array_equal(first, other) for other in others):
        return None
    return first


def _folds_of_units(result: Result, unit_of: dict[UtteranceKey, int]) -> np.ndarray | None:
    """[runs, units] as `numbered_folds` gives them. None too if the folds divide a speaker."""
    names = []
    for fold_of in result.folds:
        unit_folds: dict[int, str] = {}
        for (utterance, _), unit in unit_of.items():
            if unit_folds.setdefault(unit, fold_of[utterance]) != fold_of[utterance]:
                return None
        names.append(list(unit_folds.values()))
    return numbered_folds(names)


def _number_units(result: Result, unit: SamplingUnit) -> dict[UtteranceKey, int]:
    """The unit of each utterance. The copies of an utterance, in several noises say, fall in one unit."""
    numbers: dict[Hashable, int] = {}
    unit_of = {}
    for utterance in result.runs[0].utterances:
        key = utterance.id, utterance.reference
        name = utterance.speaker if unit == "speaker" else key
        unit_of[key] = numbers.setdefault(name, len(numbers))
    return unit_of
