"""What `pitch-sift`, `energy` and `rate` share: their input, their flags and their output."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from dbnasr.audio.utterance import AudioOptions
from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.support.errors import UserError

if TYPE_CHECKING:
    from dbnasr.features.extractors.stream import Stream


def track_options(default_name: str) -> options.Decorator:
    """Add INPUT and the flags that `report_track` takes."""
    return options.together(
        click.argument("source", metavar="INPUT", type=options.PATH),
        click.option(
            "--stream",
            "name",
            metavar="NAME",
            help=f"The stream's name in a data directory.  [default: {default_name}]",
        ),
        options.plot,
        options.force,
        options.skip_unreadable,
        audio_options,
        options.parallel,
    )


def report_track(
    stream: "Stream",
    name: str,
    label: str,
    *,
    source: Path,
    plot: Path | None,
    utterance: str | None,
    skip_unreadable: bool,
    audio: AudioOptions,
    jobs: int | None,
    scheduler: str | None,
    zero_is_gap: bool = False,
) -> None:
    """Store the stream under a data directory, or print an audio file's. `label` names its axis in a picture."""
    import numpy as np

    from dbnasr.features.store.extraction import add_stream
    from dbnasr.features.tracks import file_track, stored_track
    from dbnasr.report.figure import check_picture, save_figure
    from dbnasr.report.track import track_figure
    from dbnasr.support.outputs import check_outputs
    from dbnasr.support.parallel import open_executor

    if utterance and not (plot and source.is_dir()):
        raise UserError("--utterance chooses what --plot draws of a data directory", "Give both, or leave it out.")
    if plot:
        check_picture(plot)
        check_outputs([plot], [source])
    if source.is_dir():
        with open_executor(jobs, scheduler) as executor:
            add_stream(source, name, stream, audio, skip_unreadable, executor)
        track = stored_track(source, name, utterance, audio) if plot else None
    else:
        track = file_track(source, name, stream, audio)
        lines = [f"{time:.4f}\t{value:.7g}" for time, value in zip(track.times, track.values, strict=True)]
        click.echo("\n".join(lines))
    if plot and track:
        values = np.where(track.values == 0, np.nan, track.values) if zero_is_gap else track.values
        save_figure(track_figure(track.audio, track.times, values, track.utterance, label), plot)
