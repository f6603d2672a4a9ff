"""The commands pitch-sift, energy and rate."""

import numpy as np
import pytest

from dbnasr.features.store.reader import load_features
from tests.features.recordings import save

each_command = pytest.mark.parametrize("command", ["pitch-sift", "energy", "rate"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder: a second of a 150 Hz buzz with four swells, silence, a tiny clip, and their `data`."""
    monkeypatch.chdir(tmp_path)
    time = np.arange(8000) / 8000
    buzz = 3000 * np.abs(np.sin(4 * np.pi * time)) * sum(np.sin(2 * np.pi * 150 * k * time) / k for k in range(1, 20))
    recordings = {"buzz": buzz, "silent": 0 * buzz, "tiny": buzz[:100]}
    for name, samples in recordings.items():
        save(tmp_path / f"{name}.wav", samples)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/wav.scp").write_text("".join(f"{name} {tmp_path}/{name}.wav\n" for name in recordings))
    (tmp_path / "data/text").write_text("".join(f"{name} a\n" for name in recordings))
    return tmp_path


def printed(result):
    return np.array([line.split("\t") for line in result.stdout.splitlines()], float).T


def test_a_file_is_printed_at_its_frames_centres(cli, folder):
    times, pitch = printed(cli("pitch-sift", "buzz.wav", "--track"))
    assert times == pytest.approx(0.0125 + 0.01 * np.arange(98))
    assert np.median(pitch) == pytest.approx(150, rel=0.01)
    assert printed(cli("rate", "buzz.wav"))[1] == pytest.approx(4, rel=0.03)
    energy, log_energy = (printed(cli("energy", "buzz.wav", *flags))[1] for flags in ([], ["--log"]))
    assert np.log(energy) == pytest.approx(log_energy, abs=1e-4)


def test_streams_are_added_on_the_directorys_grid(cli, folder):
    (folder / "front.yaml").write_text("shift_ms: 8.3\nstreams:\n  mfcc: {type: mfcc}\n")
    (folder / "phones.ctm").write_text("buzz 1 0 0.1 a\nsilent 1 0 1 sil\ntiny 1 0 0 @\n")
    cli("feat-extract", "front.yaml", "data")
    cli("pitch-sift", "data")
    cli("energy", "data", "--log")
    cli("rate", "data", "--alignment", "phones.ctm", "--stream", "phone_rate")
    features = load_features("data")
    assert set(features.streams) == {"mfcc", "pitch", "log_energy", "phone_rate"}
    assert features.offsets.tolist() == [0, 119, 238, 238]
    assert np.median(features.streams["pitch"][:119]) == pytest.approx(150, rel=0.01)
    assert features.streams["phone_rate"][:, 0].tolist() == [10] * 119 + [0] * 119


@each_command
def test_silence_is_zero_and_can_be_drawn(cli, folder, command):
    assert not printed(cli(command, "silent.wav", "--plot", "a.svg"))[1].any()
    assert ">silent<" in (folder / "a.svg").read_text()


def test_a_directorys_utterance_is_drawn(cli, folder):
    cli("pitch-sift", "data", "--plot", "first.svg")
    assert ">buzz<" in (folder / "first.svg").read_text()
    cli("energy", "data", "--plot", "chosen.svg", "--utterance", "tiny")
    assert ">tiny<" in (folder / "chosen.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("energy tiny.wav", "tiny.wav: is shorter than one frame"),
        ("energy absent.wav", "no such audio file"),
        ("energy buzz.wav --plot a.gif", ".png, .svg or .pdf"),
        ("energy buzz.wav --utterance a", "--plot"),
        ("energy data --plot a.png --utterance buz", "Did you mean 'buzz'?"),
        ("pitch-sift buzz.wav --low-hz 300", "too narrow"),
        ("pitch-sift data --low-hz 0", "at least 40"),
        ("rate buzz.wav --span-ms 1", "at least 100"),
        ("rate buzz.wav --span-ms nan", "span"),
        ("rate data --boundaries absent", "no such file"),
        ("rate data --boundaries a --alignment b", "not both"),
    ],
)
def test_mistakes(cli, folder, arguments, message):
    assert message in cli(*arguments.split(), fails=True).stderr
