"""Times in every output, against the samples at which a sound really changes."""

import re

import numpy as np
import pytest

import dbnasr
from dbnasr.decoding.lattice_files import read_lattices
from dbnasr.features.clock import FrameClock
from dbnasr.features.store.reader import load_features
from dbnasr.io.ctm import TimedWord, read_ctm, write_ctm
from dbnasr.io.mlf import read_mlf
from tests.features.recordings import data_dir

RATE = 8000
OFFSET = 0.015  # of windows of 40 ms
FRONT_END = "window_ms: 40\nstreams:\n  x: {type: fbank, filters: 2, preemphasis: 0}\n"
TOPOLOGY = """\
silence: none
variables:
  state: {type: chain, unit: word, states: 1}
  x: {type: gaussian, stream: x, parents: [state], variance_floor: 0.5}
"""


@pytest.fixture(scope="module")
def work(tmp_path_factory, cli):
    """A folder with a model and data, and by utterance the time at which one tone gives way to the other."""
    folder = tmp_path_factory.mktemp("times")
    random = np.random.default_rng(0)
    time = np.arange(RATE // 2) / RATE
    changes = {f"u{number:02}": random.uniform(0.15, 0.35) for number in range(30)}
    recordings = {}
    text = ""
    for name, change in changes.items():
        first, second = random.permutation([600, 2500])
        recordings[name] = np.rint(3000 * np.sin(2 * np.pi * np.where(time < change, first, second) * time))
        text += f"{name} f{first} f{second}\n"
    data_dir(folder / "data", RATE, **recordings)
    (folder / "data/text").write_text(text)
    (folder / "front.yaml").write_text(FRONT_END)
    (folder / "topology.yaml").write_text(TOPOLOGY)
    cli("feat-extract", folder / "front.yaml", folder / "data")
    cli("train-em", folder / "topology.yaml", folder / "data", "-o", folder / "model")
    return folder, changes


def mean_error(words, changes):
    return np.mean([words[name][1].start - change for name, change in changes.items()])


@pytest.mark.parametrize("command", ["align", "decode"])
def test_boundaries_have_no_offset_but_in_an_mlf(work, cli, tmp_path, command):
    folder, changes = work
    for form in "ctm", "mlf":
        flags = ["-o", tmp_path, "--format", form] if command == "align" else ["-o", tmp_path / f"words.{form}"]
        cli(command, folder / "model", folder / "data", *flags)
    words = read_ctm(tmp_path / "words.ctm")
    assert mean_error(words, changes) == pytest.approx(0, abs=0.004)
    for name, (first, second) in read_mlf(tmp_path / "words.mlf").items():
        assert first.start == words[name][0].start == 0
        assert (second.start, second.end) == pytest.approx((words[name][1].start - OFFSET, words[name][1].end - OFFSET))


def test_python_dates_frames_as_the_files_do(work, cli, tmp_path):
    folder, _ = work
    cli("align", folder / "model", folder / "data", "-o", tmp_path)
    data = dbnasr.load_data(folder / "data")
    aligned = dbnasr.load_model(folder / "model").align(data, jobs=1)
    written = [words[1].start for words in read_ctm(tmp_path / "words.ctm").values()]
    assert [data.seconds(tiers["words"][1].start) for tiers in aligned] == pytest.approx(written)


def test_lattices_with_the_offset_and_in_htks_time_have_the_same_frames(work, cli, tmp_path):
    folder, _ = work
    cli("train-lm", folder / "data", "-o", tmp_path / "lm.arpa")
    flags = "--lm", tmp_path / "lm.arpa", "--write-lattices", tmp_path / "lat", "-o", tmp_path / "words.ctm"
    cli("decode", folder / "model", folder / "data", *flags)
    features = load_features(folder / "data")
    expected = read_lattices(tmp_path / "lat", features)["u00"].frames
    assert expected.max() == features.offsets[1]

    path = tmp_path / "lat/u00.lat"
    times = [float(time) for time in re.findall(r" t=(\S+)", path.read_text())]
    assert read_ctm(tmp_path / "words.ctm")["u00"][1].start in times
    earlier = re.sub(r" t=(\S+)", lambda match: f" t={max(0, float(match[1]) - OFFSET):.2f}", path.read_text())
    path.write_text(earlier.replace(f" toffset={OFFSET}", ""))
    np.testing.assert_array_equal(read_lattices(tmp_path / "lat", features)["u00"].frames, expected)


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_meet_in_a_ctm_and_give_back_their_frames(seed, tmp_path):
    random = np.random.default_rng(seed)
    shift, window = random.uniform(0.002, 0.05, 2)
    clock = FrameClock(shift, (window - shift) / 2)
    boundaries = [0, *np.cumsum(random.integers(1, 5000, 50)).tolist()]
    times = list(map(clock.seconds, boundaries))
    write_ctm(tmp_path / "a.ctm", {"u": list(map(TimedWord, "w" * 50, times, np.diff(times)))})
    words = read_ctm(tmp_path / "a.ctm")["u"]
    assert [clock.boundary(word.start) for word in words] == boundaries[:-1]
    assert [word.end for word in words[:-1]] == pytest.approx([word.start for word in words[1:]], abs=1e-9)
