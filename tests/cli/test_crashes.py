"""Real kills, interrupts and full disks."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

from dbnasr.model.file import load_model
from dbnasr.support.atomic import write_bytes
from dbnasr.support.output_kinds import Kind
from tests.cli.processes import read_until, running
from tests.cli.tones import TOPOLOGY, tones

pytestmark = pytest.mark.slow

LONG = *TOPOLOGY, "--set", "variables.acoustics.mixtures=16", "--set", "training.tolerance=0", "--jobs", 1


@pytest.fixture(scope="module")
def data(tmp_path_factory, cli):
    """A corpus, with the model that an undisturbed run makes of it in a hundred iterations."""
    cli("feat-extract", "mfcc", folder := tones(tmp_path_factory.mktemp("tones"), 60))
    cli("train-em", *LONG, folder, "-o", folder / "model")
    return folder


def stopped(data, output, after, signal_number=signal.SIGKILL, *options):
    with running("-m", "dbnasr", "train-em", *LONG, data, "-o", output, *options) as process:
        said = read_until(process, after)
        process.send_signal(signal_number)
        assert process.wait() != 0
        return said + process.stderr.read()


def test_training_that_is_killed_again_and_again_reaches_the_same_model(data, tmp_path, cli):
    cli("train-em", *TOPOLOGY, data, "-o", output := tmp_path / "model", "--iterations", 1)
    earlier = output.read_bytes()
    stopped(data, output, "Iteration 3,")
    said = stopped(data, output, "4 Gaussian(s)", signal.SIGINT)
    assert "Resuming after iteration" in said
    assert said.endswith("Aborted!\n")
    assert "Traceback" not in said
    assert output.read_bytes() == earlier
    assert "Resuming after iteration" in cli("train-em", *LONG, data, "-o", output).stderr
    assert output.read_bytes() == (data / "model").read_bytes()
    assert not list(tmp_path.glob("model.*"))


def test_training_starts_afresh_when_the_data_or_the_topology_changed(data, tmp_path, cli):
    copy, checkpoint = shutil.copytree(data, tmp_path / "data"), tmp_path / "model.checkpoint"
    stopped(copy, tmp_path / "model", "Iteration 3,", signal.SIGKILL, "--iterations", 5)
    saved, text = checkpoint.read_bytes(), (copy / "text").read_text()

    def first_line(*options, content=saved):
        (tmp_path / "model").unlink(missing_ok=True)
        write_bytes(checkpoint, content, Kind.MODEL)
        return cli("train-em", *LONG, copy, "-o", tmp_path / "model", "--iterations", 5, *options).stderr.split("\n")[0]

    assert first_line().startswith("Resuming")
    assert first_line(content=saved[:-100]).startswith("Iteration 1,")
    assert first_line("--set", "variables.acoustics.variance_floor=0.1").startswith("Iteration 1,")
    (copy / "text").write_text(text.replace("u00 low", "u00 high"))
    assert first_line().startswith("Iteration 1,")
    (copy / "text").write_text(text)
    shutil.copy(copy / "u02.wav", copy / "u00.wav")
    cli("feat-extract", "mfcc", copy)
    assert first_line().startswith("Iteration 1,")


def test_two_runs_that_write_one_model_leave_one_of_the_two(data, tmp_path, cli):
    cli("train-em", *LONG, data, "-o", tmp_path / "other", "--seed", 1)
    command = "-m", "dbnasr", "-q", "train-em", *LONG, data, "-o", tmp_path / "model"
    with running(*command) as first, running(*command, "--seed", 1) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    assert load_model(tmp_path / "model").digest() in [
        load_model(m).digest() for m in (data / "model", tmp_path / "other")
    ]


@pytest.mark.parametrize(
    ("command", "change"),
    [
        (["train-em", *TOPOLOGY, "DATA", "--iterations", 1], ["--seed", 1]),
        (["decode", "MODEL", "DATA"], ["--beam", 99]),
        (["align", "MODEL", "DATA"], []),
        (["export-model", "MODEL"], []),
    ],
)
def test_a_full_disk_leaves_the_earlier_output(data, tmp_path, cli, command, change):
    command = [{"DATA": data, "MODEL": data / "model"}.get(word, word) for word in command] + ["-o", tmp_path / "out"]
    cli(*command)

    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = files()
    result = subprocess.run(
        [sys.executable, "-m", "dbnasr", *map(str, command + change)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "cannot be written" in result.stderr.splitlines()[-1]
    assert files() == before


def interrupt(process):
    time.sleep(0.5)
    start = time.monotonic()
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=10) != 0
    print(f"Ctrl-C took {time.monotonic() - start:.2f} s")
    assert process.stderr.read().endswith("Aborted!\n")


def test_ctrl_c_stops_the_compiler(data, tmp_path):
    command = "-m", "dbnasr", "train-em", *LONG, data, "-o", tmp_path / "model"
    with running(*command, NUMBA_CACHE_DIR=tmp_path / "cache") as process:
        read_until(process, "Compiling kernels")
        interrupt(process)


ENDLESS = """
import sys
from dbnasr.cli.main import dbnasr, main
from dbnasr.kernels.jit import kernel
from dbnasr.support.parallel import Threads

@kernel
def spin(x, end):
    while x < end:
        x = 3.9 * x * (1 - x)
    return x

def work(*_, **__):
    spin(0.3, 0.5)
    print("spinning", file=sys.stderr)
    list(Threads(int(sys.argv[1])).map(spin, 0.3, [2.0, 2.0]))

dbnasr.main = work
main()
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_a_kernel_that_would_never_end(tmp_path, jobs):
    (tmp_path / "endless.py").write_text(ENDLESS)
    with running(tmp_path / "endless.py", jobs) as process:
        read_until(process, "spinning")
        interrupt(process)


SMALL = """
import logging
from dbnasr.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

logging.basicConfig(level=logging.INFO)
assert double(2) == 4
"""


def test_a_kernel_in_a_folder_that_cannot_be_written_is_compiled_once(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)
    (tmp_path / "__pycache__").touch()  # Unlike a folder's permissions, a file in the cache's place stops root too.
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = (
        subprocess.run([sys.executable, tmp_path / "small.py"], env=environment, capture_output=True, check=True).stderr
        for _ in range(2)
    )
    assert (first.count(b"Compiling kernels, once"), second) == (1, b"")
