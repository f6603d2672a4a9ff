"""What the Python interface returns. These records may gain fields, so they are not tuples."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Score:
    """Word errors, under the names that `dbnasr score --json` gives them."""

    wer: float  # percent
    interval: tuple[float, float]  # the WER's 95% interval
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    sentences: int
    sentence_errors: int
    by: str = "utterance"  # what the interval is over; "speaker" where they are known
    caveats: tuple[str, ...] = ()  # what cannot be concluded


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` or `table` found. Printed, it is the command's output."""

    verdicts: tuple[str, ...]  # a sentence for each result that was tested against the baseline
    table: dict[str, Any]  # what `dbnasr table --format json` prints
    text: str

    def __str__(self) -> str:
        return self.text
