"""Lattices as files, weights at decoding time, and their search, through the commands and Python."""

import re
import shutil
from operator import itemgetter

import numpy as np
import pytest
import yaml

import dbnasr
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.support.ledger import LEDGER
from tests.training.speech import error_rate, speech, write_data

TOPOLOGY = """\
silence: {states: 2}
training: {iterations: 6}
variables:
  state: {type: chain, unit: phone, states: 2}
  sound: {type: gaussian, stream: x, parents: [state]}
  other: {type: gaussian, stream: y, parents: [state]}
"""
STREAMS = {"x": itemgetter("x"), "y": itemgetter("y")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    """With a `model`, a trigram, the data directory `test`, and the first pass's words and lattices."""
    folder = tmp_path_factory.mktemp("lattices")
    train = write_data(folder / "train", speech(100), **STREAMS)
    test = write_data(folder / "test", speech(12, seed=1), **STREAMS)
    (folder / "topology.yaml").write_text(TOPOLOGY)
    cli("train-em", folder / "topology.yaml", train, "-o", folder / "model", "--lexicon", train / "lexicon.txt")
    cli("train-lm", train, "--order", 3, "-o", folder / "lm.arpa")
    flags = "--lm", folder / "lm.arpa", "--write-lattices", folder / "lat", "--lm-weight", 30
    (folder / "log").write_text(cli("decode", folder / "model", test, "-o", folder / "first.txt", *flags).stderr)
    return folder


def rescore(cli, folder, tmp_path, *flags, lattices=None, fails=False):
    flags = "--lattices", lattices or folder / "lat", *flags
    return cli("decode", folder / "model", folder / "test", "-o", tmp_path / "hyp.txt", *flags, fails=fails).stderr


def test_written_lattices_hold_the_truth_and_give_the_same_words_again(cli, folder, tmp_path):
    oracle, density = re.search(r"oracle WER ([\d.]+)%, density ([\d.]+)", (folder / "log").read_text()).groups()
    assert float(oracle) == 0 and float(density) > 1
    for flags in (), ("--lm", folder / "lm.arpa"):
        rescore(cli, folder, tmp_path, *flags)
        assert (tmp_path / "hyp.txt").read_text() == (folder / "first.txt").read_text()


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"UTTERANCE=\S+", "UTTERANCE=other", "is a lattice of the utterance 'other'"),
        (r"UTTERANCE=\S+\n([\s\S]*?\nI=1) t=\S+", r"\1 t=99", "so it is of another utterance"),
        (r" L=(\d+)\n", lambda found: f" L={int(found[1]) + 1}\nJ={found[1]} S=1 E=1\n", "has a cycle"),
        (r"lmscale=\S+", "lmscale=big", "lmscale=big is not a weight"),
        (r"lmscale=", "tscale=0 lmscale=", "tscale=0 is not a unit of time"),
        (r"W=(ab|b|c|cd|dad) ", "W=zebra ", "lexicon lacks: zebra"),
    ],
)
def test_a_wrong_lattice_is_refused(cli, folder, tmp_path, pattern, replacement, message):
    lattices = shutil.copytree(folder / "lat", tmp_path / "lat")
    path = min(lattices.glob("*.lat"))
    path.write_text(re.sub(pattern, replacement, path.read_text(), count=1))
    assert message in rescore(cli, folder, tmp_path, lattices=lattices, fails=True)
    path.unlink()
    assert "has no lattice for 1 utterance" in rescore(cli, folder, tmp_path, lattices=lattices, fails=True)


def test_a_stream_that_misleads_is_turned_down_by_hand_or_by_tune(cli, folder, tmp_path):
    random, model = np.random.default_rng(0), shutil.copy(folder / "model", tmp_path / "model")
    streams = STREAMS | {"y": lambda own: 1.2 * np.roll(own["y"], random.integers(15, 40), axis=0)}
    test = write_data(tmp_path / "test", speech(20, seed=1), **streams)
    assert error_rate(cli, model, test) > 30
    assert error_rate(cli, model, test, "--set", "variables.other.weight=0.05") < 5
    cli("tune", model, test, "--stream-weights", "-o", tmp_path / "weights.yaml")
    (override,) = yaml.safe_load((tmp_path / "weights.yaml").read_text())["overrides"]
    assert float(override.removeprefix("variables.other.weight=")) < 0.6
    cli("decode", model, test, "--tuned", tmp_path / "weights.yaml", "-o", tmp_path / "tuned.txt")
    assert float(re.match(r"WER ([\d.]+)", cli("score", test, tmp_path / "tuned.txt").stdout)[1]) < 5


def test_what_needs_training_cannot_be_set_in_decoding(cli, folder, tmp_path):
    command = "decode", folder / "model", folder / "test", "-o", tmp_path / "hyp.txt"
    assert "train" in cli(*command, "--set", "variables.sound.mixtures=2", fails=True).stderr
    message = cli(*command, "--set", "variables.sond.weight=2", fails=True).stderr
    assert "no variable of the model" in message and "sound" in message


