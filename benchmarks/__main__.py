"""`python -m benchmarks`."""

import compileall
import os
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before any library starts its threads

import click

from benchmarks import gmtk, htk
from benchmarks.bench import Bench
from benchmarks.rows import NAMES, measure
from dbnasr.support.errors import some

ROOT = Path(__file__).resolve().parents[1]
FOLDER = click.Path(file_okay=False, resolve_path=True, path_type=Path)


@click.command(epilog=f"Rows: {', '.join(NAMES)}.")
@click.argument("rows", nargs=-1, type=click.Choice(NAMES), metavar="[ROW]...")
@click.option("--corpora", type=FOLDER, envvar="CORPORA", show_envvar=True, help="The folder with an4 and fsdd.")
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="[default: docs/speed.md]")
@click.option("--work", type=FOLDER, help="Keep data and models here for the next run.  [default: a temporary folder]")
@click.option("--repeats", type=click.IntRange(1), default=5, show_default=True, help="Runs of each side of a row.")
@click.option("--seconds", default=20.0, show_default=True, help="Stop repeating a side that has used this much CPU.")
@click.option("--miniature", is_flag=True, help="Try the rows on little data. The figures mean nothing.")
def main(
    rows: tuple[str, ...],
    corpora: Path | None,
    output: Path | None,
    work: Path | None,
    repeats: int,
    seconds: float,
    miniature: bool,
) -> None:
    """Measure these rows, or all, beside the peers on PATH, and replace their lines in docs/speed.md.

    Example: CORPORA=~/corpora python -m benchmarks em-an4 decode-an4
    """
    corpora = corpora or ROOT.parent / "shared/corpora"
    if lacking := [name for name in ("an4", "fsdd") if not (corpora / name).is_dir()]:
        raise click.UsageError(f"{corpora} lacks {some(lacking)}. Set CORPORA to the folder that holds an4 and fsdd.")
    absent = [program for program in (*htk.PROGRAMS, *gmtk.PROGRAMS) if not shutil.which(program)]
    if absent := absent + ["hmmlearn"] * (not find_spec("hmmlearn")):
        click.echo(f"Absent peers, whose rows measure dbnasr alone: {', '.join(absent)}", err=True)
    # As pip does on installing. Under PYTHONDONTWRITEBYTECODE, each command would compile a checkout's modules anew.
    compileall.compile_dir(ROOT / "dbnasr", quiet=2)
    with tempfile.TemporaryDirectory(prefix="dbnasr-bench-") as temporary:
        folder = (work or Path(temporary)) / ("miniature" if miniature else "full")
        page = output or (None if miniature else ROOT / "docs/speed.md")
        failed = measure(Bench(corpora, folder, repeats, seconds, miniature), rows or NAMES, page)
    if failed:
        raise click.ClickException(f"these rows failed: {' '.join(failed)}")


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
