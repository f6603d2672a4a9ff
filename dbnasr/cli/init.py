"""`dbnasr init`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
def command(folder: Path) -> None:
    """Start an experiment folder with the configs, the recipes and a Makefile.

    A file that is already there is never changed: delete it to get the bundled one again. The Makefile runs this
    installation of dbnasr, whether it is on PATH or not.

    \b
    Example:
      dbnasr init exp && make -C exp demo
    """
    from dbnasr.experiments.init import start_folder

    start_folder(folder)
