"""`dbnasr add-noise`: a noisy copy of a data directory."""

from pathlib import Path
from typing import Any

import click

from dbnasr.audio.utterance import AudioOptions
from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.cli.data import summarise


@click.command()
@click.argument("data", type=options.PATH)
@options.output
@click.option("--snr", type=float, required=True, metavar="DB", help="The speech's active level over the noise's.")
@click.option(
    "--noise",
    default="white",
    show_default=True,
    help="white, pink, babble (of DATA), an audio file, a folder of them, or a data directory to make babble of.",
)
@click.option("--band", type=(float, float), metavar="LOW HIGH", help="Confine the noise to this band, in Hz.")
@click.option(
    "--filter", metavar="NAME", help="Pass speech and noise through telephone, handset, or an impulse response's file."
)
@options.seed
@audio_options
def command(data: Path, output: Path, audio: AudioOptions, **condition: Any) -> None:
    """Write a copy of a data directory with noise added.

    The SNR is Aurora's: each utterance's active speech level (ITU-T P.56) against a random piece of the noise.

    \b
    Examples:
      dbnasr add-noise data/test -o data/rain10 --noise noises/rain --snr 10
      dbnasr add-noise data/test -o data/low0 --band 100 900 --snr 0
    """
    from dbnasr.data.datadir import read_data_dir
    from dbnasr.data.noise import Condition, add_noise

    summarise([add_noise(read_data_dir(data), output, Condition(**condition), audio)])
