"""`dbnasr train-em`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options


@click.command("train-em")
@click.argument("topology", type=options.TOPOLOGY)
@click.argument("data", type=options.PATH)
@options.output
@options.lexicon
@options.unknown
@options.normalisation
@click.option("--init", type=options.PATH, metavar="MODEL", help="Start from this model's alignment of the data.")
@click.option("--iterations", type=click.IntRange(1), help="The most iterations at each mixture size.  [default: 50]")
@options.hide
@options.overrides
@options.seed
@options.parallel
def command(
    topology: str,
    data: Path,
    output: Path,
    lexicon: tuple[Path, ...],
    unknown: Any,
    ignore_case: bool,
    ignore_punctuation: bool,
    init: Path | None,
    iterations: int | None,
    hide: tuple[str, ...],
    overrides: tuple[str, ...],
    seed: int,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Train a topology by Baum-Welch, from a flat start.

    TOPOLOGY is a YAML file or the name of a bundled one. DATA is a data directory with features. A run that was
    stopped goes on from its last iteration, and a model that is up to date is left as it is.

    \b
    Example:
      dbnasr train-em phones data/train -o phones.model --lexicon data/lexicon.txt
    """
    from dbnasr.data.words.normaliser import Normalisation
    from dbnasr.experiments.check import training_inputs
    from dbnasr.model.file import load_model
    from dbnasr.support.output_kinds import Kind
    from dbnasr.support.outputs import check_outputs
    from dbnasr.support.parallel import open_executor
    from dbnasr.training.train import train

    check_outputs([output], [topology, data, init, *lexicon], Kind.MODEL)
    overrides += (f"training.iterations={iterations}",) if iterations else ()
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    inputs = training_inputs(data, topology, overrides, lexicon, hide, unknown, normalisation)
    source = load_model(init) if init else None
    with open_executor(jobs, scheduler) as executor:
        train(*inputs, hide=hide, seed=seed, init=source, unknown=unknown, executor=executor, output=output)
