"""Word errors, and paired tests between systems, from hypotheses in memory."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, cast, get_args

from dbnasr.api import arguments
from dbnasr.api.arguments import GivenWords, Names
from dbnasr.api.data import Data
from dbnasr.api.results import Comparison, Score
from dbnasr.decoding.results import Hypothesis
from dbnasr.scoring import score as scoring
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.render import render_table
from dbnasr.scoring.result import Result
from dbnasr.scoring.spelling import ScoringRules, refuse_other_spelling
from dbnasr.scoring.summary import score_record
from dbnasr.scoring.table import TableLayout, build_table
from dbnasr.scoring.verdicts import verdict_sentences
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError

GivenReferences = Data | Sequence[GivenWords | None]
Run = Sequence[Hypothesis | GivenWords]  # what one trained model heard in each utterance


def score(
    references: GivenReferences,
    hypotheses: Run,
    *,
    ignore: Names = (),
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    characters: bool = False,
    speakers: Sequence[str] | None = None,
    by: str | None = None,
) -> Score:
    """Count word errors, as `dbnasr score` does. The lists are in the same order; a reference of None is left out.

    The interval is over speakers if `references` is a `Data` that knows them, or `speakers` names each utterance's.
    """
    rules = ScoringRules(arguments.names(ignore, "ignore"), ignore_case, ignore_punctuation, characters)
    result = Result([_score_run(references, speakers, hypotheses, "hypotheses", rules)])
    record = score_record(result, _sampling_unit(by))
    record["interval"] = tuple(record["interval"])
    record["caveats"] = tuple(record["caveats"])
    return Score(**{field.name: record[field.name] for field in fields(Score)})


def table(
    references: GivenReferences,
    systems: Mapping[str, Sequence[Run] | Run],
    *,
    ignore: Names = (),
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    characters: bool = False,
    verbatim: bool = False,
    speakers: Sequence[str] | None = None,
    by: str | None = None,
) -> Comparison:
    """Test each system against the first, over speakers and training runs, as `dbnasr table` does.

    A system is a list of training runs, each a list of hypotheses as for `score`. One run needs no outer list if its
    hypotheses are strings or `Hypothesis` records.
    """
    if not isinstance(systems, Mapping) or not systems:
        raise UserError("there are no named systems", "Give a dictionary, as in {'hmm': [run1, run2], 'dbn': [...]}.")
    rules = ScoringRules(arguments.names(ignore, "ignore"), ignore_case, ignore_punctuation, characters)
    results = {}
    for system, runs in systems.items():
        named_runs = _named_runs(runs, f"systems[{system!r}]")
        result = Result([_score_run(references, speakers, run, name, rules) for name, run in named_runs.items()])
        if not verbatim:
            refuse_other_spelling(result.score.confusions(), str(system))
        results[Place(str(system))] = result
    built = build_table(results, TableLayout(by=_sampling_unit(by), notes=rules.notes))
    return Comparison(
        verdicts=tuple(verdict_sentences(built).values()),
        table=json.loads(render_table(built, "json")),
        text=render_table(built, verdicts=True),
    )


def _named_runs(given: Any, name: str) -> dict[str, Any]:
    """A system's training runs, each under the name that stands for it in a message."""
    items = arguments.per_utterance(given, name)
    is_one_run = not items or any(isinstance(item, str | Hypothesis) for item in items)
    if is_one_run:
        return {name: items}
    return {f"{name}[{index}]": run for index, run in enumerate(items)}


def _score_run(
    references: GivenReferences, speakers: Any, run: Any, name: str, rules: ScoringRules
) -> scoring.ScoredSet:
    if isinstance(references, Data):
        transcripts = references.transcripts
        ids = references.ids
        if speakers is None:
            speakers = references.speakers
    else:
        transcripts = arguments.per_utterance(references, "references")
        digits = len(str(len(transcripts)))
        ids = [f"#{index:0{digits}}" for index in range(len(transcripts))]

    reference_words = {}
    hypothesis_words = {}
    for index, hypothesis in enumerate(arguments.per_utterance(run, name, len(ids))):
        if transcripts[index] is not None:
            reference_words[ids[index]] = arguments.words(transcripts[index], f"references[{index}]")
            hypothesis_words[ids[index]] = arguments.words(getattr(hypothesis, "words", hypothesis), f"{name}[{index}]")

    speaker_of = {}
    if speakers is not None:
        for utterance, speaker in zip(ids, arguments.per_utterance(speakers, "speakers", len(ids)), strict=True):
            if speaker is not None:
                speaker_of[utterance] = str(speaker)
    return scoring.score(*rules.apply(reference_words, hypothesis_words), speaker_of)


def _sampling_unit(by: str | None) -> SamplingUnit | None:
    if by is not None and by not in get_args(SamplingUnit):
        raise arguments.wrong_value(by, "by", "Give 'speaker' or 'utterance'.")
    return cast(SamplingUnit | None, by)
