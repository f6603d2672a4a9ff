"""`dbnasr search`."""

import math
from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.data import hold_out
from dbnasr.cli.table import by_option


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
@hold_out
@click.option("--folds", type=click.IntRange(2), metavar="K", help="Hold out each speaker once, in K trainings.")
@click.option("--runs", type=click.IntRange(1), default=1, show_default=True, help="Trainings of each, by other seeds.")
@by_option
@click.option("--edge", "edges", multiple=True, metavar="PARENT:CHILD", help="Change only these; * is any name.")
@click.option("--steps", type=click.IntRange(1), help="The most changes to accept.")
@click.option("--minutes", type=options.Number(0), help="Begin no trial after this long.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "csv"]),
    default="text",
    show_default=True,
    help="How to print the table.",
)
@options.lexicon
@options.grammar
@options.lm
@options.hide
@options.overrides
@options.seed
@options.jobs
@options.scheduler
def command(topology: str, data: Path, output: Path, lexicon: tuple[Path, ...], form: str, **flags: Any) -> None:
    """Learn a topology's edges on held-out speakers.

    Each step trains every topology that has one edge more or less, and takes the best of those that are significantly
    better. A quarter of DATA's speakers are held out by default. A variable that --hide names is observed in training.
    The winner is written as a topology file, and all that was tried is printed. A search that was stopped goes on from
    its last trial, which it keeps in the folder OUTPUT.search.

    \b
    Example:
      dbnasr search start.yaml data/train -o learnt.yaml --folds 3 --edge 'energy*:*' --minutes 30
    """
    from dbnasr.corpus.datadir import read_data_dir
    from dbnasr.corpus.lexicon import read_lexicons
    from dbnasr.corpus.subsets import choose_speakers, speaker_folds
    from dbnasr.features.store import load_features
    from dbnasr.model.topology import load_topology
    from dbnasr.support.parallel import open_executor
    from dbnasr.workflows.search.climb import Limits
    from dbnasr.workflows.search.results import render_outcome, search_to_file
    from dbnasr.workflows.search.trial import Task

    if flags["hold_out"] and flags["folds"]:
        raise click.UsageError("Give --hold-out or --folds, but not both.")
    start, directory, seed = load_topology(topology, flags["overrides"]), read_data_dir(data), flags["seed"]
    if flags["folds"]:
        folds = list(speaker_folds(directory, flags["folds"], seed).values())
    else:
        folds = [choose_speakers(directory.utterances, flags["hold_out"] or "25%", seed)]
    words = read_lexicons(lexicon) if lexicon else None
    rules = {key: flags[key] for key in ("grammar", "lm", "hide", "runs", "by")}
    task = Task(load_features(directory), directory.transcripts, folds, flags["measure"], words, seed=seed, **rules)
    limits = Limits(flags["edges"], flags["steps"], math.inf if flags["minutes"] is None else 60 * flags["minutes"])
    with open_executor(flags["jobs"], flags["scheduler"]) as executor:
        outcome = search_to_file(start, task, output, limits, executor)
    click.echo(render_outcome(outcome, form), nl=False)
