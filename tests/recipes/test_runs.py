import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dbnasr.support.bundled import ROOT

RECIPES = ROOT / "recipes"
CELLS = {"energy": 3 + 2 * 2 + 8 * 3, "pitch-rate": 2 + 2 * 2 + 4 * 3, "discrete-pitch": 4 + 6 * 2}  # in each task


@pytest.fixture
def exp(tmp_path):
    return tmp_path / "Bob's $exp *"


@pytest.fixture
def run(exp, corpora):
    """Run a recipe in an environment of its own. Its miniature corpora keep it from replacing a RESULTS.md."""

    def run(recipe, fails=False, **settings):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = {"PATH": path, "HOME": Path.home(), "EXP": exp, "CORPORA": corpora, "JOBS": 2, "ITERATIONS": 3}
        variables |= {"RUNS": 1, "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
        script = recipe if isinstance(recipe, Path) else RECIPES / recipe / "run.sh"
        environment = {name: str(value) for name, value in (variables | settings).items()}
        done = subprocess.run(["bash", script], env=environment, cwd=exp.parent, capture_output=True, text=True)
        assert (done.returncode != 0) == fails, done.stderr
        assert "Traceback" not in done.stderr
        assert (exp / "report.html").exists() != fails
        return done

    return run


@pytest.fixture
def results(cli, exp):
    def results():
        rows = json.loads(cli("table", exp, "--format", "json").stdout)["results"]
        return {(row["system"], row["condition"]): row for row in rows}

    return results


def work(exp):
    """When each costly file was written."""
    patterns = "models/**/*.*", "hyp/**/*.txt", "sets/**/features/*", "sets/**/*.wav"
    return {path: path.stat().st_mtime_ns for pattern in patterns for path in exp.glob(pattern)}


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="shellcheck is not installed")
@pytest.mark.slow
def test_the_scripts_pass_shellcheck():
    done = subprocess.run(["shellcheck", "-x", *RECIPES.rglob("*.sh")], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_first_error_stops_a_recipe(run, exp, tmp_path):
    shutil.copy(RECIPES / "compare.sh", tmp_path)
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/run.sh").write_text(
        """source "$(dirname -- "$0")/../compare.sh"
        mkdir -p "$EXP" && touch "$EXP/before"
        dbnasr train-lm "$EXP/absent" -o "$EXP/failed"
        touch "$EXP/after"
        """
    )
    assert "absent: no such file" in run(tmp_path / "broken/run.sh", fails=True).stderr
    assert {path.name for path in exp.glob("[a-z]*")} == {"before"}


def test_only_the_published_page_gets_the_notes(run, exp, tmp_path):
    shutil.copy(RECIPES / "compare.sh", tmp_path)
    (recipe := tmp_path / "noted").mkdir()
    (recipe / "notes.md").write_text("## Notes\n\nWhy it lost.\n")
    (recipe / "summary.md").write_text("It lost.\n")
    (recipe / "run.sh").write_text(
        """source "$(dirname -- "$0")/../compare.sh"
        mkdir -p "$EXP" && touch "$EXP/report.html"
        printf '# Title\\n\\nRuns: %s\\n\\n## Method\\n' "${RUNS:-3}" >"$EXP/RESULTS.md"
        finish
        """
    )
    for runs in "", 1:
        run(recipe / "run.sh", RUNS=runs, ITERATIONS="")
        assert (
            (recipe / "RESULTS.md")
            .read_text()
            .startswith("# Title\n\nIt lost.\n\n## Results\n\nRuns: 3\n\n## Notes\n\nWhy it lost.\n\n## Method\n")
        )
        assert "lost" not in (exp / "RESULTS.md").read_text()


