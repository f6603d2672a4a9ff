import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from dbnasr.corpus.datadir import read_data_dir
from dbnasr.features.store import load_features
from dbnasr.model.topology import load_topology
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.training.train import train
from dbnasr.workflows.search.climb import Limits
from dbnasr.workflows.search.results import render_outcome, search_to_file
from dbnasr.workflows.search.trial import Job, Task, run_trial

LIKELIHOOD = ("--score", "likelihood", "--hold-out", "6", "--jobs", "1")
FEW = ["a:x", "a(-1):a", "state:a"]


def _edges(path):
    return {f"{parent}:{child}" for child, parents in load_topology(path).parents.items() for parent in parents}


def _task(data, measure="likelihood"):
    return Task(load_features(data), read_data_dir(data).transcripts, [[f"s{number}" for number in range(6)]], measure)


@pytest.fixture(scope="module")
def data(sample):
    return sample(shift=1.0, memory=0.7)


@pytest.fixture(scope="module")
def whole(data, start, tmp_path_factory):
    """A search that nothing interrupted: its winner, its table, and how many trials it ran."""
    output, executor = tmp_path_factory.mktemp("whole") / "found.yaml", Counting()
    outcome = search_to_file(load_topology(start), _task(data), output, Limits(FEW), executor)
    assert _edges(output) == {"state:x", "a:x", "a(-1):a"}
    return output.read_text(), render_outcome(outcome), executor.trials


class Counting:
    """An executor whose clock advances by a minute with each trial, and that can die before one."""

    def __init__(self, dies_after=None):
        self.trials, self.dies_after = 0, dies_after

    def clock(self):
        return 60.0 * self.trials

    def map(self, function, shared, tasks):
        for task in tasks:
            if self.trials == self.dies_after:
                raise KeyboardInterrupt
            self.trials += 1
            yield function(shared, task)


def test_it_recovers_the_graph_from_a_start_with_a_false_edge(cli, data, start, tmp_path):
    output = tmp_path / "found.yaml"
    result = cli("search", start, data, "-o", output, *LIKELIHOOD, "--set", "variables.a.parents=[state]")
    assert _edges(output) == {"state:x", "a:x", "a(-1):a"}
    assert "No further change" in result.stdout
    with open(f"{output}.search/table.csv", encoding="utf-8") as file:
        accepted = {row["Change"] for row in csv.DictReader(file) if row["Verdict"] == "accepted"}
    assert accepted == {"add a → x", "add a(-1) → a", "remove state → a"}
    cli("train-em", output, data, "-o", tmp_path / "model")


@pytest.mark.parametrize("measure", ["likelihood", "wer"])
@pytest.mark.parametrize("seed", [1, 2])
def test_it_adds_no_edge_where_the_data_has_none(cli, sample, start, tmp_path, measure, seed):
    data, output = sample(apart=0.5, seed=seed), tmp_path / "found.yaml"
    result = cli("search", start, data, "-o", output, "--score", measure, "--hold-out", "6", "--jobs", "1")
    assert _edges(output) == {"state:x"}
    assert result.stdout.count(" add ") == 9


def test_it_finds_what_governs_durations(cli, sample, start, tmp_path):
    tempo = "variables.tempo={type: discrete, stream: tempo, values: 2}"
    flags = "--set", tempo, "--set", "variables.a=", "--edge", "tempo*:*"
    result = cli("search", start, sample(pace=0.13), "-o", tmp_path / "found.yaml", *LIKELIHOOD, *flags)
    assert _edges(tmp_path / "found.yaml") == {"state:x", "tempo:state"}
    assert re.search(r"^2 +add tempo\(-1\) → state +no better", result.stdout, re.MULTILINE)


