"""The flags that say what a table shows, which `table` and `report` share."""

from typing import Any

import click

from dbnasr.cli import options
from dbnasr.support.text import composed


def _names(text: str) -> list[str]:
    """From A,B,..."""
    return [name.strip() for name in composed(text).split(",") if name.strip()]


def _means(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, list[str]]:
    """The conditions that each `--mean` pools, by its name."""
    means = {}
    for value in values:
        name, _, conditions = value.rpartition("=")
        means[name] = _names(conditions)
        if not name or not means[name]:
            raise click.BadParameter("Write it as NAME=CONDITION,CONDITION,...")
    return means


def _claims(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> list[Any]:
    from dbnasr.scoring.table import Claim

    return [Claim(*value) for value in values]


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
    options.by,
    click.option("--published", type=options.PATH, help="A TSV file of system, condition and published figure."),
    click.option("--note", "notes", multiple=True, metavar="TEXT", help="A line to print above the table."),
    click.option("--accuracy", is_flag=True, help="Show word accuracy in place of the WER."),
    click.option("--brief", is_flag=True, help="With several conditions, leave out the row for each result."),
    options.scoring_rules,
    click.option("--verbatim", is_flag=True, help="Count errors of case and punctuation, however many there are."),
)
