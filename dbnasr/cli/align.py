"""`dbnasr align`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.support import bounds


@click.command("align")
@options.model_and_data
@options.output
@click.option("--text", metavar="WORDS", help="The transcript of one recording. DATA is then its audio file.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["ctm", "mlf", "textgrid", "npy"]),
    default="ctm",
    show_default=True,
    help="The kind of files.",
)
@click.option(
    "--by",
    type=click.Choice(["utterance", "recording"]),
    default="utterance",
    show_default=True,
    help="Whose clock the times are on, and what a file holds.",
)
@options.model_lexicon
@options.unknown
@options.normalisation
@click.option("--strict", is_flag=True, help="In utterances of up to a minute, skip no word and no speech.")
@options.hide
@click.option(
    "--beam",
    type=options.within(bounds.BEAM),
    help="Prune utterances of up to a minute by this many nats, unless the result is in doubt.  [default: none]",
)
@options.plot
@audio_options
@options.parallel
def command(model: Path, data: Path, output: Path, jobs: int | None, scheduler: str | None, **choices: Any) -> None:
    """Find when each word, phone and state of the transcripts was spoken.

    The output is a folder. It gets words.ctm, phones.ctm if the model has phones, and CHAIN.states.ctm for each chain;
    or a Praat TextGrid with these tiers for each utterance; or, as npy, frame labels to train a classifier on.
    Speech that a transcript lacks and words that were not spoken go to the tier `unmatched`, and fit.tsv says which
    utterances are suspect.

    \b
    Examples:
      dbnasr align phones.model data/test -o alignments --format textgrid
      dbnasr align phones.model talk.wav --text 'Hello, world.' --ignore-case --ignore-punctuation -o talk
    """
    from dbnasr.alignment.run import align_to_files
    from dbnasr.support.parallel import open_executor

    with open_executor(jobs, scheduler) as executor:
        align_to_files(model, data, output, executor=executor, **choices)
