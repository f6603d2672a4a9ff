"""`--scheduler`, on a real scheduler and two workers on loopback."""

import pickle
import re
import shutil
import signal
import socket
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from dbnasr.features.store import load_features
from dbnasr.model.file import load_model
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Cluster, open_executor
from tests.oracle.bridge import gaussian
from tests.training.speech import TRIPHONES, fit, speech
from tests.workflows.processes import read_until, running
from tests.workflows.tones import TOPOLOGY, tones

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
TRAINING = *TOPOLOGY, "--iterations", 8, "--set", "training.tolerance=0"


@contextmanager
def started(folder, count=2):
    """The scheduler's address and process, and the workers' processes by their addresses."""
    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(running("-m", "dask", *arguments, *LOOPBACK, DASK_TEMPORARY_DIRECTORY=folder))

        def address_of(process, label):
            return re.search(rf"{label}\s*(\S+)", read_until(process, label))[1]

        address = address_of(scheduler := dask("scheduler", "--port", 0), "Scheduler at:")
        workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(count)]
        by_address = {address_of(worker, "Start worker at:"): worker for worker in workers}
        for worker in workers:
            read_until(worker, "Registered to:")
        yield address, scheduler, by_address


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with started(tmp_path_factory.mktemp("dask")) as (address, _, _):
        yield address


@pytest.fixture(scope="module")
def local(tmp_path_factory, cli):
    """Three batches of frames, with the features, the model and the hypotheses that one process makes."""
    cli("feat-extract", "mfcc", data := tones(tmp_path_factory.mktemp("tones"), 300))
    cli("train-em", *TRAINING, data, "-o", data / "model")
    cli("decode", data / "model", data, "-o", data / "hyp.ctm", "--adapt")
    return data


def assert_same_model(path, expected):
    arrays = load_model(expected).arrays()
    for key, array in load_model(path).arrays().items():
        np.testing.assert_allclose(array, arrays[key], rtol=1e-9, atol=1e-12)


def test_staged_training_gives_the_local_model(address, monkeypatch):
    monkeypatch.setattr("dbnasr.engine.batches.MAX_BATCH_FRAMES", 1000)
    variables = TRIPHONES | {"x": gaussian("x", "t", project={"splice": 1, "size": 4}, gaussians=26)}
    with open_executor(None, address) as executor:
        remote, here = (fit(variables, speech(60, speakers=2), True, executor=own) for own in (executor, None))
    assert remote.canonical and remote.inventory.grown
    assert remote.digest() == here.digest()


def test_the_results_are_the_local_ones_and_no_frames_travel(local, address, tmp_path, cli, monkeypatch):
    sizes, plain = [], Cluster.map

    def measured(self, function, shared, tasks):
        sizes.append(len(pickle.dumps(shared)))
        for result in plain(self, function, shared, tasks):
            sizes.append(len(pickle.dumps(result)))
            yield result

    monkeypatch.setattr(Cluster, "map", measured)
    monkeypatch.chdir(shutil.copytree(local, tmp_path / "data", ignore=shutil.ignore_patterns("features")).parent)
    cli("feat-extract", "mfcc", "data", "--scheduler", address)
    assert load_features("data").digests == (features := load_features(local)).digests
    assert len(list(tmp_path.glob("data/features/*"))) == 2
    assert 0 < sum(sizes) < features.streams["mfcc"].nbytes / 50
    cli("train-em", *TRAINING, "data", "-o", "model", "--scheduler", address)
    assert_same_model("model", local / "model")
    assert max(sizes) < features.streams["mfcc"].nbytes / 20
    cli("decode", "model", "data", "-o", "hyp.ctm", "--adapt", "--scheduler", address)
    assert (tmp_path / "hyp.ctm").read_text() == (local / "hyp.ctm").read_text()


def test_a_worker_s_complaint_reaches_the_user(address, tmp_path, cli):
    (tones(tmp_path, 2) / "u01.wav").write_bytes(b"")
    assert "u01.wav: is empty" in cli("feat-extract", "mfcc", tmp_path, "--scheduler", address, fails=True).stderr


def test_workers_refuse_features_that_changed_during_the_run(address, tmp_path, cli):
    cli("feat-extract", "mfcc", tones(tmp_path, 2))
    features = load_features(tmp_path)
    cli("feat-extract", "mfcc", tmp_path, "--set", "streams.mfcc.lifter=0", "--set", "streams.mfcc.filters=20")
    with open_executor(scheduler=address) as executor, pytest.raises(UserError, match="changed during the run"):
        list(executor.map(getattr, features, ["offsets"]))


def kill_a_busy_worker(address, workers, training):
    """A worker is frozen first, to be sure that it dies with a batch in hand."""
    with distributed.Client(address, set_as_default=False) as client:
        while training.poll() is None:
            for name, worker in workers.items():
                worker.send_signal(signal.SIGSTOP)
                time.sleep(0.3)
                if any("run" in key for key in client.processing()[name]):
                    return worker.kill()
                worker.send_signal(signal.SIGCONT)
                time.sleep(0.02)
    pytest.fail("training ended before a worker was caught at work")


def test_training_outlives_a_worker_and_resumes_after_losing_the_scheduler(local, tmp_path, cli):
    with started(tmp_path) as (address, scheduler, workers):
        command = "-m", "dbnasr", "train-em", *TRAINING, local, "--scheduler", address, "-o"
        with running(*command, tmp_path / "first") as training:
            read_until(training, "Iteration 1,")
            kill_a_busy_worker(address, workers, training)
            assert training.wait() == 0
        assert_same_model(tmp_path / "first", local / "model")

        with running(*command, tmp_path / "second") as training:
            read_until(training, "Iteration 2,")
            scheduler.kill()
            said = training.stderr.read()
        assert said.splitlines()[-1].startswith(f"Error: the Dask scheduler at {address} was lost")
        assert "Traceback" not in said, said
    assert "Resuming" in cli("train-em", *TRAINING, local, "-o", tmp_path / "second").stderr
    assert_same_model(tmp_path / "second", local / "model")


def test_a_scheduler_without_workers_is_named(local, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("dbnasr.support.parallel.WORKER_SECONDS", 0.2)
    with started(tmp_path, 0) as (address, _, _):
        assert "has no workers" in cli("feat-extract", "mfcc", local, "--scheduler", address, fails=True).stderr


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_that_does_not_answer_is_named(local, tmp_path, cli, listening):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address, start = f"tcp://127.0.0.1:{reserved.getsockname()[1]}", time.monotonic()
        result = cli("decode", local / "model", local, "-o", tmp_path / "hyp", "--scheduler", address, fails=True)
    print(f"The refusal took {time.monotonic() - start:.1f} s")
    assert f"no Dask scheduler answers at {address}" in result.stderr


def test_a_comparison_gives_the_local_table(address, tmp_path, cli):
    data = tones(tmp_path / "data", 16)
    (data / "utt2spk").write_text("".join(f"u{index:02} s{index // 4}\n" for index in range(16)))
    flags = *TOPOLOGY, "--data", data, "--folds", 2, "--runs", 2, "--format", "json"
    remote = cli("compare", *flags, "-o", tmp_path / "remote", "--scheduler", address).stdout
    assert remote == cli("compare", *flags, "-o", tmp_path / "local").stdout
    assert_same_model(*(next(tmp_path.glob(f"{side}/models/*/fold2/run2.model")) for side in ("remote", "local")))
