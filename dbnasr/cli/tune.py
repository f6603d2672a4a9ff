"""`dbnasr tune`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options


@click.command("tune")
@options.model_and_data
@options.output
@options.recogniser
@options.normalisation
@options.lattices
@options.adapt
@click.option("--stream-weights", is_flag=True, help="Also search the weight of each stream after the first.")
@options.parallel
def command(model: Path, data: Path, output: Path, jobs: int | None, scheduler: str | None, **flags: Any) -> None:
    """Choose the language-model weight and the word penalty.

    DATA should hold speakers that neither MODEL nor the language model was trained on, and never the test set.

    \b
    Example:
      dbnasr tune dev.model data/dev -o weights.yaml --lm dev.arpa
      dbnasr decode full.model data/test -o hyp.txt --lm full.arpa --tuned weights.yaml
    """
    from dbnasr.decoding.tune_run import tune_to_file
    from dbnasr.support.parallel import open_executor

    with open_executor(jobs, scheduler) as executor:
        tune_to_file(model, data, output, executor=executor, **flags)
