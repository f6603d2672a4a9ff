"""`dbnasr align`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options


@click.command("align")
@options.model_and_data
@options.output
@click.option(
    "--format",
    "form",
    type=click.Choice(["ctm", "mlf", "textgrid", "npy"]),
    default="ctm",
    show_default=True,
    help="The kind of files.",
)
@options.lexicon
@options.hide
@options.beam
@options.plot
@options.parallel
def command(model: Path, data: Path, output: Path, jobs: int | None, scheduler: str | None, **choices: Any) -> None:
    """Find when each word, phone and state of the transcripts was spoken.

    The output is a folder. It gets words.ctm, phones.ctm if the model has phones, and CHAIN.states.ctm for each chain;
    or a Praat TextGrid with these tiers for each utterance; or, as npy, frame labels to train a classifier on.

    \b
    Example:
      dbnasr align phones.model data/test -o alignments --format textgrid
    """
    from dbnasr.support.parallel import open_executor
    from dbnasr.workflows.align import align_to_files

    with open_executor(jobs, scheduler) as executor:
        align_to_files(model, data, output, executor=executor, **choices)
