"""Word errors, and paired tests between systems, from hypotheses in memory."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, cast, get_args

from dbnasr.api import arguments
from dbnasr.api.arguments import Names, Words
from dbnasr.api.data import Data
from dbnasr.api.results import Comparison, Score
from dbnasr.decoding.results import Hypothesis
from dbnasr.scoring import score as scoring
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.render import render_table
from dbnasr.scoring.result import Result, Unit
from dbnasr.scoring.spelling import ScoringRules, refuse_other_spelling
from dbnasr.scoring.summary import score_record
from dbnasr.scoring.table import TableLayout, build_table
from dbnasr.scoring.verdicts import verdict_sentences
from dbnasr.support.errors import UserError

References = Data | Sequence[Words | None]
Run = Sequence[Hypothesis | Words]  # what one trained model heard in each utterance


def score(
    references: References,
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
    rules = ScoringRules(arguments.names(ignore), ignore_case, ignore_punctuation, characters)
    record = score_record(Result([_scored(references, speakers, hypotheses, "hypotheses", rules)]), _unit(by))
    record |= {key: tuple(record[key]) for key in ("interval", "caveats")}
    return Score(**{field.name: record[field.name] for field in fields(Score)})


def table(
    references: References,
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
    rules = ScoringRules(arguments.names(ignore), ignore_case, ignore_punctuation, characters)
    results = {}
    for name, given in systems.items():
        runs = arguments.each(given, what := f"systems[{name!r}]")
        named = {f"{what}[{index}]": run for index, run in enumerate(runs)}
        if not runs or any(isinstance(item, str | Hypothesis) for item in runs):
            named = {what: runs}
        result = Result([_scored(references, speakers, run, key, rules) for key, run in named.items()])
        if not verbatim:
            refuse_other_spelling(result.score.confusions(), str(name))
        results[Place(str(name))] = result
    found = build_table(results, TableLayout(by=_unit(by), notes=rules.notes))
    record, text = json.loads(render_table(found, "json")), render_table(found, verdicts=True)
    return Comparison(verdicts=tuple(verdict_sentences(found).values()), table=record, text=text)


def _scored(
    references: References, speakers: Any, hypotheses: Any, what: str, rules: ScoringRules
) -> scoring.ScoredSet:
    if isinstance(references, Data):
        given, ids = references.transcripts, references.ids
        speakers = references.speakers if speakers is None else speakers
    else:
        given = arguments.each(references, "references")
        ids = [f"#{index:0{len(str(len(given)))}}" for index in range(len(given))]
    said, heard = {}, {}
    for index, found in enumerate(arguments.each(hypotheses, what, len(given))):
        if given[index] is not None:
            said[ids[index]] = arguments.words(given[index], f"references[{index}]")
            heard[ids[index]] = arguments.words(getattr(found, "words", found), f"{what}[{index}]")
    names = [] if speakers is None else arguments.each(speakers, "speakers", len(given))
    speaking = {name: str(speaker) for name, speaker in zip(ids, names, strict=False) if speaker is not None}
    return scoring.score(*rules.apply(said, heard), speaking)


def _unit(by: str | None) -> Unit | None:
    if by not in (None, *get_args(Unit)):
        raise UserError(f"by is {by!r:.60}", "Give 'speaker' or 'utterance'.")
    return cast(Unit | None, by)
