import json
import re
import shutil
import time

import numpy as np
import pytest

import dbnasr
from dbnasr.data.importers.layouts import open_corpus
from dbnasr.model.file import load_model
from tests.cli.processes import running

HMM = "variables:\n  q: {type: chain, unit: word, states: 3}\n  x: {type: gaussian, stream: mfcc, parents: [q]}\n"
MIXTURES = HMM.replace("[q]", "[q], mixtures: 2")
SHIFTED = HMM.replace("[q]", "[q, energy]") + "  energy: {type: gaussian, stream: log_energy}\n"
FRONT_END = "streams:\n  mfcc: {type: mfcc, cepstra: 6}\n  log_energy: {type: energy, log: true}\n"
QUICK = "--set", "training.iterations=2", "--jobs", 1


@pytest.fixture
def here(tmp_path, monkeypatch, corpora):
    monkeypatch.chdir(tmp_path)
    for name, text in {"hmm": HMM, "shifted": SHIFTED, "front": FRONT_END}.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    for name in "words", "an4", "fsdd":
        (tmp_path / name).symlink_to(corpora / name)
    return tmp_path


def rows(printed):
    return {(row["system"], row["condition"]): row for row in json.loads(printed.stdout)["results"]}


def written(folder):
    return {path: path.stat().st_mtime_ns for kind in ("models", "hyp") for path in (folder / kind).rglob("*.*")}


def drawn(speakers):
    """Two words, one apart in x. A loud `a` shifts x by ten times that; `junk` has no bearing on anything."""
    random = np.random.default_rng(0)
    words = np.arange(10 * speakers) % 2
    a = [random.normal() + random.normal(0, 0.1, 8) for _ in words]
    x = [word + 10 * own + random.normal(0, 0.3, 8) for word, own in zip(words, a, strict=True)]
    streams = {"x": x, "a": a, "junk": list(random.normal(size=(len(words), 8)))}
    return dbnasr.Data(streams, transcripts=list(words), speakers=[f"s{n // 10}" for n in range(len(words))])


def conditioned_on(*parents):
    variables = {"q": {"type": "chain", "unit": "word", "states": 1}}
    variables |= {name: {"type": "gaussian", "stream": name} for name in parents}
    variables["x"] = {"type": "gaussian", "stream": "x", "parents": ["q", *parents]}
    return {"silence": "none", "variables": variables}


def test_an_edge_of_the_true_model_is_found_to_help_and_another_is_not():
    systems = {"hmm": conditioned_on(), "true": conditioned_on("a"), "junk": conditioned_on("junk")}
    found = dbnasr.compare(systems, data=drawn(12), folds=2, runs=2, hide="a", jobs=1)
    results = {(row["system"], row["condition"]): row for row in found.table["results"]}
    assert (results["true", "observed"]["verdict"], results["true", "observed"]["errors"]) == ("better", 0)
    assert results["true", "hidden"]["verdict"] != "better" != results["junk", "observed"]["verdict"]
    assert ("junk", "hidden") not in results
    assert {(row["words"], row["speakers"], len(row["runs"])) for row in results.values()} == {(240, 12, 2)}
    assert results["hmm-2-gaussians", "observed"]["parameters"] >= results["true", "observed"]["parameters"]
    assert any("is better than" in line and "the better of hmm and hmm-2-gaussians" in line for line in found.verdicts)


@pytest.mark.parametrize("form", ["TextGrid", "mlf"])
def test_speakers_folders_are_not_taken_for_words(here, form):
    entries = ["#!MLF!#\n"]
    for path in here.glob("words/*/*/take 0.wav"):
        word, speaker = path.parts[-3:-1]
        (copy := here / "mine" / speaker / f"{speaker}{word}.wav").parent.mkdir(parents=True, exist_ok=True)
        entries.append(f'"*/{shutil.copy(path, copy).stem}.lab"\n{word}\n.\n')
        if form == "TextGrid":
            grid = f'"ooTextFile" "TextGrid" 0 0.2 <exists> 1 "IntervalTier" "text" 0 0.2 1 0 0.2 "{word}"'
            copy.with_suffix(".TextGrid").write_text("File type = " + grid.replace(" ", "\n"))
    if form == "mlf":
        (here / "mine/words.mlf").write_text("".join(entries))
    data = open_corpus([here / "mine"], here / "work").data
    assert set(data.transcripts.values()) == {("one",), ("two",), ("six",), ("eight",)}


