import os
from pathlib import Path

import click
import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from dbnasr.cli.main import dbnasr

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=50, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder with the real corpora and the reference values."""
    folder = Path(os.environ.get("DBNASR_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("the real corpora and reference values are absent (set DBNASR_SHARED)")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process. It must succeed or, with `fails=True`, be refused without a traceback."""

    def run(*arguments, fails=False):
        result = CliRunner().invoke(dbnasr, [str(argument) for argument in arguments], catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result

    return run


@pytest.fixture(scope="session")
def parse():
    """Check a command's arguments without running it."""

    def check(arguments, command=dbnasr):
        context = click.Context(command)
        if not isinstance(command, click.Group):
            command.make_context(command.name, list(arguments))
        elif arguments[0] in ("-q", "--quiet"):
            check(arguments[1:], command)
        else:
            subcommand = command.get_command(context, arguments[0])
            assert subcommand, f"there is no command {arguments[0]}"
            check(arguments[1:], subcommand)

    return check


@pytest.fixture
def speech():
    """Half a second of a modulated tone between two silences, as 16-bit samples at 8 kHz."""
    time = np.arange(4000) / 8000
    tone = 6000 * np.sin(2 * np.pi * 440 * time) * np.sin(np.pi * time / 0.5)
    return (np.pad(tone, 1600) + np.random.default_rng(0).normal(0, 5, 7200)).astype(np.int16)


@pytest.fixture
def record(speech):
    """Write a WAV file, and the folders above it."""

    def write(path, samples=None, rate=8000):
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, speech if samples is None else samples, rate, format="WAV")
        return path

    return write


@pytest.fixture(
    params=[
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "  \n\n")).rstrip().encode(),
        lambda text: text.replace("é", "e\u0301").encode(),
    ],
    ids=["mark", "utf16-crlf", "blanks", "decomposed"],
)
def saved(request):
    """The bytes of a text as people save it."""
    return request.param
