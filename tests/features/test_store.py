import json
import os
import pickle
import resource
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.audio.files import read_audio
from dbnasr.audio.utterance import AudioOptions
from dbnasr.features.extractors.filterbank import BandEnergy
from dbnasr.features.store.extraction import add_stream, extract_features
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from tests.features.recordings import data_dir, front_end, save, sound

TWO = front_end(mfcc={"type": "mfcc", "normalise": "variance", "normalise_by": "speaker"}, bank={"type": "fbank"})


@pytest.fixture
def data(tmp_path):
    extract_features(TWO, data_dir(tmp_path / "data"))
    return tmp_path / "data"


def files(data):
    """Differs when a file is written again, even with the same content."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in (data / "features").glob("[!.]*")}


def stream_file(data, name):
    return data / "features" / f"{load_features(data).digests[name]}.f32"


def test_each_speaker_is_normalised_as_a_whole(data):
    features = load_features(data)
    assert (features.utterances, list(features.offsets)) == (["a1", "a2", "b1"], [0, 48, 106, 174])
    values = features.streams["mfcc"]
    for speaker in values[:106], values[106:]:
        np.testing.assert_allclose([speaker.mean(axis=0) + 1, speaker.std(axis=0)], 1, atol=1e-4)
    assert abs(values[:48].mean(axis=0)).max() > 0.3


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("a1 a1\na2 a2\nb1 b1\n")])
def test_normalising_by_speaker_without_speakers_is_warned_of(data, caplog, spoil):
    assert "utt2spk" not in str(caplog.get_records("setup"))
    spoil(data / "utt2spk")
    extract_features(TWO, data)
    assert "names no speakers in utt2spk" in caplog.text


def test_frames_are_mapped_and_never_pickled(data):
    features = load_features(data)
    assert isinstance(features.streams["bank"].base, np.memmap)
    assert len(pickle.dumps(features)) < 1000


def test_only_what_changed_is_made_again(data):
    before, bank = files(data), stream_file(data, "bank").name
    extract_features(TWO, data)
    assert files(data) == before
    extract_features(front_end(mfcc={"type": "mfcc", "cepstra": 5}), data)
    assert [name for name in files(data) if files(data)[name] == before.get(name)] == [bank]
    assert len(files(data)) == 3
    assert load_features(data).streams["mfcc"].shape == (174, 5)


def test_threads_change_nothing(tmp_path):
    folders = [data_dir(tmp_path / name, **{f"s{k:02}": sound(k, 0.1) for k in range(40)}) for name in "xy"]
    extract_features(TWO, folders[0])
    extract_features(TWO, folders[1], executor=Threads(3))
    assert load_features(folders[0]).digests == load_features(folders[1]).digests


def test_a_copy_is_current_and_needs_no_audio(data):
    copy = shutil.copytree(data, data.with_name("copy"), copy_function=shutil.copyfile)
    before = files(copy)[stream_file(copy, "mfcc").name]
    extract_features(TWO, copy)
    assert files(copy)[stream_file(copy, "mfcc").name] == before
    (copy / "a1.wav").unlink()
    assert load_features(copy).digests == load_features(data).digests


def swap_two_samples(data):
    samples = read_audio(data / "a2.wav").samples.copy()
    samples[[100, 101]] = samples[[101, 100]]
    save(data / "a2.wav", samples)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (swap_two_samples, "the audio of 'a2' has changed"),
        (lambda data: (data / "wav.scp").write_text("a1 a2.wav\na2 a1.wav\nb1 b1.wav"), "the audio of 'a1'"),
        (lambda data: (data / "wav.scp").write_text("a1 a1.wav\nb1 b1.wav"), "no longer listed: a2"),
        (lambda data: data_dir(data, a1=sound(0), c1=sound(1)), "lacks 1 utterance.s.: c1"),
        (lambda data: (data / "utt2spk").write_text("a1 x\na2 y\nb1 y"), "the speakers"),
        (lambda data: os.truncate(stream_file(data, "bank"), 100), "'bank' is missing, cut or altered"),
        (lambda data: stream_file(data, "bank").write_bytes(bytes(174 * 24 * 4)), "'bank' is missing, cut or altered"),
        (lambda data: stream_file(data, "bank").unlink(), "'bank' is missing, cut or altered"),
        (lambda data: os.truncate(data / "features/index.json", 300), "index.json: is damaged"),
    ],
)
def test_a_stale_or_damaged_store_is_refused_until_made_again(data, change, message):
    change(data)
    with pytest.raises(UserError, match=message):
        load_features(data)
    extract_features(TWO, data)
    mended = load_features(data).digests
    shutil.rmtree(data / "features")
    extract_features(TWO, data)
    assert load_features(data).digests == mended


def test_any_change_to_the_index_is_noticed(data):
    path = data / "features/index.json"
    content = path.read_bytes()

    @given(st.integers(0, len(content) - 1), st.integers(0, 255))
    def check(place, byte):
        path.write_bytes(content[:place] + bytes([byte]) + content[place + 1 :])
        try:
            features = load_features(data)
        except UserError:
            return
        assert (features.settings, list(features.offsets)) == (expected.settings, list(expected.offsets))

    expected = load_features(data)
    check()


def test_a_later_version_is_refused_and_left_alone(data):
    (data / "features/index.json").write_text(json.dumps({"format": "dbnasr-features", "version": 99}))
    before = files(data)
    for use in load_features, lambda data: extract_features(TWO, data):
        with pytest.raises(UserError, match="version 99"):
            use(data)
    assert files(data) == before


def test_added_streams_take_the_grid_and_follow_it(tmp_path, cli):
    add_stream(data_dir(tmp_path), "level", BandEnergy())
    add_stream(tmp_path, "top", BandEnergy(high_hz=4000.0))
    assert load_features(tmp_path).streams["level"].shape == (174, 1)
    output = cli("feat-extract", "mfcc", tmp_path, "--set", "shift_ms=20", "--set", "sample_rate=6000")
    assert "'top' is dropped" in output.stderr
    add_stream(tmp_path, "low", BandEnergy(band=(1, 3)))
    features = load_features(tmp_path)
    assert {name: len(values) for name, values in features.streams.items()} == {"level": 87, "mfcc": 87, "low": 87}
    assert list(features.front_end["streams"]) == ["level", "mfcc", "low"]


def test_an_added_stream_reads_the_store_s_channel(tmp_path):
    import soundfile

    stereo = np.stack([np.zeros(4000), sound(0)], axis=1).astype(np.int16)
    soundfile.write(data_dir(tmp_path, a=sound(0)) / "a.wav", stereo, 8000)
    extract_features(front_end(), tmp_path, audio=AudioOptions(channel=2))
    add_stream(tmp_path, "level", BandEnergy())
    assert load_features(tmp_path).streams["level"].min() > 10


def test_unreadable_audio_is_named_or_skipped(tmp_path, cli):
    os.truncate(data_dir(tmp_path) / "a1.wav", 500)
    assert "a1.wav: is cut" in cli("feat-extract", "mfcc", tmp_path, fails=True).stderr
    assert "skipped 1 unreadable" in cli("feat-extract", "mfcc", tmp_path, "--skip-unreadable").stderr
    add_stream(tmp_path, "level", BandEnergy())
    assert list(load_features(tmp_path).offsets) == [0, 0, 58, 126]
    cli("feat-extract", "mfcc", tmp_path, fails=True)


def test_silence_and_short_clips(tmp_path, cli):
    data_dir(tmp_path, a=sound(0)[:100], b=np.zeros(1000))
    assert "1 utterance(s) are shorter than one frame: a" in cli("feat-extract", "mfcc", tmp_path).stderr
    np.testing.assert_allclose(load_features(tmp_path).streams["mfcc"], np.zeros((11, 39)), atol=1e-6)
    assert "has no frames" in cli("feat-extract", "mfcc", tmp_path, "--set", "window_ms=500", fails=True).stderr


def test_two_writers_both_land(data):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: add_stream(data, f"band{k}", BandEnergy(band=(k, k))), range(1, 5)))
    assert len(load_features(data).streams) == 6


def program(*arguments):
    return [sys.executable, "-m", "dbnasr", *map(str, arguments)]


def test_a_full_disk_leaves_the_old_store(data):
    before = files(data)
    result = subprocess.run(
        program("feat-extract", "mfcc", data),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
        capture_output=True,
        text=True,
    )
    assert "cannot be written" in result.stderr
    assert "Traceback" not in result.stderr
    assert files(data) == before


def test_a_kill_leaves_the_old_store_and_no_litter_for_long(data):
    before, listing = load_features(data).digests, (data / "wav.scp").read_text()
    os.mkfifo(data / "pipe")  # Reading it holds the run in mid-stream.
    (data / "wav.scp").write_text(listing + "b2 pipe\n")
    (data / "utt2spk").write_text("a1 a\na2 a\nb1 b\nb2 b\n")
    with subprocess.Popen(program("feat-extract", "mfcc", data)) as process:
        while not list(data.glob("features/*.partial")) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    (data / "wav.scp").write_text(listing)
    assert list(data.glob("features/*.partial"))
    assert load_features(data).digests == before
    extract_features(TWO, data)
    assert len(files(data)) == 3
