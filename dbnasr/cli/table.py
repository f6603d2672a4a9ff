"""`dbnasr table`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.table_options import layout_options


@click.command()
@click.argument("source", type=options.PATH, metavar="EXP | REF")
@click.argument("hyps", nargs=-1, metavar="[[NAME=]HYP]...")
@layout_options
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
    from dbnasr.scoring.published import read_published
    from dbnasr.scoring.render import render_table
    from dbnasr.scoring.run import table_of_files
    from dbnasr.scoring.spelling import ScoringRules
    from dbnasr.scoring.table import TableLayout

    figures = read_published(published) if published else {}
    rules = ScoringRules(ignore, ignore_case, ignore_punctuation, characters)
    table = table_of_files(source, hyps, TableLayout(published=figures, **layout), rules, verbatim)
    click.echo(render_table(table, form, accuracy, brief, verdicts=not brief), nl=False)
