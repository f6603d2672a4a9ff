"""The opening of RESULTS.md, on errors whose verdicts are beyond doubt."""

import re

import numpy as np
import pytest

import dbnasr
from dbnasr.experiments.compare.error_table import dominant_error
from dbnasr.experiments.compare.findings import finding
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import Result
from dbnasr.scoring.score import Counts, score
from dbnasr.scoring.table import TableLayout, build_table
from tests.recipes.test_compare import conditioned_on, drawn, here  # noqa: F401

SPEAKERS, WORDS = 20, 100


def against_baseline(**rates):
    """Of systems with these error rates, against one with 30%. Each speaker strays from the rate by two words."""
    results, said = {}, {f"s{speaker}": ["yes"] * WORDS for speaker in range(SPEAKERS)}
    for seed, (name, rate) in enumerate({"hmm": 30, **rates}.items()):
        errors = rate + np.random.default_rng(seed).permutation([-2, 2] * (SPEAKERS // 2))
        heard = {key: ["no"] * wrong + ["yes"] * (WORDS - wrong) for key, wrong in zip(said, errors, strict=True)}
        results[Place(name)] = Result([score(said, heard, speakers={key: key for key in said})])
    return {place.system: test for place, test in build_table(results, TableLayout()).against_baseline.items()}


@pytest.mark.parametrize(
    ("rates", "sentence"),
    [
        ({"good": 20}, "It is better, with a WER of 20.00% against 30.00%."),
        ({"level": 30}, "No difference is shown: level has a WER of 30.00% against 30.00%."),
        (
            {"fair": 25, "good": 20, "level": 30, "bad": 40, "awful": 50},
            "The largest gain is that of good, with a WER of 20.00% against 30.00%; fair is better too;"
            " bad and awful are worse.",
        ),
        (
            {"level": 30, "a": 40, "b": 41, "c": 42, "d": 43},
            "None is shown to be better, and the closest is level, with a WER of 30.00% against 30.00%;"
            " the table marks the losses.",
        ),
        ({"a": 41, "b": 40}, "Every one is worse, and the closest is b, with a WER of 40.00% against 30.00%."),
    ],
)
def test_the_finding_names_systems_and_counts_nothing(rates, sentence):
    assert finding(against_baseline(**rates), "hmm", accuracy=False) == sentence


@pytest.mark.parametrize(
    ("counts", "runs", "kind"),
    [
        (Counts(100, 5, 20, 5), 1, "deletions"),
        (Counts(100, 6, 19, 5), 1, ""),
        (Counts(100, 0, 0, 12), 1, "insertions"),
        (Counts(300, 0, 0, 12), 3, ""),
    ],
)
def test_a_kind_dominates_with_two_thirds_of_enough_errors(counts, runs, kind):
    assert dominant_error(counts, runs) == kind


def test_the_page_opens_with_three_sentences_and_the_power_follows_only_no_difference(tmp_path):
    def page(rival):
        systems = {"hmm": conditioned_on(), rival: conditioned_on(rival)}
        dbnasr.compare(systems, plan=tmp_path / "plan.yaml", data=drawn(12), jobs=1, output=tmp_path / "exp")
        return (tmp_path / "exp/RESULTS.md").read_text()

    (tmp_path / "plan.yaml").write_text("{corpus: Drawn Words, folds: 2, runs: 2, equal_size: false}")
    gain, none = page("a"), page("junk")
    setting, found, certainty = re.split(r"(?<=\.) (?=[A-Z])", gain.split("\n\n")[1])
    assert setting == "On Drawn Words, a is compared with hmm on 120 words by 12 unseen speakers."
    assert found.startswith("It is better") and "95% interval" in certainty and "training speakers and seeds" in gain
    assert "missed" not in gain and "could have been missed" in none
    assert "Each system has 2 training runs, each with 2 folds by speaker of its own." in gain

    results = read_experiment(tmp_path / "exp")[Place("hmm", "observed")]
    files = sorted((tmp_path / "exp/hyp/hmm/observed").glob("*/*.txt"))
    said = read_transcripts(tmp_path / "exp/given/data/text")
    wers = [100 * np.mean([said[key] != words for key, words in read_transcripts(file).items()]) for file in files]
    assert results.fold_wers == pytest.approx(wers) and f"{min(wers):.2f} to {max(wers):.2f} |" in none


def test_tasks_that_share_no_rival_have_tables_of_their_own(cli, here):  # noqa: F811
    (here / "plan.yaml").write_text(
        """
        {data: words, folds: 2, runs: 1, equal_size: false, set: training.iterations=1, tasks: {
          a: {systems: {hmm: {topology: hmm.yaml, published: 5.9}, first: hmm.yaml}},
          b: {systems: {hmm: hmm.yaml, first: hmm.yaml, second: hmm.yaml}},
          c: {systems: {hmm: hmm.yaml, third: hmm.yaml}}}}
        """
    )
    cli("compare", "--plan", "plan.yaml", "-o", "exp", "--jobs", 1)
    summary = (here / "exp/RESULTS.md").read_text().partition("## Method")[0]
    tables = [block.splitlines() for block in summary.split("\n\n") if block.startswith("|")]
    headers = [re.findall(r"\w+", table[0]) for table in tables]
    assert headers == [["System", "a", "b", "Published", "Parameters"], ["System", "observed", "Parameters"]]
    assert [[row.split()[1] for row in table[2:]] for table in tables] == [["hmm", "first", "second"], ["hmm", "third"]]
    assert summary.count("training run, ") == 1


def test_a_given_split_confines_the_verdict_to_its_training_set():
    train, test = drawn(8).split(["s0", "s1", "s2"])
    systems = {"hmm": conditioned_on(), "a": conditioned_on("a")}
    assert all(
        "holds for this training set" in line for line in dbnasr.compare(systems, train=train, test=test).verdicts
    )
