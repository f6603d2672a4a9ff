"""`dbnasr pitch-sift`."""

from typing import Any

import click

from dbnasr.cli.track_options import report_track, track_options


@click.command()
@click.option("--track", is_flag=True, help="Choose among each frame's peaks by the best path across frames.")
@click.option("--low-hz", type=float, default=60, show_default=True, help="The lowest pitch to look for.")
@click.option("--high-hz", type=float, default=400, show_default=True, help="The highest pitch to look for.")
@track_options("pitch")
def command(track: bool, low_hz: float, high_hz: float, name: str | None, **track_flags: Any) -> None:
    """Estimate pitch by SIFT: F0 in Hz, 0 where unvoiced.

    If INPUT is a data directory, the stream is added on its frame grid. If it is an audio file, each frame's centre
    in seconds and its value are printed.

    \b
    Examples:
      dbnasr pitch-sift data/train --track
      dbnasr pitch-sift hello.wav --plot hello.png
    """
    from dbnasr.features.extractors.pitch import Sift

    stream = Sift(track=track, low_hz=low_hz, high_hz=high_hz)
    report_track(stream, name or "pitch", "F0 (Hz)", zero_is_gap=True, **track_flags)
