"""`dbnasr energy`."""

from typing import Any

import click

from dbnasr.cli.track_options import report_track, track_options


@click.command()
@click.option("--log", is_flag=True, help="Give the natural logarithm.")
@track_options("energy, or log_energy")
def command(log: bool, name: str | None, **track_flags: Any) -> None:
    """Measure short-term energy, or its logarithm.

    A frame's energy is the mean square of its samples under a Hamming window, on the 16-bit scale. If INPUT is a data
    directory, the stream is added on its frame grid. If it is an audio file, each frame's centre in seconds and its
    value are printed.

    \b
    Examples:
      dbnasr energy data/train --log
      dbnasr energy hello.wav --plot hello.png
    """
    from dbnasr.features.extractors.energy import Energy

    default_name = "log_energy" if log else "energy"
    label = "Log energy" if log else "Energy"
    report_track(Energy(log=log), name or default_name, label, **track_flags)