def test_rescoring_takes_the_weights_that_made_the_lattices(cli, folder, tmp_path):
    flags = "--write-lattices", tmp_path / "lat", "--word-penalty", 60, "--max-active", 500, "-o", tmp_path / "many.txt"
    assert "no effect" not in cli("decode", folder / "model", folder / "test", *flags).stderr
    assert (tmp_path / "many.txt").read_text() != (folder / "first.txt").read_text()
    rescore(cli, folder, tmp_path, lattices=tmp_path / "lat")
    assert (tmp_path / "hyp.txt").read_text() == (tmp_path / "many.txt").read_text()
    assert "no effect" in cli("decode", folder / "model", folder / "test", *flags[2:]).stderr


def test_a_lattice_without_times_is_scored_in_all_frames(cli, folder, tmp_path):
    for path in shutil.copytree(folder / "lat", tmp_path / "lat").glob("*.lat"):
        path.write_text(re.sub(r" t=\S+", "", path.read_text()))
    assert "beam" not in rescore(cli, folder, tmp_path, lattices=tmp_path / "lat")
    assert (tmp_path / "hyp.txt").read_text() == (folder / "first.txt").read_text()


def test_times_are_in_the_unit_of_tscale(cli, folder, tmp_path):
    for path in shutil.copytree(folder / "lat", tmp_path / "lat").glob("*.lat"):
        in_ticks = re.sub(r" t=(\S+)", lambda time: f" t={round(float(time[1]) * 1e7)}", path.read_text())
        path.write_text(in_ticks.replace("lmscale=", "tscale=1e-7 lmscale="))
    rescore(cli, folder, tmp_path, lattices=tmp_path / "lat")
    assert (tmp_path / "hyp.txt").read_text() == (folder / "first.txt").read_text()


def test_lattices_are_known_as_outputs_in_a_copy_that_lacks_the_ledgers(cli, folder, tmp_path):
    def decode(out):
        cli("decode", folder / "model", folder / "test", "-o", out / "hyp.txt", "--write-lattices", out / "lat")

    decode(tmp_path / "first")
    decode(shutil.copytree(tmp_path / "first", tmp_path / "copy", ignore=shutil.ignore_patterns(LEDGER)))
    assert contents(tmp_path / "copy/lat") == contents(tmp_path / "first/lat") != {}


@pytest.fixture(scope="module")
def loaded(folder):
    return dbnasr.load_model(folder / "model"), dbnasr.load_data(folder / "test")


def contents(lattices):
    return {path.name: path.read_text() for path in lattices.glob("*.lat")}


def words_of(hypotheses):
    return [hypothesis.words for hypothesis in hypotheses]


def test_python_writes_the_lattices_of_the_command(loaded, folder, tmp_path):
    model, data = loaded
    hypotheses = model.decode(data, lm=folder / "lm.arpa", lm_weight=30, write_lattices=tmp_path / "lat")
    assert len(contents(tmp_path / "lat")) == len(data)
    assert contents(tmp_path / "lat") == contents(folder / "lat")
    assert words_of(hypotheses) == list(read_transcripts(folder / "first.txt").values())


def test_python_rescores_as_the_command_does(cli, loaded, folder, tmp_path):
    model, data = loaded
    override = "variables.other.weight=0.5"
    rescore(cli, folder, tmp_path, "--word-penalty", 200, "--set", override, "--write-lattices", tmp_path / "command")
    options = {"word_penalty": 200, "overrides": override, "write_lattices": tmp_path / "python"}
    hypotheses = model.decode(data, lattices=str(folder / "lat"), **options)
    assert words_of(hypotheses) == list(read_transcripts(tmp_path / "hyp.txt").values())
    assert words_of(hypotheses) != list(read_transcripts(folder / "first.txt").values())
    assert contents(tmp_path / "python") == contents(tmp_path / "command") != contents(folder / "lat")


def test_python_tunes_on_lattices_as_the_command_does(cli, loaded, folder, tmp_path):
    model, data = loaded
    cli("tune", folder / "model", folder / "test", "--lattices", folder / "lat", "-o", tmp_path / "weights.yaml")
    tuned = model.tune(data, lattices=folder / "lat")
    assert {"version": 1, **tuned} == yaml.safe_load((tmp_path / "weights.yaml").read_text())
    assert tuned != model.tune(data)


def test_any_id_names_a_lattice_inside_the_folder(loaded, tmp_path):
    model, stored = loaded
    streams = {name: [*arrays[:3], arrays[3][:0]] for name, arrays in stored.streams.items()}
    data = dbnasr.Data(streams, ids=["take 1", "../up", "ann's/é.wav", "no frames"])
    first = model.decode(data, write_lattices=tmp_path / "lat")
    assert len(contents(tmp_path / "lat")) == 4
    assert words_of(model.decode(data, lattices=tmp_path / "lat")) == words_of(first)


def test_python_s_lattices_replace_no_input_and_no_file_of_the_user(loaded, folder, tmp_path):
    model, data = loaded
    (tmp_path / f"{data.ids[1]}.lat").write_text("mine")
    with pytest.raises(dbnasr.UserError, match="force=True"):
        model.decode(data, write_lattices=tmp_path)
    assert list(contents(tmp_path).values()) == ["mine"]
    model.decode(data, write_lattices=tmp_path, force=True)
    assert len(contents(tmp_path)) == len(data)
    with pytest.raises(dbnasr.UserError, match="input"):
        model.decode(data, lattices=tmp_path, write_lattices=tmp_path, force=True)
