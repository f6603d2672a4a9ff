"""`dbnasr info`."""

import click

from dbnasr.cli import options


@click.command()
@click.argument("source", type=options.TOPOLOGY, required=False, metavar="[MODEL|TOPOLOGY|DATA]")
@options.hide
@options.overrides
@options.as_json
def command(source: str | None, hide: tuple[str, ...], overrides: tuple[str, ...], as_json: bool) -> None:
    """Describe a model, a topology or a data directory.

    For a model: its variables, parameters, joint states and front end, and how its training went. For a data directory:
    its hours, speakers, words and streams. With nothing to describe, lists the names of the bundled files.

    \b
    Examples:
      dbnasr info words.model
      dbnasr info coupled-3-bands --set max_lag=1
      dbnasr info data/train --json
    """
    import json

    from dbnasr.report.info.records import describe
    from dbnasr.report.info.text import as_prose

    record = describe(source, hide, overrides)
    if as_json:
        click.echo(json.dumps(record, indent=2, ensure_ascii=False))
    else:
        click.echo(as_prose(record), nl=False)
