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
def command(experiment: Path, output: Path, published: Path | None, accuracy: bool, brief: bool, **layout: Any) -> None:
    """Write an experiment's results as one HTML page that needs no other file.

    EXP has hypotheses at EXP/hyp/SYSTEM/CONDITION/PART.txt, and the flags are those of `dbnasr table`. The page also
    shows each system's topology, training and errors. Conditions named like rain_10dB and rain_-5dB are drawn against
    the SNR.

    \b
    Example:
      dbnasr report exp/demo -o exp/demo/report.html
    """
    from dbnasr.report.page.whole import write_report
    from dbnasr.scoring.layout_file import with_stored_layout
    from dbnasr.scoring.published import read_published
    from dbnasr.scoring.table import TableLayout
    from dbnasr.support.output_kinds import Kind
    from dbnasr.support.outputs import check_outputs

    check_outputs([output], [published], Kind.REPORT)
    figures = read_published(published) if published else {}
    table_layout = with_stored_layout(experiment, TableLayout(published=figures, **layout))
    write_report(experiment, output, table_layout, accuracy=accuracy, brief=brief)
