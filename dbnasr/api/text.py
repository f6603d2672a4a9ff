"""The jobs that need words alone: scoring, and estimating a bigram."""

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
from dbnasr.formats.arpa import write_arpa
from dbnasr.graph.bigram import estimate_bigram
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


def train_lm(transcripts: Sequence[Words | None], path: File, *, vocabulary: Names = ()) -> None:
    """Write a bigram in ARPA form, as `dbnasr train-lm` does. Unheard words of `vocabulary` get some probability."""
    given = [words for words in arguments.each(transcripts, "transcripts") if words is not None]
    known = arguments.words(arguments.names(vocabulary), "vocabulary")
    check_outputs([Path(path)])
    write_arpa(Path(path), estimate_bigram(arguments.sentences(given, "transcripts"), known))