def test_each_task_has_its_own_baseline_of_equal_size(here):
    (here / "plan.yaml").write_text(
        """
        {data: words, folds: 2, runs: 1, set: training.iterations=1, tasks: {
          a: {systems: {hmm: hmm.yaml, rival: {topology: hmm.yaml, set: variables.x.mixtures=2}}},
          b: {systems: {hmm: hmm.yaml, rival: {topology: hmm.yaml, set: variables.x.mixtures=3}}}}}
        """
    )
    first, second = (line for line in dbnasr.compare(plan="plan.yaml", jobs=1).verdicts if line.startswith("rival"))
    assert "hmm and hmm-2-gaussians" in first and "hmm and hmm-3-gaussians" in second


def test_only_what_is_missing_is_done_and_nothing_earlier_is_pooled(cli, here):
    flags = "--data", "words", "--front-end", "front.yaml", "-o", "exp", "--format", "json", *QUICK
    (here / "hmm.yaml").write_text(MIXTURES)
    first = cli("compare", "hmm.yaml", "--runs", 2, *flags)
    assert rows(first)["hmm", "observed"]["words"] == 72
    assert "Iteration" not in first.stderr
    before = written(here / "exp")
    (lost := here / "exp/hyp/hmm/observed/run2/fold3.txt").unlink()
    second = cli("compare", "hmm.yaml", "shifted.yaml", "--hide", "energy", "--runs", 2, *flags)
    assert "up to date" not in second.stderr
    after = written(here / "exp")
    assert {path for path in before if after[path] != before[path]} == {lost, lost.with_suffix(".txt.json")}
    assert second.stdout == cli("table", "exp", "--format", "json").stdout
    assert "shifted" in (here / "exp/RESULTS.md").read_text() and (here / "exp/report.html").is_file()
    third = rows(cli("compare", "hmm.yaml", "--runs", 1, "--folds", 2, *flags))
    assert {place: row["words"] for place, row in third.items()} == {("hmm", "observed"): 36}
    assert not list((here / "words").rglob("features"))


def test_only_the_streams_that_some_system_observes_are_computed(cli, here):
    flags = "--data", "words", "--front-end", "front.yaml", "--folds", 2, "--runs", 1, "-o", "exp", *QUICK
    for systems, streams in (["hmm.yaml"], {"mfcc"}), (["hmm.yaml", "shifted.yaml"], {"mfcc", "log_energy"}):
        cli("compare", *systems, *flags)
        assert dbnasr.load_data("exp/sets/features1/fold1/train").streams.keys() == streams


def test_in_the_same_folds_a_topology_that_draws_no_random_numbers_is_trained_once(cli, here):
    (here / "mixtures.yaml").write_text(MIXTURES)
    flags = "--data", "words", "--front-end", "front.yaml", "--folds", 3, "--format", "json", *QUICK
    found = rows(cli("compare", "mixtures.yaml", "shifted.yaml", *flags, "-o", "exp"))
    assert {len(row["runs"]) for row in found.values()} == {3}
    assert [len(list(here.glob(f"exp/models/{name}/fold1/*.model"))) for name in ("mixtures", "shifted")] == [3, 1]
    cli("train-em", "shifted.yaml", "exp/sets/features1/fold1/train", "--seed", 5, *QUICK, "-o", "other")
    assert load_model("other").digest() == load_model("exp/models/shifted/fold1/run1.model").digest()


