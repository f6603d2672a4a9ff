"""The jobs that need words alone: scoring, and estimating an n-gram."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Words
from dbnasr.api.results import Score
from dbnasr.decoding.results import Hypothesis
from dbnasr.evaluation import score as scoring
from dbnasr.evaluation.spelling import normalised
from dbnasr.evaluation.summary import totals
from dbnasr.workflows import train_lm as estimation
from dbnasr.workflows.overwriting import check_outputs


def score(
    references: Sequence[Words | None],
    hypotheses: Sequence[Hypothesis | Words],
    *,
    ignore: Names = (),
    ignore_case: bool = False,
) -> Score:
    """Count word errors, as `dbnasr score` does. The lists are in the same order; a reference of None is left out."""
    given = arguments.each(references, "references")
    said, heard = {}, {}
    for index, found in enumerate(arguments.each(hypotheses, "hypotheses", len(given))):
        if given[index] is not None:
            name, words = str(index).zfill(len(str(len(given)))), getattr(found, "words", found)
            said[name] = arguments.words(given[index], f"references[{index}]")
            heard[name] = arguments.words(words, f"hypotheses[{index}]")
    left, right = (normalised(side, arguments.names(ignore), ignore_case) for side in (said, heard))
    result = scoring.score(left, right)
    values: dict[str, Any] = totals(result) | {"interval": result.interval}
    return Score(**{field.name: values[field.name] for field in fields(Score)})


def train_lm(
    transcripts: Sequence[Words | None], path: File, *, vocabulary: Names = (), order: int = 2, prune: float = 0.0
) -> None:
    """Write an n-gram in ARPA form, as `dbnasr train-lm` does. Unheard words of `vocabulary` get some probability."""
    given = [words for words in arguments.each(transcripts, "transcripts") if words is not None]
    known = arguments.words(arguments.names(vocabulary), "vocabulary")
    order = arguments.whole(order, "order", 1, estimation.MAX_ORDER)
    prune = arguments.number(prune, "prune", 0, 1) or 0.0
    check_outputs([Path(path)])
    estimation.train_lm(arguments.sentences(given, "transcripts"), Path(path), order, prune, known)
