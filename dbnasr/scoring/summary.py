"""One score, set out for people and for programs."""

from typing import Any

from dbnasr.scoring.grid import Block, Grid
from dbnasr.scoring.result import Result
from dbnasr.scoring.score import ScoredSet
from dbnasr.scoring.verdicts import speaker_caveats
from dbnasr.support.bounds import SamplingUnit

CONFUSIONS = 10


def totals(score: ScoredSet) -> dict[str, Any]:
    """Counts and rates as JSON values. Rates are in percent, and None where there are no reference words."""
    counts = score.counts
    return {
        "wer": counts.wer,
        "accuracy": None if counts.wer is None else 100 - counts.wer,
        "errors": counts.errors,
        **counts._asdict(),
        "sentences": len(score.utterances),
        "sentence_errors": score.sentence_errors,
    }


def score_record(result: Result, by: SamplingUnit | None = None, characters: bool = False) -> dict[str, Any]:
    """All that `score --json` prints. With `characters`, the same keys count those."""
    score = result.score
    confusions = score.confusions()[:CONFUSIONS]
    return totals(score) | {
        "interval": list(result.interval(by)),
        "missing": [utterance.id for utterance in score.utterances if utterance.missing],
        "speakers": {speaker: totals(part) for speaker, part in score.by_speaker().items()},
        "confusions": [{"reference": said, "hypothesis": heard, "count": count} for (said, heard), count in confusions],
        "notes": result.notes,
        "unit": "character" if characters else "word",
        "by": result.unit(by),
        "caveats": _caveats(result, by),
    }


def score_blocks(result: Result, by: SamplingUnit | None = None, characters: bool = False) -> list[Block]:
    """The notes, the headline, what its interval leaves open, the speakers and the commonest confusions."""
    score = result.score
    counts = score.counts
    wer = result.wer
    low, high = result.interval(by)
    sentences = len(score.utterances)
    measure = "CER" if characters else "WER"
    unit = "Character" if characters else "Word"
    headline = (
        f"{measure} {wer:.2f}% ({counts.errors}/{counts.words}), 95% interval {low:.2f} to {high:.2f}\n"
        f"Substitutions {counts.substitutions}, deletions {counts.deletions}, insertions {counts.insertions}\n"
        f"{unit} accuracy {100 - wer:.2f}%\n"
        f"Sentence errors {100 * score.sentence_errors / sentences:.2f}% ({score.sentence_errors}/{sentences})"
    )
    grids = [grid for grid in (speaker_grid(score, measure, unit), confusion_grid(score)) if grid.rows]
    return [*result.notes, headline, "\n".join(_caveats(result, by)), *grids]


def _caveats(result: Result, by: SamplingUnit | None) -> list[str]:
    one_run = f"The interval is over {result.unit(by)}s, for one training run: another seed may score outside it."
    return [one_run, *speaker_caveats([result.speakers], by)]


def speaker_grid(score: ScoredSet, measure: str, unit: str) -> Grid:
    rows = []
    for speaker, part in score.by_speaker().items():
        counts = part.counts
        rates = ["", ""] if counts.wer is None else [f"{counts.wer:.2f}", f"{100 - counts.wer:.2f}"]
        rows.append([speaker, *rates, *map(str, counts), f"{part.sentence_errors}/{len(part.utterances)}"])
    return Grid(["Speaker", f"{measure} %", "Accuracy %", f"{unit}s", "Sub", "Del", "Ins", "Sentence errors"], rows)


def confusion_grid(score: ScoredSet) -> Grid:
    confusions = score.confusions()[:CONFUSIONS]
    rows = [[said or "(inserted)", heard or "(deleted)", str(count)] for (said, heard), count in confusions]
    return Grid(["Reference", "Hypothesis", "Count"], rows, labels=2)
