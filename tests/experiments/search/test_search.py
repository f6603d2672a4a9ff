import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import dbnasr
from dbnasr.data.datadir import read_data_dir
from dbnasr.experiments.compare import trials
from dbnasr.experiments.search.climb import ClimbLimits
from dbnasr.experiments.search.run import search
from dbnasr.experiments.search.table import render_outcome
from dbnasr.features.store.reader import load_features
from dbnasr.model.topology import load_topology
from dbnasr.support import freshness
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.training.train import train

QUICK = "training.iterations=4"
LIKELIHOOD = ("--score", "likelihood", "--hold-out", "6", "--jobs", "1", "--runs", "1", "--set", QUICK)
FEW = ["a:x", "a(-1):a", "state:a"]


def _edges(path):
    return {f"{parent}:{child}" for child, parents in load_topology(path).parents.items() for parent in parents}


def _search(start, data, output, limits, jobs=1, **keys):
    keys = {"measure": "likelihood", "hold_out": "6", "runs": 1, "overrides": [QUICK]} | keys
    return search(str(start), output, limits, Threads(jobs), data=data, **keys)


def _models(output):
    return {path: path.stat().st_mtime_ns for path in Path(f"{output}.search").rglob("*.model")}


def _rows(output):
    with open(f"{output}.search/table.csv", encoding="utf-8") as file:
        return {row["Change"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def data(sample):
    return sample(shift=1.0, memory=0.7)


@pytest.fixture(scope="module")
def whole(data, start, tmp_path_factory):
    """A search that nothing interrupted: its winner and its table."""
    output = tmp_path_factory.mktemp("whole") / "found.yaml"
    outcome = _search(start, data, output, ClimbLimits(FEW))
    assert _edges(output) == {"state:x", "a:x", "a(-1):a"}
    return output.read_text(), render_outcome(outcome)


def test_it_recovers_the_graph_from_a_start_with_a_false_edge(cli, data, start, tmp_path):
    output = tmp_path / "found.yaml"
    edges = [f"--edge={edge}" for edge in [*FEW, "x:a"]]
    result = cli("search", start, data, "-o", output, *LIKELIHOOD, *edges, "--set", "variables.a.parents=[state]")
    assert _edges(output) == {"state:x", "a:x", "a(-1):a"}
    assert "No further change" in result.stdout
    with open(f"{output}.search/table.csv", encoding="utf-8") as file:
        accepted = {row["Change"] for row in csv.DictReader(file) if row["Verdict"] == "accepted"}
    assert accepted == {"add a → x", "add a(-1) → a", "remove state → a"}
    cli("train-em", output, data, "-o", tmp_path / "model")


@pytest.mark.parametrize(("measure", "seed"), [("likelihood", 1), ("wer", 2)])
def test_it_adds_no_edge_where_the_data_has_none(cli, sample, start, tmp_path, measure, seed):
    data, output = sample(apart=0.5, seed=seed), tmp_path / "found.yaml"
    result = cli("search", start, data, "-o", output, *LIKELIHOOD, "--score", measure)
    assert _edges(output) == {"state:x"}
    assert result.stdout.count(" add ") == 9


def test_it_finds_what_governs_durations(cli, sample, start, tmp_path):
    tempo = "variables.tempo={type: discrete, stream: tempo, values: 2}"
    flags = "--set", tempo, "--set", "variables.a=", "--edge", "tempo*:*"
    result = cli("search", start, sample(pace=0.13), "-o", tmp_path / "found.yaml", *LIKELIHOOD, *flags)
    assert _edges(tmp_path / "found.yaml") == {"state:x", "tempo:state"}
    assert re.search(r"^2 +add tempo\(-1\) → state +no better", result.stdout, re.MULTILINE)


def test_by_wer_it_finds_the_edge_that_explains_the_noise_away(cli, sample, start, tmp_path):
    flags = "--folds", "2", "--edge", "a*:x", "--steps", "1", "--jobs", "2", "--runs", 2, "--set", QUICK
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


def test_each_run_has_its_seed_and_holms_correction_covers_the_step(data, start, tmp_path):
    output, limits = tmp_path / "out", ClimbLimits(["a:x", "state:a"], steps=1)
    codebook = [QUICK, "variables.a={type: discrete, stream: a, values: 3}"]
    codebook.append("variables.x={type: discrete, stream: x, values: 12, parents: [state]}")
    _search(start, data, output, limits, overrides=codebook)
    before = _models(output)
    first, *tested = _search(start, data, output, limits, overrides=codebook, runs=2).attempts
    assert before.items() < _models(output).items()
    assert len(set(first.measured.measurement.figures)) == 2
    low, high = sorted(tested, key=lambda attempt: attempt.evidence.p_value)
    assert low.corrected_p == 2 * low.evidence.p_value
    assert high.corrected_p == max(high.evidence.p_value, low.corrected_p)


def test_a_killed_search_resumes_and_repeats_no_training(data, start, whole, tmp_path, monkeypatch):
    output = tmp_path / "found.yaml"

    def die_at_the_sixth(*arguments, **keys):
        if len(_models(output)) == 5:
            raise KeyboardInterrupt
        return train(*arguments, **keys)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trials, "train", die_at_the_sixth)
        _search(start, data, output, ClimbLimits(FEW))
    before = _models(output)
    outcome = _search(start, data, output, ClimbLimits(FEW))
    assert (output.read_text(), render_outcome(outcome)) == whole
    assert before.items() < _models(output).items()


def test_the_budget_ends_it_with_the_best_so_far_and_more_time_finishes_it(data, start, whole, tmp_path):
    output = tmp_path / "found.yaml"

    def within(seconds):
        return _search(start, data, output, ClimbLimits(FEW, seconds=seconds, clock=iter(range(100)).__next__))

    assert (within(0).end, len(_models(output)), _edges(output)) == ("time", 1, {"state:x"})
    outcome = within(2.5)
    assert (outcome.end, _edges(output)) == ("time", {"state:x", "a:x"})
    assert render_outcome(outcome).count("not tried") == 1
    outcome = within(99)
    assert (output.read_text(), render_outcome(outcome)) == whole


def test_a_trial_is_run_again_when_anything_that_decides_it_changed(data, start, tmp_path, monkeypatch):
    output, lexicon, lm = tmp_path / "out", tmp_path / "lexicon.txt", tmp_path / "lm.arpa"
    model = tmp_path / "out.search/models/start/fold1/run1.model"
    hypotheses = tmp_path / "out.search/hyp/start/observed/run1/fold1.txt"

    def rewritten(probability=0.5, log_probability=-0.3):
        lexicon.write_text(f"up 1.0 A\nup {probability} B\ndown 1.0 C\n")
        unigrams = f"-99 <s>\n-0.5 </s>\n{log_probability} up\n-0.5 down\n"
        lm.write_text(f"\\data\\\nngram 1=4\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
        before = [path.exists() and path.stat().st_mtime_ns for path in (model, hypotheses)]
        keys = {"lexicon": (lexicon,), "lm": lm, "overrides": ["variables.state.unit=phone", "training.iterations=2"]}
        _search(start, data, output, ClimbLimits(seconds=0), measure="wer", **keys)
        return [path.stat().st_mtime_ns != time for path, time in zip((model, hypotheses), before, strict=True)]

    rewritten()
    assert rewritten() == [False, False]
    assert rewritten(log_probability=-0.9) == [False, True]
    assert rewritten(probability=0.1) == [True, True]
    monkeypatch.setattr(freshness, "SOURCE", "edited")
    assert rewritten(probability=0.1) == [True, True]
    settings = json.loads(Path(f"{hypotheses}.json").read_text())["settings"]
    assert f"lm_weight: {settings['lm_weight']}" in model.with_name("dev1.yaml").read_text()


def test_an_edge_that_only_stands_in_for_a_second_gaussian_is_not_accepted(tmp_path):
    """x has two modes, of which `a` tells a little. Two Gaussians explain more than the edge does."""
    random = np.random.default_rng(0)
    modes = random.choice([-1.0, 1.0], (96, 20))
    streams = {
        "x": list(4 * modes + random.normal(0, 0.3, modes.shape)),
        "a": list(modes + random.normal(size=modes.shape)),
    }
    speech = dbnasr.Data(streams, transcripts=["word"] * 96, speakers=[f"s{number % 12}" for number in range(96)])
    (start := tmp_path / "start.yaml").write_text(
        "silence: none\ntraining: {tolerance: 0.00001}\nvariables:\n  q: {type: chain, unit: word, states: 1}\n"
        "  a: {type: gaussian, stream: a}\n  x: {type: gaussian, stream: x, parents: [q]}\n"
    )
    dbnasr.compare([start], data=speech, folds=2, runs=1, jobs=1, output=tmp_path / "exp")
    _search(start, tmp_path / "exp/given/data", tmp_path / "out", ClimbLimits(["a:x"]), overrides=[])
    rows = _rows(tmp_path / "out")
    assert float(rows["add a → x"]["Log-likelihood"]) > float(rows[""]["Log-likelihood"]) + 0.2
    assert rows["add a → x"]["Verdict"] == "no better" and rows["add a → x"]["Larger baseline"]


def test_its_figures_are_those_of_compare_which_confirms_only_on_other_speakers(cli, sample, start, tmp_path):
    data, output = sample(shift=6.0, memory=0.9, apart=0.6), tmp_path / "found.yaml"
    flags = "--folds", 2, "--runs", 1, "--jobs", 1, "--set", QUICK
    cli("search", start, data, "-o", output, "--edge", "a:x", *flags)
    assert "confirms nothing" in cli("table", f"{output}.search").stdout
    command = "compare", start, output, "--data", data, *flags, "-o", tmp_path / "exp", "--format", "json"
    assert "chosen by a search on 12 of the test speakers" in cli(*command, fails=True).stderr
    output.write_text(re.sub("speakers: .*", "speakers: ann bob", output.read_text()))
    wers = {row["system"]: row["wer"] for row in json.loads(cli(*command).stdout)["results"]}
    rows = _rows(output)
    assert [float(rows[change]["WER %"]) for change in ("", "add a → x")] == pytest.approx(
        [wers["start"], wers["found"]], abs=0.006
    )


def test_held_out_speech_has_no_part_in_training(data, start, tmp_path):
    outcome = _search(start, data, tmp_path / "out", ClimbLimits(seconds=0))
    training = read_data_dir(tmp_path / "out.search/sets/features1/fold1/train")
    held_out = set(outcome.path[0].measured.measurement.speakers)
    assert len(held_out) == 6 and held_out.isdisjoint(training.speakers.values())


def test_a_candidate_that_fails_in_training_is_refused_but_a_full_disk_ends_the_search(
    data, start, tmp_path, monkeypatch
):
    def failing(place):
        def train_only_the_start(topology, *arguments, output, **keys):
            if len(topology.parents["x"]) > 1:
                raise UserError("it cannot be", path=place(output))
            return train(topology, *arguments, output=output, **keys)

        monkeypatch.setattr(trials, "train", train_only_the_start)
        return _search(start, data, tmp_path / "out", ClimbLimits(["a:x"]))

    assert failing(lambda output: None).attempts[1].verdict == "refused: it cannot be"
    with pytest.raises(UserError, match="it cannot be"):
        failing(lambda output: output)


def test_a_codebook_is_the_same_under_any_edges(data, start):
    def prototypes(*parents):
        variables = ["variables.a={type: discrete, values: 3}", "variables.x={type: discrete, stream: x, values: 8}"]
        topology = load_topology(start, [*variables, "training.iterations=1", *parents])
        return train(topology, load_features(data), read_data_dir(data).transcripts).distributions["x"].prototypes

    np.testing.assert_array_equal(prototypes(), prototypes("variables.x.parents=[a]", "variables.a.parents=[state]"))


def test_a_candidate_that_the_engine_refuses_is_listed_with_the_reason(cli, data, start, tmp_path):
    result = cli("search", start, data, "-o", tmp_path / "out", *LIKELIHOOD, "--hide", "a", "--edge", "a(-1):x")
    assert "refused: x depends on a(-1), a Gaussian that is hidden" in result.stdout


def test_a_word_that_only_held_out_speakers_say_is_left_out_of_the_likelihood(data, start, tmp_path):
    def scored(data):
        return _search(start, data, tmp_path / "out", ClimbLimits(seconds=0)).path[0].measured.measurement.utterances

    first, *others = scored(data)
    copy = shutil.copytree(data, tmp_path / "data")
    (copy / "text").write_text(re.sub(f"{first} .*", f"{first} sideways", (copy / "text").read_text()))
    assert scored(copy) == others


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "variables.x.weight=0.5"], "x has a weight"),
        (["--set", "variables.x.type=neural"], "x is a network"),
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
    assert "is one of the inputs" in cli("search", own, data, "-o", own, fails=True).stderr
    assert "no record of writing it" in cli("search", start, data, "-o", own, fails=True).stderr
    assert (tmp_path / start.name).read_text() == start.read_text()


