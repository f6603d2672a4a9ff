"""`dbnasr rate`."""

import os
from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.track_options import report_track, track_options


@click.command()
@click.option("--span-ms", type=int, help="Give a running rate, over a window of this length.")
@click.option("--boundaries", type=options.PATH, help="The speech parts: `utterance start end` lines, or a .ctm file.")
@click.option("--alignment", type=options.PATH, help="Count the phones of this CTM file instead of syllables.")
@track_options("rate")
def command(
    source: Path,
    span_ms: int | None,
    boundaries: Path | None,
    alignment: Path | None,
    name: str | None,
    **track_flags: Any,
) -> None:
    """Estimate speaking rate, in syllables a second.

    It is measured on the speech part, and by default the utterance's one value is repeated on every frame. If INPUT
    is a data directory, the stream is added on its frame grid. If it is an audio file, each frame's centre in seconds
    and its value are printed, and the file's name without its extension is the utterance's id.

    \b
    Examples:
      dbnasr rate data/train
      dbnasr rate data/test --alignment phones.ctm --stream phone_rate
      dbnasr rate hello.wav --span-ms 1500 --plot hello.png
    """
    from dbnasr.features.extractors.rate import Rate

    stream = Rate(span_ms=span_ms, boundaries=_relative(boundaries, source), alignment=_relative(alignment, source))
    label = "Phones a second" if alignment else "Syllables a second"
    report_track(stream, name or "rate", label, source=source, **track_flags)


def _relative(path: Path | None, source: Path) -> str | None:
    """A stream names its files from the data directory, or from the audio file's folder."""
    if path is None:
        return None
    folder = source if source.is_dir() else source.parent
    return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
