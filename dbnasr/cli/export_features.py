"""`dbnasr export-features`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command()
@click.argument("data", type=options.PATH)
@options.output
@click.option(
    "--format", "form", type=click.Choice(["htk", "kaldi"]), default="htk", show_default=True, help="Whose files."
)
@click.option("--stream", metavar="NAME", help="The stream to write, if there are several.")
def command(data: Path, output: Path, form: str, stream: str | None) -> None:
    """Write a stored stream as HTK or Kaldi features.

    The output is a folder. It gets feats.scp, and either a parameter file for each utterance or feats.ark.

    \b
    Example:
      dbnasr export-features data/train -o kaldi/train --format kaldi
    """
    from dbnasr.features.store.exchange import export_features

    export_features(data, output, form, stream)