def test_by_wer_it_finds_the_edge_that_explains_the_noise_away(cli, sample, start, tmp_path):
    flags = "--folds", "2", "--edge", "*:x", "--steps", "1", "--jobs", "2"
    result = cli("search", start, sample(shift=6.0, memory=0.9, apart=0.6), "-o", tmp_path / "found.yaml", *flags)
    assert _edges(tmp_path / "found.yaml") == {"state:x", "a:x"}
    assert "240 utterances by 12 speaker(s)" in result.stdout
    assert "its last step" in result.stdout


def test_two_speakers_show_little_unless_the_test_is_by_utterance(cli, sample, start, tmp_path):
    command = "search", start, sample(shift=0.6), "-o", tmp_path / "out", *LIKELIHOOD, "--hold-out", 2, "--edge", "*:x"
    printed = cli(*command, "--steps", 1).stdout
    assert "The start is kept" in printed and "With only 2 speakers" in printed and "With one training run" in printed
    assert "these voices alone" in cli(*command, "--steps", 1, "--by", "utterance").stdout
    assert _edges(tmp_path / "out") == {"state:x", "a:x"}


def test_further_runs_take_other_seeds_and_reuse_the_first(data, start, tmp_path):
    topology = load_topology(start, ["variables.a={type: discrete, stream: a, values: 9}", "variables.x.mixtures=2"])
    task, limits, executor = _task(data), Limits(["a:x", "state:a"], steps=1), Counting()
    search_to_file(topology, task, tmp_path / "out", limits)
    first, *tested = search_to_file(topology, replace(task, runs=2), tmp_path / "out", limits, executor).attempts
    assert executor.trials == 3 and first.figures[0] != first.figures[1]
    assert first.losses[1].tolist() == run_trial(replace(task, seed=1), Job(topology, 0)).losses
    low, high = sorted(tested, key=lambda attempt: attempt.evidence.p_value)
    assert low.corrected_p == 2 * low.evidence.p_value
    assert high.corrected_p == max(high.evidence.p_value, low.corrected_p)


def test_a_killed_search_resumes_and_repeats_no_trial(data, start, whole, tmp_path):
    arguments, resumed = (load_topology(start), _task(data), tmp_path / "found.yaml", Limits(FEW)), Counting()
    with pytest.raises(KeyboardInterrupt):
        search_to_file(*arguments, Counting(dies_after=5))
    outcome = search_to_file(*arguments, resumed)
    assert (arguments[2].read_text(), render_outcome(outcome), 5 + resumed.trials) == whole


def test_the_budget_ends_it_with_the_best_so_far_and_more_time_finishes_it(data, start, whole, tmp_path):
    arguments, executor = (load_topology(start), _task(data), tmp_path / "found.yaml"), Counting()
    outcome = search_to_file(*arguments, Limits(FEW, seconds=0, clock=executor.clock), executor)
    assert (executor.trials, outcome.end, _edges(arguments[2])) == (1, "time", {"state:x"})
    outcome = search_to_file(*arguments, Limits(FEW, seconds=90, clock=executor.clock), executor)
    assert (executor.trials, outcome.end, _edges(arguments[2])) == (3, "time", {"state:x", "a:x"})
    assert render_outcome(outcome).count("not tried") == 1
    outcome = search_to_file(*arguments, Limits(FEW, seconds=6000, clock=executor.clock), executor)
    assert (arguments[2].read_text(), render_outcome(outcome), executor.trials) == whole


def test_a_trial_is_run_again_if_it_is_damaged_or_its_inputs_changed(cli, data, start, tmp_path):
    def trials(task):
        search_to_file(load_topology(start), task, tmp_path / "out", Limits(seconds=0), executor := Counting())
        return executor.trials

    task = _task(data)
    assert [trials(task), trials(task)] == [1, 0]
    (stored,) = (tmp_path / "out.search").glob("*.json")
    stored.write_bytes(stored.read_bytes()[:100])
    assert trials(task) == 1
    other_words = type(task.transcripts)(task.transcripts | {"s0-0000": ("down",)})
    for change in {"seed": 1}, {"measure": "wer"}, {"folds": [["s2"]]}, {"hide": ["a"]}, {"transcripts": other_words}:
        assert trials(replace(task, **change)) == 1
    stored.write_text(json.dumps({"format": "dbnasr-trial", "version": 2, "trial": "of another shape"}))
    with pytest.raises(UserError, match="has version 2"):
        trials(task)