@pytest.mark.parametrize(
    ("recipe", "settings", "message"),
    [
        ("energy", {"SETS": "timit"}, "there is no task 'timit'"),
        ("energy", {"TRAIN": "a"}, "TEST=DIR"),
        ("energy", {"TRAIN": "a", "TEST": "b:c:d", "LEXICON": "e", "TEST_LEXICON": "f:g"}, "2 lexicons for 3 test set"),
        ("multiband", {"TIDIGITS": "a", "AURORA2": "b"}, "or none of them"),
        ("own", {}, "Name your recordings"),
        ("own", {"DATA": ".", "TOPOLOGIES": "wrods"}, "words"),
        ("baseline", {"JOBS": "all"}, "number of cores"),
    ],
)
def test_a_faulty_setting_is_refused_before_any_work(run, exp, recipe, settings, message):
    assert message in run(recipe, fails=True, **settings).stderr
    assert not (exp / "data").exists()


@pytest.mark.slow
def test_a_second_run_redoes_only_what_is_missing(run, exp, results):
    own_results = RECIPES / "baseline/RESULTS.md"
    before = own_results.exists() and own_results.read_text()
    printed, first = run("baseline").stdout, work(exp)
    assert {place[1]: row["words"] for place, row in results().items()} == {
        "fsdd-official": 12,
        "fsdd-unseen": 36,
        "an4": 12,
    }
    assert "is not the usual set" in (exp / "RESULTS.md").read_text()
    assert (own_results.exists() and own_results.read_text()) == before
    (lost := exp / "hyp/baseline/fsdd-unseen/run1/fold2.txt").unlink()
    assert run("baseline").stdout == printed
    assert [path for path, time in work(exp).items() if first[path] != time] == [lost]


@pytest.mark.slow
def test_the_pretrained_recipe_runs_with_the_real_network(run, results):
    pytest.importorskip("transformers")
    hub = {name: value for name, value in os.environ.items() if name.startswith("HF_")}
    run("pretrained", SETS="fsdd", FOLDS=2, **hub)
    assert {system: row["words"] for (system, _), row in results().items()} == {"mfcc": 36, "network": 36, "both": 36}


@pytest.mark.slow
def test_the_demo_is_labelled_as_generated(run, results):
    pytest.importorskip("espeakng_loader")
    assert run("demo", UTTERANCES=200).stdout.startswith("Generated speech")
    assert {system for system, _ in results()} == {"baseline", "auxiliary", "multistream", "multiband"}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", CELLS)
def test_an_auxiliary_recipe_fills_every_cell(run, exp, results, recipe):
    run(recipe, ITERATIONS=2, FOLDS=2)
    assert len(results()) >= 2 * CELLS[recipe]
    assert results()["baseline", "fsdd"]["wer"] < 20
    text = (exp / "RESULTS.md").read_text()
    assert "FSDD stands in" in text
    assert len(text.partition("## Claims")[0].splitlines()) < 60
    assert {"fsdd-mmi", "fsdd-network"} <= {condition for _, condition in results()}
    assert text.count("| an4: ") >= 6  # a verdict on each claim


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "row"),
    [("best", "fmllr"), ("search", "learnt"), ("open-questions", "phone-rate"), ("noise", "adapted-network")],
)
def test_the_other_recipes_reach_their_claims(run, exp, results, recipe, row):
    run(recipe, ITERATIONS=2, STEPS=1)
    assert row in {system for system, _ in results()}
    assert "## Claims" in (exp / "RESULTS.md").read_text()