@pytest.mark.slow
def test_after_a_kill_it_ends_as_if_unbroken(cli, here):
    (here / "hmm.yaml").write_text(MIXTURES)
    flags = "compare", "hmm.yaml", "--data", "words", "--runs", 5, "--format", "json", "--jobs", 2
    with running("-m", "dbnasr", *flags, "-o", "killed") as process:
        while not (done := list(here.glob("killed/models/*/*/run2.model"))):
            assert process.poll() is None
            time.sleep(0.01)
    assert not (here / "killed/RESULTS.md").exists()
    before = done[0].stat().st_mtime_ns
    assert cli(*flags, "-o", "killed").stdout == cli(*flags, "-o", "whole").stdout
    assert done[0].stat().st_mtime_ns == before


def test_connected_speech_is_tuned_on_speakers_of_neither_side(cli, here):
    (here / "plan.yaml").write_text("{beam: 123, conditions: {observed: null, wide: {weights: {beam: 400}}}}")
    flags = "--folds", 2, "--runs", 1, "--format", "json", "--set", "variables.acoustics.mixtures=1", *QUICK
    printed = cli("compare", "phones", "--plan", "plan.yaml", "--data", "an4", "-o", "exp", *flags)
    assert rows(printed)["phones", "observed"]["words"] == 48
    for fold in here.glob("exp/sets/*/fold*"):
        train, dev, seen, test = (
            set(next(fold.glob(f"{name}/utt2spk")).read_text().split()[1::2])
            for name in ("train", "dev", "dev-train", "test*")
        )
        assert (dev | seen, dev & seen, train & test, len(train | test)) == (train, set(), set(), 4)
    for fold in "fold1", "fold2":
        settings = json.loads((here / f"exp/hyp/phones/observed/run1/{fold}.txt.json").read_text())["settings"]
        wide = json.loads((here / f"exp/hyp/phones/wide/run1/{fold}.txt.json").read_text())["settings"]
        assert (settings["beam"], wide) == (123, settings | {"beam": 400})
        assert f"lm_weight: {settings['lm_weight']}" in (here / f"exp/models/phones/{fold}/dev1.yaml").read_text()


def test_every_run_starts_from_the_first_pass_of_its_number(cli, here):
    (here / "short.dic").write_text("one W AH N\ntwo T UW\nsix S IH K S\n")
    cli("prepare", "an4", "an4", "data")
    (here / "phones.yaml").write_text(HMM.replace("word", "phone").replace("[q]", "[q], mixtures: 2"))
    training = "--lexicon", "short.dic", "--unknown", "garbage", *QUICK
    sets = "--train", "data/train", "--test", "data/test"
    cli("compare", "a=phones.yaml", "b=phones.yaml", *sets, "--runs", 2, "--from-baseline", *training, "-o", "exp")
    data = "exp/sets/features1/train"
    cli("train-em", "phones.yaml", data, *training, "--seed", 1, "-o", "first")
    cli("train-em", "phones.yaml", data, *training, "--seed", 1, "--init", "first", "-o", "second")
    wanted, other = (load_model(path).digest() for path in ("second", "exp/models/a/test/run1.model"))
    assert {load_model(f"exp/models/{name}/test/run2.model").digest() for name in "ab"} == {wanted} != {other}


def test_a_system_that_rescores_says_only_what_the_baselines_lattices_hold(cli, here):
    cli("prepare", "an4", "an4", "data")
    flags = "--train", "data/train", "--test", "data/test", "--runs", 1, "-o", "exp", "--format", "json", *QUICK
    (here / "deaf.yaml").write_text(HMM.replace("word", "phone").replace(", parents: [q]", ""))
    (here / "phones.yaml").write_text(HMM.replace("word", "phone"))
    alone, helped = (
        rows(cli("compare", "phones.yaml", "deaf.yaml", "--lexicon", "data/lexicon.txt", *flags, *extra))
        for extra in ([], ["--rescore"])
    )
    assert helped["phones", "observed"]["errors"] == alone["phones", "observed"]["errors"]
    assert helped["deaf", "observed"]["errors"] < alone["deaf", "observed"]["errors"] / 2
    assert not list(here.glob("exp/first-pass/**/*.model"))


