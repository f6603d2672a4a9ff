"""Every row by name, and the run that measures some of them."""

import shutil
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from benchmarks import additions, cores, gmtk, hmmlearn_row, htk, scale, transformers_row
from benchmarks.bench import Bench
from benchmarks.report import HEADERS, Line, machine, record
from dbnasr.scoring.grid import Grid, as_text
from dbnasr.support.errors import UserError

TABLES: dict[str, dict[str, Callable[[Bench], list[Line]]]] = {
    "peers": {
        "mfcc": htk.mfcc,
        "em-an4": htk.iteration,
        "train-an4": htk.monophones,
        "train-words": htk.words,
        "em-words": hmmlearn_row.iteration,
        "em-bands2": partial(gmtk.iteration, bands=2),
        "em-bands3": partial(gmtk.iteration, bands=3),
        "train-bands2": gmtk.training,
        "decode-an4": htk.decoding,
        "decode-bands3": gmtk.decoding,
        "pretrained": transformers_row.extraction,
    },
    "one core and two": {
        "help": cores.help_text,
        "start-up": cores.start_up,
        "compile": cores.compilation,
        "scoring": cores.scoring,
        "hidden": cores.hidden,
        "language": additions.language,
        "network": additions.network,
        "prosody": cores.prosody,
        "threads": cores.threads,
    },
    "scale": {
        "phonebook": scale.phonebook,
        "growth": scale.growth,
        "vocabulary": scale.vocabulary,
        "long": scale.long_utterance,
        "hour": scale.hour,
    },
}
NAMES = [name for rows in TABLES.values() for name in rows]


def measure(bench: Bench, names: Sequence[str], page: Path | None) -> list[str]:
    """Print the rows, and put each on the page as soon as it is done. Return the names of those that failed."""
    failed, grids = [], []
    for table, rows in TABLES.items():
        grid = Grid(HEADERS[table], [], labels=len(HEADERS[table]))
        for name in (name for name in rows if name in names):
            click.echo(f"Measuring {name}", err=True)
            if not (lines := _attempt(bench, rows[name])):
                failed.append(name)
                lines = [["**failed**", *[""] * (len(grid.header) - 2)]]
            grid.rows += [[name, *(cell.replace("**", "") for cell in line)] for line in lines]
            if page:
                record(page, table, name, lines, NAMES)
        grids += [grid] if grid.rows else []
    click.echo(as_text([machine(), *grids]), nl=False)
    return failed


def _attempt(bench: Bench, row: Callable[[Bench], list[Line]]) -> list[Line]:
    try:
        with threadpool_limits(1):
            return row(bench)
    except (UserError, click.ClickException) as error:
        click.echo(f"Error: {error}", err=True)
    except Exception:
        traceback.print_exc()
    finally:
        shutil.rmtree(bench.work / "scratch", ignore_errors=True)
    return []
