"""`dbnasr search`."""

import math
from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.support import bounds


@click.command("search")
@click.argument("topology", type=options.TOPOLOGY)
@click.argument("data", type=options.PATH)
@options.output
@click.option(
    "--score",
    "measure",
    type=click.Choice(["wer", "likelihood"]),
    default="wer",
    show_default=True,
    help="What to judge the held-out speech by.",
)
@options.hold_out
@click.option(
    "--folds", type=options.within(bounds.FOLDS), metavar="K", help="Hold out each speaker once, in K trainings."
)
@options.speaker_pattern
@click.option(
    "--runs", type=options.within(bounds.RUNS), help="Training runs of each topology in each fold.  [default: 3]"
)
@options.by
@click.option("--edge", "edges", multiple=True, metavar="PARENT:CHILD", help="Change only these; * is any name.")
@click.option("--steps", type=click.IntRange(1), help="The most changes to accept.")
@click.option("--minutes", type=options.Number(0), help="Begin no candidate after this long.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "csv"]),
    default="text",
    show_default=True,
    help="How to print the table.",
)
@options.lexicon
@options.normalisation
@options.grammar
@options.lm
@options.hide
@options.overrides
@options.seed
@options.parallel
def command(
    topology: str,
    output: Path,
    edges: tuple[str, ...],
    steps: int | None,
    minutes: float | None,
    form: str,
    jobs: int | None,
    scheduler: str | None,
    **keys: Any,
) -> None:
    """Learn a topology's edges on held-out speakers.

    Each step tries every topology that has one edge more or less, as `compare` would: trained to convergence, tuned,
    and against a baseline of its size. It takes the best of those that are significantly better. A quarter of DATA's
    speakers are held out by default. A variable that --hide names is observed in training. The winner is written as a
    topology file, and all that was tried is printed. Run again, the command does only what OUTPUT.search lacks.

    \b
    Example:
      dbnasr search start.yaml data/train -o learnt.yaml --folds 3 --edge 'energy*:*' --minutes 30
    """
    from dbnasr.experiments.search.climb import ClimbLimits
    from dbnasr.experiments.search.run import search
    from dbnasr.experiments.search.table import render_outcome
    from dbnasr.support.parallel import open_executor

    if keys["hold_out"] and keys["folds"]:
        raise click.UsageError("Give --hold-out or --folds, but not both.")
    seconds = math.inf if minutes is None else 60 * minutes
    limits = ClimbLimits(edges, steps, seconds)
    with open_executor(jobs, scheduler) as executor:
        outcome = search(topology, output, limits, executor, **keys)
    click.echo(render_outcome(outcome, form), nl=False)