def test_the_folder_of_a_search_by_release_2_is_searched_again_and_keeps_its_trials(data, start, tmp_path):
    stored = Path(__file__).parents[2] / "fixtures/2.0/trial.json"
    (folder := tmp_path / "out.search").mkdir()
    trial = shutil.copy(stored, folder / f"{'0' * 32}.json")
    (tmp_path / "out").write_text(f"# Found by `dbnasr search`, which kept its start.\n{start.read_text()}")
    (folder / "table.csv").write_text(
        "Step,Change,Verdict,WER %,Gain,p,Speakers better,worse,Parameters,Gain's 95% interval,Holm's p,Range of runs\n"
    )
    _search(start, data, tmp_path / "out", ClimbLimits(seconds=0))
    assert _rows(tmp_path / "out")[""]["Verdict"] == "start" and trial.read_bytes() == stored.read_bytes()


def test_threads_find_the_same(data, start, whole, tmp_path):
    outcome = _search(start, data, tmp_path / "out", ClimbLimits(FEW), jobs=3)
    assert render_outcome(outcome) == whole[1]


@pytest.mark.slow
def test_a_cluster_finds_the_same(cli, data, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    command = "search", start, data, *LIKELIHOOD, *(f"--edge={edge}" for edge in FEW)
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = cli(*command, "-o", tmp_path / "remote", "--scheduler", cluster.scheduler_address)
    assert remote.stdout == cli(*command, "-o", tmp_path / "local").stdout
