"""Stored features never pass for those of other audio, or of other code."""

import os
import shutil

import msgspec
import pytest

from dbnasr.audio.utterance import AudioOptions
from dbnasr.features.extractors.filterbank import BandEnergy
from dbnasr.features.store import extraction
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import read_index, write_index
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, front_end, save, sound

ALLOWED = AudioOptions(allow_commands=True)


def extracted(data, **options):
    extract_features(front_end(), data, **options)
    return load_features(data).digests


@pytest.mark.parametrize("listed", ["other.wav", "elsewhere/a.wav", "cat other.wav |"])
def test_a_list_that_names_other_missing_audio_is_refused(tmp_path, listed):
    extracted(data_dir(tmp_path, a=sound(0)))
    (tmp_path / "wav.scp").write_text(f"a {listed}\n")
    with pytest.raises(UserError, match="the audio of 'a' has changed"):
        load_features(tmp_path)


def test_other_segments_of_missing_audio_are_refused(tmp_path):
    (data_dir(tmp_path, a=sound(0)) / "segments").write_text("a a 0 0.2\n")
    extracted(tmp_path)
    (tmp_path / "a.wav").unlink()
    load_features(tmp_path)
    (tmp_path / "segments").write_text("a a 0.2 0.4\n")
    with pytest.raises(UserError, match="has changed"):
        load_features(tmp_path)


def test_a_moved_subset_needs_no_audio(tmp_path, cli):
    extracted(data_dir(tmp_path / "all"))
    cli("data", "subset", tmp_path / "all", "-o", tmp_path / "part", "--speaker", "b")
    shutil.rmtree(tmp_path / "all")
    assert load_features((tmp_path / "part").rename(tmp_path / "moved")).utterances == ["b1"]


def test_audio_that_is_rewritten_with_its_old_size_and_time_is_noticed(tmp_path):
    extracted(data_dir(tmp_path, a=sound(0)))
    before = (tmp_path / "a.wav").stat()
    while (tmp_path / "a.wav").stat().st_ctime_ns == before.st_ctime_ns:  # The file system's clock is coarse.
        os.utime(save(tmp_path / "a.wav", sound(1)), ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(UserError, match="has changed"):
        load_features(tmp_path)


@pytest.mark.parametrize("segments", [False, True])
def test_audio_that_changed_behind_a_command_is_computed_again(tmp_path, segments):
    (data_dir(tmp_path, a=sound(0)) / "wav.scp").write_text(f"a cat {tmp_path}/*.wav |\n")
    if segments:
        (tmp_path / "segments").write_text("a a 0 0.4\n")
    first = extracted(tmp_path, audio=ALLOWED)
    assert extracted(tmp_path, audio=ALLOWED) == first
    save(tmp_path / "a.wav", sound(1))
    with pytest.raises(UserError, match="--allow-commands"):
        extracted(tmp_path)
    assert extracted(tmp_path, audio=ALLOWED) != first


def test_a_command_s_input_file_may_be_gone_but_not_changed(tmp_path):
    (data_dir(tmp_path, a=sound(0)) / "wav.scp").write_text(f"a date >>{tmp_path}/log; cat '{tmp_path}/a.wav' |\n")
    extracted(tmp_path, audio=ALLOWED)
    save(tmp_path / "a.wav", sound(1, 0.6))
    with pytest.raises(UserError, match="the audio of 'a' has changed"):
        load_features(tmp_path)
    digests = extracted(tmp_path, audio=ALLOWED)
    (tmp_path / "a.wav").unlink()
    assert load_features(tmp_path).digests == digests


def test_features_of_other_code_open_and_are_computed_again(tmp_path, monkeypatch):
    bank = front_end(bank={"type": "band_energy"})
    extract_features(bank, data_dir(tmp_path))
    before = load_features(tmp_path).streams["bank"].copy()
    compute = BandEnergy.compute
    monkeypatch.setattr(BandEnergy, "compute", lambda self, signal: 2 * compute(self, signal))
    monkeypatch.setattr(extraction, "SOURCE", "edited")
    assert (load_features(tmp_path).streams["bank"] == before).all()
    extract_features(bank, tmp_path)
    assert (load_features(tmp_path).streams["bank"] == 2 * before).all()


def test_a_store_of_version_2_opens_without_its_audio(tmp_path):
    digests = extracted(data_dir(tmp_path))
    index = read_index(tmp_path / "features")
    index.version = 2
    index.source.stamps = [stamp.split()[0] for stamp in index.source.stamps]
    index.source.listings = index.source.code = msgspec.UNSET
    write_index(tmp_path / "features", index)
    (tmp_path / "a1.wav").unlink()
    assert load_features(tmp_path).digests == digests


def test_a_stream_whose_files_are_missing_is_not_dropped(tmp_path):
    (data_dir(tmp_path, a=sound(0)) / "a.txt").write_text("1\n" * 48)
    extract_features(front_end(lips={"type": "file", "path": "{id}.txt"}), tmp_path)
    (tmp_path / "a.txt").rename(tmp_path / "away")
    with pytest.raises(UserError, match=r"'lips'.*a\.txt"):
        extracted(tmp_path)
    (tmp_path / "away").rename(tmp_path / "a.txt")
    assert list(load_features(tmp_path).streams) == ["lips"]


def test_a_noisy_copy_follows_the_audio_behind_a_command(tmp_path, cli):
    data = data_dir(tmp_path / "data", a=sound(0))
    (data / "wav.scp").write_text(f"a cat {data}/*.wav |\n")
    command = ["add-noise", data, "-o", tmp_path / "noisy", "--noise", "white", "--snr", 10, "--allow-commands"]
    cli(*command)
    assert "up to date" in cli(*command).stderr
    save(data / "a.wav", sound(1))
    assert "up to date" not in cli(*command).stderr
