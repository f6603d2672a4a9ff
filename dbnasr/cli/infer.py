"""`dbnasr infer`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options


@click.command("infer")
@options.model_and_data
@click.argument("variable")
@options.output
@click.option("--transcripts", is_flag=True, help="Take the words from DATA's `text`, not from a grammar.")
@click.option("--fill", is_flag=True, help="Keep the variable's observed frames, and infer only those that are NaN.")
@options.recogniser
@options.normalisation
@options.plot
@options.parallel
def command(
    model: Path, data: Path, variable: str, output: Path, jobs: int | None, scheduler: str | None, **flags: Any
) -> None:
    """Hide a variable, and write each frame's posterior for it.

    The output is a table, separated by tabs. It has the probability of each value of a discrete variable, a chain, a
    class, a tree or a counter, and the mean and the standard deviation of a variable with a stream.

    \b
    Example, the pitch that the model expects from the acoustics alone:
      dbnasr infer pitch.model data/test pitch -o pitch.tsv
    """
    from dbnasr.alignment.posterior_files import infer_to_file
    from dbnasr.support.parallel import open_executor

    with open_executor(jobs, scheduler) as executor:
        infer_to_file(model, data, variable, output, executor=executor, **flags)
