"""`dbnasr train-em`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.support import bounds


@click.command("train-em")
@click.argument("topology", type=options.TOPOLOGY)
@click.argument("data", type=options.PATH)
@options.output
@options.lexicon
@options.unknown
@options.normalisation
@click.option("--init", type=options.PATH, metavar="MODEL", help="Start from this model's alignment of the data.")
@click.option(
    "--iterations",
    type=options.within(bounds.ITERATIONS),
    help="The most iterations at each mixture size.  [default: 50]",
)
@options.boundaries
@options.hide
@options.overrides
@options.seed
@options.parallel
def command(topology: str, data: Path, output: Path, jobs: int | None, scheduler: str | None, **flags: Any) -> None:
    """Train a topology by Baum-Welch, from a flat start; or adapt a trained model.

    TOPOLOGY is a YAML file or the name of a bundled one. A model in its place is adapted to the data by MAP. DATA is a
    data directory with features. A run that was stopped goes on from its last iteration, and a model that is up to date
    is left as it is.

    \b
    Example:
      dbnasr train-em phones data/train -o phones.model --lexicon data/lexicon.txt
    """
    from dbnasr.support.parallel import open_executor
    from dbnasr.training.run import train_to_file

    with open_executor(jobs, scheduler) as executor:
        train_to_file(topology, data, output, executor=executor, **flags)