def test_the_development_speakers_choose_the_stream_that_tells_the_words_apart(tmp_path):
    (plan := tmp_path / "plan.yaml").write_text("choose: {variables.x.stream: [junk, x]}")
    found = dbnasr.compare([conditioned_on("a")], plan=plan, data=drawn(8), folds=2, runs=1, jobs=1)
    assert found.table["results"][0]["errors"] == 0


@pytest.mark.slow
def test_votes_choices_and_lattices_follow_each_runs_own_folds_on_any_number_of_cores(tmp_path):
    (plan := tmp_path / "plan.yaml").write_text(
        "{folds: 2, runs: 2, grammar: loop, rescore: true, from_baseline: true, equal_size: false, systems: {"
        " hmm: a.yaml, chosen: {topology: a.yaml, choose: {variables.x.stream: [junk, x]}},"
        " vote: {rover: [hmm, chosen]}}}"
    )
    (tmp_path / "a.yaml").write_text(json.dumps(conditioned_on("a")))
    alone, together = (dbnasr.compare(plan=plan, data=drawn(8), jobs=jobs) for jobs in (1, 3))
    assert alone.table == together.table and "training speakers" in alone.text
    assert [(row["words"], row["wer"] < 5) for row in alone.table["results"]] == [(160, True)] * 3


PLAN = """\
title: Tones
data: $RECORDINGS
folds: 2
runs: 1
front_end: front.yaml
reduce: true
systems:
  hmm: {topology: hmm.yaml, published: 5.9, choose: {variables.*.states: [3, 4]}}
  shifted: {topology: shifted.yaml, hide: energy}
  vote: {rover: [hmm, shifted], nbest: 2}
conditions:
  clean:
  drowned: {noise: white, snr: -30}
means: {both: [clean, drowned]}
claims:
  - {claim: Hiding helps., system: shifted/clean-hidden, is: better, than: shifted/clean, published: 4.6 against 6.3}
"""


def test_a_plan_has_noise_votes_choices_and_claims(cli, here, monkeypatch):
    monkeypatch.setenv("RECORDINGS", "words")
    (here / "plan.yaml").write_text(PLAN)
    found = rows(cli("compare", "--plan", "plan.yaml", "-o", "exp", "--format", "json", *QUICK))
    assert found["hmm", "clean"]["wer"] < 20 < 50 < found["hmm", "drowned"]["wer"]
    assert found["vote", "both"]["words"] == 72
    page = (here / "exp/RESULTS.md").read_text()
    assert (
        page.startswith("# Tones") and "4.6 against 6.3" in page and re.search(r"states \([34]( or 4)? for hmm", page)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hmm.yaml --data alone", "has one speaker"),
        ("hmm.yaml shifted.yaml --data words", "shifted.yaml:4: energy needs the stream 'log_energy'"),
        ("hmm.yaml other/hmm.yaml --data words", "two systems would be called 'hmm'"),
        ("hmm.yaml --train words --test alone", "1 test speaker(s) are also in the training data: ann"),
        ("hmm.yaml --train words", "no data to train and to test on"),
        ("hmm.yaml phones --data words", "needs a lexicon"),
        ("hmm.yaml --data words --hide enrgy", "cannot hide 'enrgy'"),
        ("hmm.yaml --data words --set variables.x.columns=[99]", "99"),
        ("--data words", "there is no system"),
        ("--plan claim.yaml", "claim.yaml:16: there is no system or condition 'shifted/claen'"),
        ("--plan key.yaml", "key.yaml:3:"),
    ],
)
def test_bad_input_is_refused_before_any_training(cli, here, arguments, message):
    for word in here.glob("words/*"):
        shutil.copytree(word / "ann", here / "alone" / word.name / "ann")
    plan = PLAN.replace("$RECORDINGS", "words")
    (here / "claim.yaml").write_text(plan.replace("than: shifted/clean", "than: shifted/claen"))
    (here / "key.yaml").write_text(plan.replace("folds:", "flods:"))
    assert message in cli("compare", *arguments.split(), "-o", "exp", "--jobs", 1, fails=True).stderr
    assert not (here / "exp/models").exists()