def test_held_out_speech_has_no_part_in_training(data, start):
    task, topology = _task(data), load_topology(start, ["variables.a={type: discrete, stream: a, values: 4}"])
    first, second = task.features.offsets[[task.utterances(0)[-1], task.utterances(0)[-1] + 1]]
    streams = {name: values.copy() for name, values in task.features.streams.items()}
    for values in streams.values():
        values[first:second] += 1000
    spoilt = replace(task, features=replace(task.features, streams=streams))
    assert run_trial(spoilt, Job(topology, 0)).losses[:-1] == run_trial(task, Job(topology, 0)).losses[:-1]


def test_a_codebook_is_the_same_under_any_edges(data, start):
    def prototypes(*parents):
        variables = ["variables.a={type: discrete, values: 3}", "variables.x={type: discrete, stream: x, values: 8}"]
        topology = load_topology(start, [*variables, "training.iterations=1", *parents])
        return train(topology, load_features(data), read_data_dir(data).transcripts).distributions["x"].prototypes

    np.testing.assert_array_equal(prototypes(), prototypes("variables.x.parents=[a]", "variables.a.parents=[state]"))


def test_a_candidate_that_the_engine_refuses_is_listed_with_the_reason(cli, data, start, tmp_path):
    result = cli("search", start, data, "-o", tmp_path / "out", *LIKELIHOOD, "--hide", "a", "--edge", "a(-1):x")
    assert "refused: x depends on a(-1), a Gaussian that is hidden" in result.stdout


def test_a_word_that_only_held_out_speakers_say_is_left_out_of_the_likelihood(data, start):
    task = _task(data)
    task.transcripts["s0-0000"] = ("sideways",)
    assert [loss is None for loss in run_trial(task, Job(load_topology(start), 0)).losses] == [True] + [False] * 119


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "variables.x.weight=0.5"], "x has a weight"),
        (["--set", "variables.b={type: discrete, stream: a, values: 2}"], "a and b observe the same column"),
        (["--set", "variables.x.stream=y"], "needs the stream 'y'"),
        (["--set", "variables.state.unit=phone"], "needs a lexicon"),
        (["--grammar", "loop"], "given the transcripts"),
        (["--edge", "a->x"], "Write PARENT:CHILD"),
        (["--hide", "b"], "cannot hide 'b'"),
        (["--hold-out", "12"], "Leave some on each side"),
        (["--folds", "2"], "not both"),
        (["--hold-out", "1", "--by", "speaker"], "has one speaker"),
    ],
)
def test_mistakes_are_refused(cli, data, start, tmp_path, flags, message):
    assert message in cli("search", start, data, "-o", tmp_path / "out", *LIKELIHOOD, *flags, fails=True).stderr
    assert not (tmp_path / "out").exists()


def test_no_file_of_the_users_is_replaced(cli, data, start, tmp_path):
    own = shutil.copy(start, tmp_path)
    assert "is the start" in cli("search", own, data, "-o", own, fails=True).stderr
    assert "no search wrote it" in cli("search", start, data, "-o", own, fails=True).stderr
    assert (tmp_path / start.name).read_text() == start.read_text()


def test_threads_find_the_same(data, start, whole, tmp_path):
    outcome = search_to_file(load_topology(start), _task(data), tmp_path / "out", Limits(FEW), Threads(3))
    assert render_outcome(outcome) == whole[1]


@pytest.mark.slow
def test_a_cluster_finds_the_same(cli, data, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    command = "search", start, data, *LIKELIHOOD, *(f"--edge={edge}" for edge in FEW)
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = cli(*command, "-o", tmp_path / "remote", "--scheduler", cluster.scheduler_address)
    assert remote.stdout == cli(*command, "-o", tmp_path / "local").stdout
