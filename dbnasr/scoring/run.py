"""What `score`, `table` and `report` do with the files that they are given."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.scoring import layout_file
from dbnasr.scoring.experiment import name_systems, read_experiment, score_file
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import Result, repeated
from dbnasr.scoring.score import score
from dbnasr.scoring.sides import open_references, read_plain
from dbnasr.scoring.spelling import ScoringRules, refuse_other_spelling
from dbnasr.scoring.table import Table, TableLayout, build_table


def score_files(reference_path: Path, hypothesis_path: Path, rules: ScoringRules, plain: bool) -> Result:
    """With `plain`, both files have a sentence on each line, and no ids."""
    if plain:
        references, hypotheses = read_plain(reference_path, hypothesis_path)
    else:
        references, read_hypotheses = open_references(reference_path)
        hypotheses = read_hypotheses(hypothesis_path)
    reference_words, hypothesis_words = rules.apply(references.words, hypotheses)
    scored = score(reference_words, hypothesis_words, references.speakers, (references.path, hypothesis_path))
    return Result([scored], notes=references.notes)


def table_of_files(
    source: Path, hypotheses: Sequence[str], layout: TableLayout, rules: ScoringRules, verbatim: bool
) -> Table:
    """`source` has the references of `hypotheses`, each [NAME=]FILE. Without any, it is an experiment's folder."""
    if hypotheses:
        results = _score_systems(source, hypotheses, rules)
    else:
        layout = layout_file.with_stored_layout(source, layout)
        results = read_experiment(source, rules, layout.caseless)
    made_by_compare = not hypotheses and (source / layout_file.FILE).is_file()  # Its systems share one spelling.
    if not verbatim and not made_by_compare:
        for place, result in results.items():
            refuse_other_spelling(result.score.confusions(), str(place))
    return build_table(results, replace(layout, notes=[*layout.notes, *rules.notes]))


def _score_systems(reference_path: Path, hypotheses: Sequence[str], rules: ScoringRules) -> dict[Place, Result]:
    references, read_hypotheses = open_references(reference_path)
    results = {}
    for system, paths in name_systems(hypotheses).items():
        runs = [score_file(references, path, read_hypotheses(path), rules) for path in paths]
        results[Place(system)] = repeated(runs, system)
    return results
