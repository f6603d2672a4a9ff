"""`dbnasr feat-extract`."""

from pathlib import Path

import click

from dbnasr.audio.utterance import AudioOptions
from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options


@click.command()
@click.argument("front_end", type=options.FRONT_END)
@click.argument("data", type=options.PATH, nargs=-1, required=True)
@options.overrides
@options.skip_unreadable
@options.force
@audio_options
@options.parallel
def command(
    front_end: str,
    data: tuple[Path, ...],
    overrides: tuple[str, ...],
    skip_unreadable: bool,
    audio: AudioOptions,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Compute features and store them under data directories.

    FRONT_END is a YAML file, the name of a bundled one, an HCopy configuration, or a model, which keeps the front end
    that it was trained with. A stream is computed again only when its audio, its settings or dbnasr have changed.
    Streams stored earlier under other names stay.

    \b
    Examples:
      dbnasr feat-extract mfcc data/train data/test
      dbnasr feat-extract words.model data/new
      dbnasr feat-extract multiband-paper data/train --set shift_ms=8.3
    """
    from dbnasr.features.store.extraction import extract_features
    from dbnasr.htk.front_ends import open_front_end
    from dbnasr.support.parallel import open_executor

    config = open_front_end(front_end, overrides)
    with open_executor(jobs, scheduler) as executor:
        extract_features(config, *data, audio=audio, skip_unreadable=skip_unreadable, executor=executor)
