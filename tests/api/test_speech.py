"""The Python interface and `recognize` against the commands that work on data directories."""

import json

import numpy as np
import pytest
import soundfile

import dbnasr
from dbnasr.features.normalisation import ENOUGH_FRAMES
from dbnasr.io.kaldi_text import read_transcripts
from tests.cli.tones import TOPOLOGY, tones


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    """Two speakers of six words each, with the features and the model that the commands make."""
    folder = tones(tmp_path_factory.mktemp("speech"), 12)
    (folder / "utt2spk").write_text("".join(f"u{index:02} {'ab'[index // 6]}\n" for index in range(12)))
    cli("feat-extract", "mfcc", folder)
    cli("train-em", *TOPOLOGY, folder, "-o", folder / "model", "--iterations", 3)
    return folder


def samples(folder, dtype="float64"):
    return [soundfile.read(path, dtype=dtype)[0] for path in sorted(folder.glob("*.wav"))]


@pytest.mark.parametrize("dtype", ["float64", "int16"])
def test_samples_give_the_stored_features(folder, dtype):
    stored = dbnasr.load_data(folder)
    data = dbnasr.extract("mfcc", samples(folder, dtype), sample_rate=8000, speakers=stored.speakers)
    np.testing.assert_array_equal(data.streams["mfcc"], stored.streams["mfcc"])
    assert (stored.ids[1], stored.transcripts[1], stored.speakers[6]) == ("u01", ("high",), "b")
    assert not data.streams["mfcc"][0].flags.writeable


def test_python_trains_the_model_of_the_command_and_writes_one_that_it_reads(folder, cli, tmp_path):
    stored, theirs = dbnasr.load_data(folder), dbnasr.load_model(folder / "model")
    labels = {"transcripts": stored.transcripts, "speakers": stored.speakers}
    data = dbnasr.extract("mfcc", samples(folder), sample_rate=8000, **labels)
    ours = dbnasr.train(TOPOLOGY[0], data, overrides=TOPOLOGY[2::2], iterations=3)
    np.testing.assert_array_equal(ours.parameters("acoustics")["means"], theirs.parameters("acoustics")["means"])
    ours.save(tmp_path / "model")

    dbnasr.train_lm(data.transcripts, tmp_path / "ours.arpa")
    cli("train-lm", folder, "-o", tmp_path / "lm.arpa")
    assert (tmp_path / "ours.arpa").read_text() == (tmp_path / "lm.arpa").read_text()
    tuned = ours.tune(data, lm=tmp_path / "lm.arpa")
    flags = "--lm", tmp_path / "lm.arpa", "--lm-weight", tuned["lm_weight"], "--word-penalty", tuned["word_penalty"]
    cli("decode", tmp_path / "model", folder, "-o", tmp_path / "hyp", *flags)
    found = ours.decode(data, lm=tmp_path / "lm.arpa", **tuned)
    assert [each.words for each in found] == list(read_transcripts(tmp_path / "hyp").values()) == data.transcripts
    printed = json.loads(cli("score", folder, tmp_path / "hyp", "--json").stdout)
    printed |= {key: tuple(printed[key]) for key in ("interval", "caveats")}
    assert vars(dbnasr.score(data, found)).items() <= printed.items()


def test_the_average_training_speaker_makes_up_for_a_short_recording(folder):
    model, signals = dbnasr.load_model(folder / "model"), samples(folder)
    raw = dbnasr.extract("mfcc", signals, sample_rate=8000, overrides="streams.mfcc.normalise=none").streams["mfcc"]
    speakers = np.array(raw, float).reshape(2, -1, 39)
    usual, spread = speakers.mean(axis=(0, 1)), speakers.var(axis=1).mean(axis=0)
    share = len(raw[0]) / ENOUGH_FRAMES
    mean = share * raw[0].mean(axis=0) + (1 - share) * usual
    variance = share * ((raw[0] - mean) ** 2).mean(axis=0) + (1 - share) * (spread + (usual - mean) ** 2)
    [alone] = model.extract(signals[:1], sample_rate=8000).streams["mfcc"]
    np.testing.assert_allclose(alone, (raw[0] - mean) / np.sqrt(variance), atol=1e-3)
    enough = model.extract(signals[:6], sample_rate=8000, speakers=["a"] * 6)
    np.testing.assert_array_equal(enough.streams["mfcc"], dbnasr.load_data(folder).streams["mfcc"][:6])


def test_recognize_prints_each_file_and_says_how_it_normalises(folder, cli, tmp_path):
    files = [folder / "u01.wav", folder / "u00.wav", folder / "u01.wav"]
    result = cli("recognize", folder / "model", *files)
    assert result.stdout == f"{files[0]}\thigh\n{files[1]}\tlow\n{files[0]}\thigh\n"
    assert "one speaker's; the training speakers' average makes up" in result.stderr
    faster = tones(tmp_path, rate=16000)
    result = cli("recognize", folder / "model", *sorted(faster.glob("*.wav")))
    assert [line.split("\t")[1] for line in result.stdout.splitlines()] == ["low", "high"] * 4
    assert "resampled" in result.stderr and "average" not in result.stderr


def test_recognize_refuses_a_missing_file_and_a_model_without_a_front_end(folder, cli, tmp_path):
    assert "no such audio file" in cli("recognize", folder / "model", tmp_path / "none.wav", fails=True).stderr
    stored = dbnasr.load_data(folder)
    bare = dbnasr.Data(stored.streams, transcripts=stored.transcripts)
    dbnasr.train(TOPOLOGY[0], bare, overrides=TOPOLOGY[2::2], iterations=1).save(tmp_path / "model")
    assert "has no front end for mfcc" in cli("recognize", tmp_path / "model", folder / "u00.wav", fails=True).stderr
