"""`dbnasr table`."""

from pathlib import Path
from typing import Any, get_args

import click

from dbnasr.cli import options
from dbnasr.support import bounds
from dbnasr.support.text import composed


def _names(text: str) -> list[str]:
    return [name.strip() for name in composed(text).split(",") if name.strip()]


def _means(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, list[str]]:
    means = {name: _names(parts) for name, _, parts in (value.rpartition("=") for value in values)}
    if not all(name and parts for name, parts in means.items()):
        raise click.BadParameter("Write it as NAME=CONDITION,CONDITION,...")
    return means


def _claims(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> list[Any]:
    from dbnasr.scoring.table import Claim

    return [Claim(*value) for value in values]


by_option = click.option(
    "--by",
    type=click.Choice(get_args(bounds.SamplingUnit)),
    help="What intervals and tests take as drawn at random.  [default: speaker, where they are known]",
)

# What a table shows, which `report` takes too.
layout_options = options.together(
    click.option("--systems", type=_names, metavar="A,B,...", help="The rows, in this order.  [default: all]"),
    click.option("--conditions", type=_names, metavar="A,B,...", help="The columns, in this order.  [default: all]"),
    click.option(
        "--mean",
        "means",
        multiple=True,
        callback=_means,
        metavar="NAME=A,B,...",
        help="Add a column that pools these conditions.",
    ),
    click.option("--baseline", metavar="SYSTEM", help="Test every system against this one.  [default: the first]"),
    click.option(
        "--compare",
        "pairs",
        nargs=2,
        multiple=True,
        metavar="A B",
        help="Also test two systems, conditions or SYSTEM/CONDITIONs, in which * is any text.",
    ),
    click.option(
        "--claim",
        "claims",
        type=(str, str, click.Choice(["better", "worse", "alike"]), str),
        multiple=True,
        callback=_claims,
        metavar="TEXT A better|worse|alike B",
        help="Say where a statement holds, by testing A against B as --compare does.",
    ),
    by_option,
    click.option("--published", type=options.PATH, help="A TSV file of system, condition and published figure."),
    click.option("--note", "notes", multiple=True, metavar="TEXT", help="A line to print above the table."),
    click.option("--accuracy", is_flag=True, help="Show word accuracy in place of the WER."),
    click.option("--brief", is_flag=True, help="With several conditions, leave out the row for each result."),
)


@click.command()
@click.argument("source", type=options.PATH, metavar="EXP | REF")
@click.argument("hyps", nargs=-1, metavar="[[NAME=]HYP]...")
@layout_options
@options.scoring_rules
@click.option("--verbatim", is_flag=True, help="Count errors of case and punctuation, however many there are.")
@options.table_format
def command(
    source: Path,
    hyps: tuple[str, ...],
    published: Path | None,
    accuracy: bool,
    brief: bool,
    ignore: tuple[str, ...],
    ignore_case: bool,
    ignore_punctuation: bool,
    characters: bool,
    verbatim: bool,
    form: str,
    **layout: Any,
) -> None:
    """Set systems side by side, with significance tests.

    Takes references and a file of hypotheses for each system, or an experiment's folder with hypotheses at
    EXP/hyp/SYSTEM/CONDITION/PART.txt. A condition's parts are pooled, and the last two levels are optional. A repeated
    NAME, or a folder CONDITION/RUN/, is another training run. --mean, --compare, --claim and --note may be repeated.

    \b
    Examples:
      dbnasr table data/test hmm=hmm1.txt hmm=hmm2.txt energy=energy1.txt energy=energy2.txt
      dbnasr table exp --compare observed hidden --format markdown
      dbnasr table exp --conditions clean,20,10,0,-5 --mean "0-20 dB=20,10,0"
    """
    from dbnasr.scoring.experiment import name_systems, read_experiment, score_file
    from dbnasr.scoring.layout_file import FILE, with_stored_layout
    from dbnasr.scoring.pairing import Place
    from dbnasr.scoring.published import read_published
    from dbnasr.scoring.render import render_table
    from dbnasr.scoring.result import repeated
    from dbnasr.scoring.sides import open_references
    from dbnasr.scoring.spelling import ScoringRules, refuse_other_spelling
    from dbnasr.scoring.table import TableLayout, build_table

    asked = TableLayout(published=read_published(published) if published else {}, **layout)
    rules = ScoringRules(ignore, ignore_case, ignore_punctuation, characters)
    if hyps:
        (references, read), systems = open_references(source), name_systems(hyps)
        results = {
            Place(name): repeated([score_file(references, path, read(path), rules) for path in paths], name)
            for name, paths in systems.items()
        }
    else:
        results = read_experiment(source, rules)
        asked = with_stored_layout(source, asked)
    made_by_compare = not hyps and (source / FILE).is_file()  # Its systems share one spelling.
    if not (verbatim or made_by_compare):
        for place, result in results.items():
            refuse_other_spelling(result.score.confusions(), str(place))
    asked.notes = [*asked.notes, *rules.notes]
    table = build_table(results, asked)
    click.echo(render_table(table, form, accuracy, brief, verdicts=not brief), nl=False)
