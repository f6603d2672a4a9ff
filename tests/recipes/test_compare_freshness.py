"""No result is stale, mixed with another's, or made of fewer utterances than it seems."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest

import dbnasr
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.systems import read_systems
from dbnasr.experiments.compare.trials import Trial
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.support import freshness
from dbnasr.support.errors import UserError
from dbnasr.support.messages import collected_warnings, warnings_once
from tests.recipes.test_compare import HMM, MIXTURES, QUICK, here, rows, written  # noqa: F401

pytestmark = pytest.mark.usefixtures("here")

COMPARE = "compare", "hmm.yaml", "-o", "exp", "--format", "json", *QUICK
FOLDS = "--data", "words", "--folds", 2


def test_the_source_digest_follows_the_code_and_not_its_place(tmp_path):
    for name in "a/model/gaussian.py", "a/report/figure.py":
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("FLOOR = 1\n")
    before = freshness.source_digest(tmp_path / "a")
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    (moved / "report/figure.py").write_text("FLOOR = 2\n")
    assert freshness.source_digest(moved) == before
    (moved / "model/gaussian.py").write_text("FLOOR = 2\n")
    assert freshness.source_digest(moved) != before


def test_edited_source_trains_and_decodes_again(cli, monkeypatch):
    cli(*COMPARE, *FOLDS, "--runs", 1)
    train = "train-em", "hmm.yaml", "exp/sets/features1/fold1/train", "-o", "model", *QUICK
    cli(*train)
    assert "up to date" in cli(*train).stderr
    before = written(Path("exp"))
    monkeypatch.setattr(freshness, "SOURCE", "edited")
    assert "up to date" not in cli(*train).stderr
    cli(*COMPARE, *FOLDS, "--runs", 1)
    after = written(Path("exp"))
    assert all(after[path] != before[path] for path in before if path.suffix in (".model", ".txt"))


def test_an_interrupted_comparison_has_no_table_until_it_is_finished(cli, monkeypatch):
    cli(*COMPARE, *FOLDS, "--runs", 1)
    Path("hmm.yaml").write_text(HMM.replace("3", "4"))
    test = Trial.test

    def die_in_the_second_fold(trial, executor):
        if trial.fold.name == "fold2":
            raise KeyboardInterrupt
        return test(trial, executor)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trial, "test", die_in_the_second_fold)
        dbnasr.compare(["hmm.yaml"], data="words", folds=2, runs=1, output="exp", jobs=1)
    assert "is unfinished" in cli("table", "exp", fails=True).stderr
    assert "is unfinished" in cli("report", "exp", "-o", "page.html", fails=True).stderr
    assert cli(*COMPARE, *FOLDS, "--runs", 1).stdout == cli("table", "exp", "--format", "json").stdout


def test_runs_of_two_topologies_are_not_pooled(cli):
    same_folds = *COMPARE, "--data", "words", "--folds", 3, "--runs", 2
    cli(*same_folds)
    shutil.copytree("exp/hyp/hmm/observed/run2", "earlier")
    Path("hmm.yaml").write_text(HMM.replace("3", "4"))
    cli(*same_folds)
    shutil.copytree("earlier", "exp/hyp/hmm/observed/run2", dirs_exist_ok=True)
    assert "another topology" in cli("table", "exp", fails=True).stderr


@pytest.mark.parametrize("data", ["--train data/train --test data/test", "--data data --folds 2"])
@pytest.mark.parametrize("lists", [["wav.scp"], ["wav.scp", "utt2spk"]])
def test_transcripts_without_audio_count_as_deleted_and_blank_ones_are_named(cli, data, lists):
    cli("prepare", "folders", "words", "all")
    cli("data", "split", "all", "-o", "data", "--hold-out", 1)
    for path in (Path("data/test", name) for name in lists):
        path.write_text("".join(path.read_text().splitlines(keepends=True)[3:]))
    first, *others = Path("data/train/text").read_text().splitlines(keepends=True)
    Path("data/train/text").write_text("".join([first.split()[0] + "\n", *others]))
    Path("plan.yaml").write_text("conditions: {clean: null, noisy: {snr: 40}}")
    printed = cli(*COMPARE, *data.split(), "--runs", 1, "--plan", "plan.yaml")
    for row in rows(printed).values():
        assert row["words"] == (35 if "--data" in data else 12)
        assert row["errors"] >= 3
    page = Path("exp/RESULTS.md").read_text()
    assert "3 test transcript(s) have no audio" in page and "1 training transcript(s) have no words" in page
    assert "3 transcript(s) have no audio" in printed.stderr and "stand for silence" in printed.stderr


def test_only_a_warning_of_the_same_text_is_dropped(caplog):
    log = logging.getLogger("dbnasr.example")
    with warnings_once():
        for name in "train", "test", "train":
            log.warning("%s is odd", name)
        with collected_warnings() as collected:
            log.warning("%s is odd", "dev")
    assert (caplog.messages, collected) == (["train is odd", "test is odd"], ["dev is odd"])


def test_a_warning_of_training_names_each_system_that_it_concerns(cli):
    Path("hmm.yaml").write_text(HMM.replace("word", "phone"))
    Path("lexicon.txt").write_text("one A\ntwo B\nsix C\neight D\nunsaid E\n")
    printed = cli(*COMPARE, "other=hmm.yaml", *FOLDS, "--runs", 1, "--lexicon", "lexicon.txt").stderr
    assert "hmm: 1 unit(s) got no data" in printed and "other: 1 unit(s) got no data" in printed


@pytest.mark.parametrize(
    "entry",
    [
        "[variables.q.states=5, variables.x.mixtures=, 'variables.x.columns=[1, 3-4]']",
        "{variables.*.states: 5, variables.x.mixtures: , variables.x.columns: [1, 3-4]}",
        "{variables: {q: {states: 5}, x: {mixtures: , columns: [1, 3-4]}}}",
    ],
)
def test_set_may_be_a_mapping(entry):
    Path("hmm.yaml").write_text(MIXTURES)
    for text in f"set: {entry}\nsystems: {{a: hmm.yaml}}", f"systems: {{a: {{topology: hmm.yaml, set: {entry}}}}}":
        Path("plan.yaml").write_text(f"data: words\n{text}\n")
        (system,), _ = read_systems(Plan(Path("plan.yaml"), Path("exp"), {}), "")
        variables = system.topology().variables
        assert (variables["q"].states, variables["x"].mixtures, variables["x"].columns) == (5, 1, (1, "3-4"))


def test_a_misspelt_key_in_such_a_mapping_is_refused():
    Path("plan.yaml").write_text("{data: words, systems: {a: hmm.yaml}, set: {training.iteratons: 2}}")
    with pytest.raises(UserError, match="Did you mean 'iterations'"):
        read_systems(Plan(Path("plan.yaml"), Path("exp"), {}), "")


def test_one_file_is_not_two_runs(cli):
    Path("text").write_text("u one\n")
    Path("hyp").write_text("u two\n")
    assert "is given twice" in cli("table", "text", "a=hyp", f"a={Path('hyp').absolute()}", fails=True).stderr


def test_one_training_speaker_is_tuned_on_utterances_that_are_held_out(cli):
    cli("prepare", "folders", "words", "all")
    cli("data", "split", "all", "-o", "data", "--hold-out", 2)
    cli(*COMPARE, "--train", "data/train", "--test", "data/test", "--grammar", "loop", "--runs", 1)
    train, dev, rest = (
        set(read_transcripts(path))
        for path in ("data/train/text", "exp/sets/features1/test/dev/text", "exp/sets/features1/test/dev-train/text")
    )
    assert (len(dev), dev | rest, dev & rest) == (3, train, set())
    assert "word_penalty" in Path("exp/models/hmm/test/dev1.yaml").read_text()
    assert "a fifth of the training speech" in Path("exp/RESULTS.md").read_text()


def test_the_results_say_when_the_baseline_cannot_grow_to_a_rivals_size():
    frames = list(np.random.default_rng(0).normal(size=(8, 10, 2)))
    data = dbnasr.Data({"x": frames}, transcripts=["no", "yes"] * 4, speakers=list("aaaabbbb"))
    observed = {"type": "discrete", "stream": "x", "values": [2, 2], "parents": ["q"]}
    systems = {
        name: {
            "silence": "none",
            "variables": {"q": {"type": "chain", "unit": "word", "states": states}, "x": observed},
        }
        for name, states in {"small": 1, "large": 2}.items()
    }
    assert "small cannot be enlarged, and is smaller than large" in dbnasr.compare(systems, data=data, runs=1).text
