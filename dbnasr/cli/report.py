"""`dbnasr report`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.table_options import layout_options


@click.command()
@click.argument("experiment", type=options.PATH, metavar="EXP")
@options.output
@layout_options
def command(
    experiment: Path,
    output: Path,
    published: Path | None,
    accuracy: bool,
    brief: bool,
    ignore: tuple[str, ...],
    ignore_case: bool,
    ignore_punctuation: bool,
    characters: bool,
    verbatim: bool,
    **layout: Any,
) -> None:
    """Write an experiment's results as one HTML page that needs no other file.

    EXP has hypotheses at EXP/hyp/SYSTEM/CONDITION/PART.txt, and the flags are those of `dbnasr table`. The page also
    shows each system's topology, training and errors. Conditions named like rain_10dB and rain_-5dB are drawn against
    the SNR.

    \b
    Example:
      dbnasr report exp/demo -o exp/demo/report.html
    """
    from dbnasr.report.page.whole import write_report
    from dbnasr.scoring.published import read_published
    from dbnasr.scoring.run import table_of_files
    from dbnasr.scoring.spelling import ScoringRules
    from dbnasr.scoring.table import TableLayout
    from dbnasr.support.output_kinds import Kind
    from dbnasr.support.outputs import check_outputs

    check_outputs([output], [published], Kind.REPORT)
    asked = TableLayout(published=read_published(published) if published else {}, **layout)
    rules = ScoringRules(ignore, ignore_case, ignore_punctuation, characters)
    table = table_of_files(experiment, (), asked, rules, verbatim)
    write_report(experiment, output, table, accuracy=accuracy, brief=brief)
