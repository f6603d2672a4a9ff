"""`--scheduler`, on a real scheduler and two workers on loopback."""

import pickle
import re
import shutil
import signal
import socket
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest

from dbnasr.features.store.reader import load_features
from dbnasr.graph.roles import Roles
from dbnasr.model.file import load_model, save_model
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Cluster, open_executor
from dbnasr.training.em import TrainingSet
from tests.cli.processes import read_until, running
from tests.cli.tones import TOPOLOGY, tones
from tests.oracle.bridge import chain, gaussian
from tests.training.speech import TRIPHONES, fit, speech, triphones, write_data

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
TRAINING = *TOPOLOGY, "--iterations", 8, "--set", "training.tolerance=0"


@contextmanager
def started(folder, count=2):
    """The scheduler's address and process, and the workers' processes."""
    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(running("-m", "dask", *arguments, *LOOPBACK, DASK_TEMPORARY_DIRECTORY=folder))

        scheduler = dask("scheduler", "--port", 0)
        address = re.search(r"Scheduler at:\s*(\S+)", read_until(scheduler, "Scheduler at:"))[1]
        workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(count)]
        for worker in workers:
            read_until(worker, "Registered to:")
        yield address, scheduler, workers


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


def test_graphs_stay_with_the_workers(address, monkeypatch):
    monkeypatch.setattr("dbnasr.engine.batches.MAX_BATCH_FRAMES", 300)
    monkeypatch.setattr("dbnasr.engine.batches.SHARD_FRAMES", 700)
    data, model = speech(40), triphones()
    arguments = model, Roles(model.topology), data.features, dict(enumerate(data.sentences))
    here = TrainingSet.compile(*arguments)
    with open_executor(None, address) as executor:
        remote = TrainingSet.compile(*arguments, executor=executor)
        assert not any(hasattr(batch.compiled, "value") for batch in remote.batches)
        assert 1 < len({batch.compiled.future for batch in remote.batches}) < len(remote.batches)
        for _ in range(2):
            assert np.array_equal(remote.expect(model, executor).log_likelihoods, here.expect(model).log_likelihoods)


def test_mmi_gives_the_local_model(address, monkeypatch):
    monkeypatch.setattr("dbnasr.engine.batches.MAX_BATCH_FRAMES", 500)
    variables = {"q": chain("phone", 2), "x": gaussian("x", "q")}
    keys = {"training": {"iterations": 2, "criterion": "mmi", "mmi": {"iterations": 2}}}
    data = speech(20, noise=4)
    with open_executor(None, address) as executor:
        remote = fit(variables, data, keys=keys, executor=executor)
    assert remote.provenance.history[-1].objective is not None
    assert remote.digest() == fit(variables, data, keys=keys).digest()


def test_a_network_gives_the_local_hypotheses(address, tmp_path, cli):
    pytest.importorskip("torch", reason="the extra neural is absent (make neural)")
    network = {"type": "neural", "stream": "x", "parents": ["q"], "width": 16, "layers": 1, "epochs": 1}
    data = write_data(tmp_path / "data", speech(12), x=lambda streams: streams["x"])
    save_model(fit({"q": chain("phone", 2), "x": network}, speech(12), iterations=2), tmp_path / "model")
    cli("decode", tmp_path / "model", data, "-o", tmp_path / "local.ctm")
    cli("decode", tmp_path / "model", data, "-o", tmp_path / "remote.ctm", "--scheduler", address)
    assert (tmp_path / "remote.ctm").read_text() == (tmp_path / "local.ctm").read_text() != ""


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
    assert sorted(path.suffix for path in tmp_path.glob("data/features/[!.]*")) == [".f32", ".json"]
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


def doom_a_worker(address, mark):
    """The first worker to begin a fourth batch is killed with it in hand. It makes the folder `mark`."""

    class Death(distributed.WorkerPlugin):
        batches = 0

        def transition(self, key, start, finish, **_):
            self.batches += finish == "executing" and "run" in key
            if self.batches == 4:
                with suppress(FileExistsError):
                    mark.mkdir()
                    signal.raise_signal(signal.SIGKILL)

    with distributed.Client(address, set_as_default=False) as client:
        client.register_plugin(Death())


def test_training_outlives_a_worker_and_resumes_after_losing_the_scheduler(local, tmp_path, cli):
    with started(tmp_path) as (address, scheduler, workers):
        command = "-m", "dbnasr", "train-em", *TRAINING, local, "--scheduler", address, "-o"
        doom_a_worker(address, tmp_path / "killed")
        with running(*command, tmp_path / "first") as training:
            assert training.wait() == 0
        assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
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


def test_workers_that_were_started_before_an_edit_of_the_source_are_refused(address, monkeypatch):
    with open_executor(scheduler=address):
        pass
    monkeypatch.setattr("dbnasr.support.freshness.SOURCE", "edited")
    with pytest.raises(UserError, match="other source code"), open_executor(scheduler=address):
        pass
