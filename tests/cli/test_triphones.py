"""Trees, arcs, counters, projections and lexicons, through the commands."""

import json
import re
from operator import itemgetter

import numpy as np
import pytest

from dbnasr.model.file import load_model
from tests.training.speech import SOUNDS, error_rate, speech, widened, write_data

TOPOLOGY = """\
silence: {states: 2}
training: {iterations: 3}
variables:
  state:     {type: chain, unit: phone, states: {d: 3, rest: 2}, arcs: {d: skip}, parents: [age(-1)]}
  age:       {type: counter, of: state, values: 3}
  tied:      {type: tree, of: state, leaves: 15}
  acoustics: {type: gaussian, stream: mfcc, project: {splice: 1, size: 4}, parents: [tied], gaussians: 20}
  energy:    {type: gaussian, stream: energy, project: {splice: 1, size: 2}}
"""
MONOPHONES = """\
silence: {states: 2}
training: {iterations: 6}
variables:
  state:     {type: chain, unit: phone, states: 2}
  acoustics: {type: gaussian, stream: mfcc, parents: [state]}
"""
HYBRID = """\
variables:
  state:     {type: chain, unit: letter, states: {sil: 5, rest: 3}, arcs: {sil: ergodic, rest: skip}, parents: [age(-1)]}
  age:       {type: counter, of: state, values: 6}
  acoustics: {type: gaussian, stream: mfcc, parents: [state], mixtures: 8}
  network:   {type: scores, stream: posteriors, parents: [state], weight: 0.5}
"""  # noqa: E501
STREAMS = {"mfcc": itemgetter("x"), "energy": itemgetter("e")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    """With the data directories `train` and `test`, and the models `tied` and `mono`."""
    folder = tmp_path_factory.mktemp("triphones")
    data = write_data(folder / "train", speech(100), **STREAMS)
    write_data(folder / "test", speech(20, seed=1), **STREAMS)
    for name, text in ("tied", TOPOLOGY), ("mono", MONOPHONES):
        (folder / f"{name}.yaml").write_text(text)
        cli("train-em", folder / f"{name}.yaml", data, "-o", folder / name, "--lexicon", data / "lexicon.txt")
    return folder


def test_info_and_draw_show_the_tree_the_projection_the_arcs_and_the_stages(cli, folder):
    variables = json.loads(cli("info", folder / "tied", "--json").stdout)["variables"]
    asked = {(question["part"], *question["members"]) for question in variables["tied"]["questions"]}
    assert sum(question["times"] for question in variables["tied"]["questions"]) == 15 - 11
    assert any(part == "right" and ("a" in units) != ("d" in units) for part, *units in asked)
    assert (variables["tied"]["values"], variables["age"]["values"], variables["acoustics"]["columns"]) == (15, 3, 4)
    for command in "info", "draw":
        written, trained = (cli(command, folder / name).stdout for name in ("tied.yaml", "tied"))
        for text in "Arcs of state: d skip", "States of state: d 3; rest 2", "1 to 3 frames", "3 frames", "LDA to 4":
            assert text in written and text in trained
        assert "up to 15 leaves" in written and "15 leaves, 4 questions" in trained
        assert "3 frames (12 columns) to 4" in trained and re.search(r"Question of tied(.|\n)*\nright ", trained)
    assert "[age = f(state, state(-1), age(-1))]" in trained
    assert re.search(r"first tying +\d", cli("info", folder / "tied").stdout)
    cli("draw", folder / "tied", "-o", folder / "tied.svg")
    assert "15 leaves, 4 questions" in (folder / "tied.svg").read_text()


@pytest.mark.parametrize(
    ("variable", "columns"),
    [("tied", "p(a/1/1) p(a/1/2)"), ("age", "p(1) p(2) p(3)"), ("energy", "mean1 mean2 deviation1 deviation2")],
)
def test_infer_writes_and_draws_each_new_kind(cli, folder, tmp_path, variable, columns):
    cli("infer", folder / "tied", folder / "test", variable, "-o", tmp_path / "a.tsv", "--plot", tmp_path / "a.svg")
    header, *rows = (line.split("\t")[2:] for line in (tmp_path / "a.tsv").read_text().splitlines())
    assert " ".join(header).startswith(columns) and variable in (tmp_path / "a.svg").read_text()
    assert variable == "energy" or np.allclose(np.array(rows, float).sum(axis=1), 1, atol=1e-3)


def test_check_knows_letters_skips_and_counters(cli, folder, tmp_path):
    data, letters = folder / "train", ["--set", "variables.state.unit=letter"]
    (idle := tmp_path / "idle.yaml").write_text(MONOPHONES + "  age: {type: counter, of: state, values: 3}\n")
    assert "idle.yaml:6: nothing depends on the counter age" in cli("check", data, "--topology", idle, *letters).output
    long = "--topology", folder / "mono.yaml", *letters, "--set", "variables.state.states=15"
    assert "fewer frames than their transcript" in cli("check", data, *long).output
    assert "fewer frames" not in cli("check", data, *long, "--set", "variables.state.arcs=ergodic").output
    cli("train-em", folder / "mono.yaml", data, "-o", tmp_path / "model", *letters, "--iterations", 1)
    unheard = write_data(tmp_path / "new", speech(2), [("bad",), ("cab",)], **STREAMS)
    assert "lexicon" not in cli("check", unheard, "--model", tmp_path / "model").output
    (tmp_path / "grammar").write_text("( bad | cab )")
    cli("decode", tmp_path / "model", unheard, "--grammar", tmp_path / "grammar", "-o", tmp_path / "hyp.txt")
    assert set((tmp_path / "hyp.txt").read_text().split()[1::2]) <= {"bad", "cab"}
    assert "2 utterance(s), 2 word(s)" in cli("align", tmp_path / "model", unheard, "-o", tmp_path / "out").stderr
    (unheard / "text").write_text((unheard / "text").read_text().replace("bad", "zebra"))
    assert "never saw" in cli("align", tmp_path / "model", unheard, "-o", tmp_path / "out", fails=True).stderr


def test_unknown_words_are_refused_skipped_or_learnt_as_garbage(cli, folder, tmp_path):
    data, lexicon = folder / "train", tmp_path / "lexicon.txt"
    lexicon.write_text((data / "lexicon.txt").read_text().replace("dad d a d\n", ""))
    command = "train-em", folder / "tied.yaml", data, "-o", tmp_path / "model", "--lexicon", lexicon
    assert re.search(r"text:\d+: .*dad.*--unknown", cli(*command, fails=True).stderr)
    lengths = np.diff(speech(100).features.offsets)
    known = np.array(["dad" not in words for words in speech(100).sentences])
    for choice, frames in ("skip", lengths[known].sum()), ("garbage", lengths.sum()):
        assert re.search(r"1 word\(s\), used \d+ time.*: dad", cli(*command, "--unknown", choice).stderr)
        model = load_model(tmp_path / "model")
        assert (model.provenance.history[-1].frames, model.has_garbage) == (frames, choice == "garbage")
        assert "dad" not in model.words
        assert error_rate(cli, tmp_path / "model", folder / "test", "--lexicon", data / "lexicon.txt") < 40
        assert "garbage" not in (tmp_path / "hyp.txt").read_text()


def test_a_final_sp_is_an_optional_pause_in_training(cli, folder, tmp_path):
    (tmp_path / "dict").write_text((folder / "train/lexicon.txt").read_text().replace("\n", " sp\n"))
    cli("train-em", folder / "mono.yaml", folder / "train", "-o", tmp_path / "model", "--lexicon", tmp_path / "dict")
    assert load_model(tmp_path / "model").digest() == load_model(folder / "mono").digest()
    assert error_rate(cli, tmp_path / "model", folder / "test", "--lexicon", tmp_path / "dict") < 5


def test_init_trains_again_only_for_another_model(cli, folder, tmp_path):
    data = folder / "train"
    command = "train-em", folder / "mono.yaml", data, "-o", tmp_path / "model", "--lexicon", data / "lexicon.txt"
    assert "first alignment" in cli(*command, "--init", folder / "tied").stderr
    assert error_rate(cli, tmp_path / "model", folder / "test") < 5
    assert "up to date" in cli(*command, "--init", folder / "tied").stderr
    assert "up to date" not in cli(*command, "--init", folder / "mono").stderr
    assert "is not a dbnasr model" in cli(*command, "--init", folder / "mono.yaml", fails=True).stderr


def decoded(cli, folder, tmp_path, model, entries):
    """What `test` is recognised as with another lexicon, and the warnings."""
    (tmp_path / "dict").write_text(entries)
    flags = "-o", tmp_path / "hyp.txt", "--lexicon", tmp_path / "dict", "--lm-weight", 1
    log = cli("decode", folder / model, folder / "test", *flags).stderr
    return [tuple(line.split()[1:]) for line in (tmp_path / "hyp.txt").read_text().splitlines()], log


@pytest.mark.parametrize("model", ["mono", "tied"])
def test_entries_with_unknown_phones_are_left_out_and_each_variant_prints_its_own_output(cli, folder, tmp_path, model):
    usual = (folder / "train/lexicon.txt").read_text()
    expected, _ = decoded(cli, folder, tmp_path, model, usual)
    found, log = decoded(cli, folder, tmp_path, model, f"c z\n{usual}zoo z a\n")
    assert found == expected and "no phone z, so 2 pronunciation(s) are left out" in log
    one_word = "".join(f"W [{line.replace(' ', '] ', 1)}\n" for line in usual.splitlines())
    found, _ = decoded(cli, folder, tmp_path, model, f"W [zoo] z a\n{one_word}")
    assert np.mean([own == said for own, said in zip(found, speech(20, seed=1).sentences, strict=True)]) >= 0.9


@pytest.mark.parametrize("model", ["mono", "tied"])
def test_a_lexicons_probabilities_choose_between_homophones(cli, folder, tmp_path, model):
    others = (folder / "train/lexicon.txt").read_text().replace("dad d a d\n", "")
    for likely, unlikely in ("one", "two"), ("two", "one"):
        entries = f"{likely} 0.9 d a d\n{likely} 0.1 d d d\n{unlikely} 0.1 d a d\n{unlikely} 0.9 d d d\n{others}"
        words = {word for own in decoded(cli, folder, tmp_path, model, entries)[0] for word in own}
        assert likely in words and unlikely not in words


def test_letters_with_skips_durations_and_a_classifiers_scores(cli, tmp_path):
    """The classifier is a stand-in that knows the sounds, in the order of the states' labels."""
    sounds = [SOUNDS[unit][at] for unit in "abcd" for at in (0, 0, 1)] + [SOUNDS["sil"][0]] * 5
    streams = {"mfcc": widened(13), "posteriors": lambda own: -0.5 * ((own["y"][:, None] - sounds) ** 2).sum(axis=2)}
    train, test = write_data(tmp_path / "train", speech(), **streams), tmp_path / "test"
    (tmp_path / "hybrid.yaml").write_text(HYBRID)
    cli("train-em", tmp_path / "hybrid.yaml", train, "-o", tmp_path / "model", "--iterations", 2)
    assert error_rate(cli, tmp_path / "model", write_data(test, speech(20, seed=1), **streams)) < 15
