"""`dbnasr recognize`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options


@click.command()
@click.argument("model", type=options.PATH)
@click.argument("files", type=options.PATH, nargs=-1, required=True, metavar="AUDIO...")
@options.recogniser
@options.adapt
@options.weights
@audio_options
@options.jobs
def command(
    model: Path,
    files: tuple[Path, ...],
    beam: float | None,
    lm_weight: float | None,
    word_penalty: float | None,
    tuned: Path | None,
    jobs: int | None,
    **flags: Any,
) -> None:
    """Go from audio files to words, with the front end that the model keeps.

    Prints a line for each file: its name, a tab, and its words. The files count as one speaker's. A model that
    normalises by speaker takes the mean and variance from all of them together; if they have fewer than 300 frames,
    the average of its training speakers makes up the rest.

    \b
    Example:
      dbnasr recognize words.model recordings/ana/*.wav
    """
    from dbnasr.decoding.recognize import recognise_files
    from dbnasr.decoding.settings import Settings, read_settings
    from dbnasr.support.parallel import open_executor

    settings = read_settings(tuned, Settings(beam, lm_weight, word_penalty))
    with open_executor(jobs) as executor:
        sentences = recognise_files(model, files, settings, executor=executor, **flags)
    for file, words in zip(files, sentences, strict=True):
        click.echo(f"{click.format_filename(file)}\t{' '.join(words)}")
