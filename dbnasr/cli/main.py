"""The `dbnasr` command. Each other module here with a `command` is a subcommand, imported when it is needed."""

import atexit
import gc
import importlib
import logging
import os
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dbnasr.support.errors import UserError, suggest
from dbnasr.support.interrupt import stop_soon_after_interrupt

_NOT_COMMANDS = {"audio_options", "main", "options", "table_options", "track_options"}
# For --help. A command that is not listed here is shown in a last group.
_TASKS = {
    "Experiments": "compare init search",
    "Data": "prepare data add-noise check",
    "Features": "feat-extract energy pitch-sift rate",
    "Training": "train-em train-lm tune",
    "Recognition": "decode recognize align infer",
    "Results": "score table report rover",
    "Inspection": "info draw schema",
    "Other toolkits": "import-features export-features import-model export-model",
}
_MAX_SUMMARY = 200  # characters


def _import_command(name: str) -> click.Command:
    return importlib.import_module(f"dbnasr.cli.{name.replace('-', '_')}").command


class _LazyCommands(click.Group):
    """Finds the subcommands by their files, and turns their errors into messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules([str(Path(__file__).parent)])
        return sorted(module.name.replace("_", "-") for module in modules if module.name not in _NOT_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if name in names:
            return _import_command(name)
        if not ctx.resilient_parsing:  # While the shell completes a word, nothing is an error.
            completions = [known for known in names if name and known.startswith(name)]
            advice = f"Did you mean '{completions[0]}'?" if completions else suggest(name, names)
            ctx.fail(f"No such command '{name}'. {advice}")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands by task, each with the whole of its first sentence."""
        names = self.list_commands(ctx)
        width = max(len(name) for name in names)
        sections = {task: listed.split() for task, listed in _TASKS.items()}
        sections["Others"] = [name for name in names if not any(name in listed for listed in sections.values())]
        for task, listed in sections.items():
            rows = [(name.ljust(width), _import_command(name).get_short_help_str(_MAX_SUMMARY)) for name in listed]
            if rows:
                with formatter.section(task):
                    formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("out of memory. Use fewer --jobs, shorter utterances or fewer states.") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(str(UserError(error.strerror or str(error), path=error.filename))) from None


class _StderrHandler(logging.Handler):
    """Prints the log, over any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        erase_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        click.echo(f"{erase_bar}{label}{record.getMessage()}", err=True)


@click.group(cls=_LazyCommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="dbnasr")
@click.option("-q", "--quiet", is_flag=True, help="Print warnings and results only.")
def dbnasr(quiet: bool) -> None:
    """Speech recognition with dynamic Bayesian networks.

    \b
    From recordings to a word error rate:
      dbnasr prepare fsdd CORPUS data
      dbnasr feat-extract mfcc data/train data/test
      dbnasr train-em words data/train -o words.model
      dbnasr decode words.model data/test -o hyp.txt
      dbnasr score data/test/text hyp.txt
    """
    log = logging.getLogger("dbnasr")
    log.handlers = [_StderrHandler()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


class _ImportFreezer:
    """Keeps the garbage collector from searching what has just been imported."""

    NEW_MODULES = 50  # that are worth a freeze

    def __init__(self) -> None:
        self.module_count = len(sys.modules)

    def on_collection(self, phase: str, _: object) -> None:
        if phase == "start" and len(sys.modules) > self.module_count + self.NEW_MODULES:
            self.module_count = len(sys.modules)
            gc.freeze()


def _with_stack_room(function: Callable[[], object]) -> None:
    """Call a function with room for all the frames beneath it in one chunk of Python's stack.

    CPython maps its stack in chunks of 16 kB, and unmaps each once it is empty. A loop whose calls straddle two chunks
    pays for both on every call, as numba's import can. A frame of 256 kB gets a chunk of twice that size.
    """
    function.__code__ = function.__code__.replace(co_stacksize=1 << 15)
    function()


def main() -> None:
    """The installed program."""
    # Work is shared out by utterance. Set before NumPy loads, this also spares starting BLAS's threads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Searching the libraries' objects for garbage, as they load and again at the end, would be a sixth of start-up.
    gc.set_threshold(50_000)
    gc.callbacks.append(_ImportFreezer().on_collection)
    atexit.register(gc.freeze)
    sys.setswitchinterval(2e-4)  # A thread that comes back from a kernel would wait 5 ms for the GIL.
    stop_soon_after_interrupt()
    _with_stack_room(lambda: dbnasr(prog_name="dbnasr"))