@pytest.mark.slow
def test_own_test_sets_are_pooled_and_each_has_its_lexicon(run, cli, corpora, exp, tmp_path, results):
    mine = tmp_path / "my data"
    cli("prepare", "fsdd", corpora / "fsdd", mine)
    for word in "one", "two":
        ids = [line for line in (mine / "folds/ann/test/text").read_text().splitlines() if line.endswith(word)]
        (mine / "ids").write_text("\n".join(ids))
        cli("data", "subset", mine / "folds/ann/test", "-o", mine / word, "--ids", mine / "ids")
    (mine / "one.dic").write_text("one W AH N\ntwo T UW\n")
    (mine / "two.dic").write_text("too T UW\n")
    tests, lexicons = (f"{mine}/one{suffix}:{mine}/two{suffix}" for suffix in ("", ".dic"))
    run("pitch-rate", TRAIN=mine / "folds/ann/train", LEXICON=mine / "lexicon.txt", TEST=tests, TEST_LEXICON=lexicons)
    row = results()["baseline", "own"]
    assert (row["words"], row["substitutions"]) == (6, 3)  # The second lexicon misspells its one word.
    assert not list(mine.glob("*/features"))


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "cells"), [("multistream", 15 * 6), ("multiband", 6 * 7 + 4 * 2)])
def test_a_digit_recipe_fills_every_cell_once(run, exp, results, recipe, cells):
    printed, first = run(recipe, ITERATIONS=2, SETS="fsdd").stdout, work(exp)
    assert "Joined speech" in printed
    assert len(results()) >= cells  # Baselines of equal size are added.
    assert {row["words"] for place, row in results().items() if "clean" in place[1]} == {36}
    assert run(recipe, ITERATIONS=2, SETS="fsdd").stdout == printed
    assert work(exp) == first


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["multistream", "multiband"])
def test_streams_are_synchronous_coupled_and_switched_with_mmi_and_networks(run, corpora, tmp_path, results, recipe):
    recordings = shutil.copytree(corpora / "fsdd/recordings", tmp_path / "corpora/fsdd/recordings")
    for path in list(recordings.glob("*_ann_*")):  # Training, development and the test need a fourth speaker.
        shutil.copy(path, recordings / path.name.replace("ann", "dee"))
    run(recipe, CORPORA=tmp_path / "corpora", ITERATIONS=2, FOLDS=2, SETS="fsdd-mmi fsdd-network")
    for system in "synchronous", "coupled", "switched":
        assert results()[system, "fsdd-mmi-clean"]["wer"] < 30
        assert results()[system, "fsdd-network-clean"]["words"] == 24


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["multistream", "multiband"])
@pytest.mark.parametrize("corpus", ["tidigits", "aurora2"])
def test_the_licensed_corpora_are_taken_as_they_come(run, corpora, exp, results, recipe, corpus):
    printed = run(recipe, CORPORA=corpora / "words", ITERATIONS=2, **{corpus.upper(): corpora / corpus}).stdout
    assert "Joined speech" not in printed
    own_noise = (recipe, corpus) == ("multistream", "aurora2")
    assert ("pink noise" in (exp / "RESULTS.md").read_text()) != own_noise
    noisy = "b_-5dB" if own_noise else {"multistream": "noise_0dB", "multiband": "low_0dB-hidden"}[recipe]
    assert {row["words"] for place, row in results().items() if place[1] == f"{corpus}-{noisy}"} == {7}


@pytest.mark.slow
def test_own_recordings_and_topologies(run, corpora, tmp_path, results):
    (topology := tmp_path / "my model.yaml").write_text(
        "variables:\n  q: {type: chain, unit: word}\n  x: {type: gaussian, stream: mfcc, parents: [q]}\n"
    )
    run("own", DATA=corpora / "words", TOPOLOGIES=f"words:{topology}")
    assert {place[0]: (row["words"], row["wer"] < 20) for place, row in results().items()} == dict.fromkeys(
        ["words", "my model"], (36, True)
    )
    run("own", DATA=corpora / "words", FOLDS=2)  # Nothing of the earlier run may be pooled with this one.
    assert {place[0]: row["words"] for place, row in results().items()} == {"words": 36}


@pytest.mark.slow
def test_own_connected_speech_with_transcripts_beside_it(run, corpora, exp, tmp_path, results):
    folder = shutil.copytree(corpora / "an4/wav", tmp_path / "read speech")
    for path in folder.glob("*/*.wav"):
        names = {"1": "one", "2": "two", "6": "six", "8": "eight"}
        path.with_suffix(".txt").write_text(" ".join(names[digit] for digit in path.name.split("-")[0]))
    run("own", DATA=folder, TOPOLOGIES="phones", LEXICON=corpora / "an4/etc/an4.dic", FOLDS=2)
    assert results()["phones", "observed"]["words"] == 48
    assert "language-model weight" in (exp / "RESULTS.md").read_text()
