"""What the Python interface returns. These records may gain fields, so they are not tuples."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Score:
    """Word errors, under the names that `dbnasr score --json` gives them."""

    wer: float  # percent
    interval: tuple[float, float]  # the WER's bootstrap 95% interval
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    sentences: int
    sentence_errors: int
