"""`dbnasr align`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.support import bounds

_TRAINING_FLAGS = {
    "boundaries": "--boundaries",
    "front_end": "--front-end",
    "overrides": "--set",
    "verbatim": "--verbatim",
}


@click.command("align")
@click.argument("model", type=options.TOPOLOGY)
@click.argument("data", type=options.PATH)
@options.output
@click.option("--text", metavar="WORDS", help="The transcript of one recording. DATA is then its audio file.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["ctm", "mlf", "textgrid", "npy"]),
    help="The kind of files.  [default: textgrid with a topology, else ctm]",
)
@click.option(
    "--by",
    type=click.Choice(["utterance", "recording"]),
    help="Whose clock the times are on, and what a file holds.  [default: recording for a topology's TextGrids]",
)
@click.option("--states/--no-states", default=None, help="A tier of states.  [default: not in a topology's TextGrids]")
@options.model_lexicon
@options.unknown
@options.normalisation
@click.option(
    "--verbatim", is_flag=True, help="With a topology: heed case and punctuation, which it otherwise ignores."
)
@options.speaker_pattern
@options.boundaries
@click.option("--front-end", type=options.FRONT_END, help="With a topology.  [default: one that has its streams]")
@options.overrides
@click.option("--strict", is_flag=True, help="In utterances of up to a minute, skip no word and no speech.")
@click.option("--anyway", is_flag=True, help="Write the alignment even if the model has failed.")
@options.hide
@click.option(
    "--beam",
    type=options.within(bounds.BEAM),
    help="Prune utterances of up to a minute by this many nats, unless the result is in doubt.  [default: 300 or more]",
)
@options.plot
@options.skip_unreadable
@audio_options
@options.parallel
def command(model: str, output: Path, jobs: int | None, scheduler: str | None, **flags: Any) -> None:
    """Find when each word, phone and state of the transcripts was spoken.

    MODEL is a model, or a topology, which is first trained on DATA. DATA is a data directory, or recordings with their
    transcripts in any layout that `prepare` reads. Without a lexicon, a topology's units are letters.

    The output is a folder. It gets a Praat TextGrid for each recording or utterance; or words.ctm, phones.ctm and
    CHAIN.states.ctm; or, as npy, frame labels to train a classifier on. Speech that a transcript lacks and words that
    were not spoken go to the tier `unmatched`, and fit.tsv says which utterances are suspect.

    \b
    Examples:
      dbnasr align recommended-aligner recordings -o textgrids --lexicon lexicon.txt
      dbnasr align phones.model data/test -o alignments --format textgrid
      dbnasr align phones.model talk.wav --text 'Hello, world.' --ignore-case --ignore-punctuation -o talk
    """
    from dbnasr.alignment.output import AlignmentFolder
    from dbnasr.alignment.run import AlignCommand, is_topology
    from dbnasr.data.words.normaliser import Normalisation
    from dbnasr.support.parallel import open_executor

    trains = is_topology(model)
    for name, flag in _TRAINING_FLAGS.items():
        if flags[name] and not trains:
            raise click.UsageError(f"{flag} goes with a topology, and not with a model.")
    folder = AlignmentFolder.chosen(output, flags.pop("form"), flags.pop("by"), flags.pop("states"), trains)
    by_default = not flags.pop("verbatim") and trains
    normalisation = Normalisation(flags.pop("ignore_case") or by_default, flags.pop("ignore_punctuation") or by_default)
    with open_executor(jobs, scheduler) as executor:
        AlignCommand(source=model, folder=folder, normalisation=normalisation, executor=executor, **flags).run()
