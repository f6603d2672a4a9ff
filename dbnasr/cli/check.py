"""`dbnasr check`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options


@click.command()
@click.argument("data", type=options.PATH)
@options.model_lexicon
@options.normalisation
@click.option("--topology", metavar="YAML", help="Check that this topology can be trained on the data.")
@click.option("--model", type=options.PATH, help="Check that this model can decode and align the data.")
@options.hide
@options.overrides
@audio_options
def command(data: Path, **flags: Any) -> None:
    """List every problem of a data directory at once.

    All its audio is read. An error would stop another command, and makes the exit status 1; a warning is something
    that commands work around.

    \b
    Example:
      dbnasr check data/train --lexicon data/lexicon.txt --topology phones
    """
    from dbnasr.experiments.check import check

    findings = check(data, **flags)
    click.echo(findings.summary())
    if findings.errors:
        raise SystemExit(1)
