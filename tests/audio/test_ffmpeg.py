"""m4a and video, through the ffmpeg program."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dbnasr.audio import ffmpeg
from dbnasr.audio.files import read_audio, read_utterance
from dbnasr.audio.utterance import AudioError, AudioOptions, Utterance
from dbnasr.data.files import audio_files
from dbnasr.support.errors import UserError

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
PICTURE = "-f lavfi -i color=size=16x16:duration=1"


@pytest.fixture
def convert(tmp_path, record, monkeypatch):
    """Make a file from a.wav, in the working directory."""
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "a.wav")

    def run(name, options=""):
        subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", *options.split(), name], check=True)
        return Path(name)

    return run


@needs_ffmpeg
@pytest.mark.parametrize(
    "name, options",
    [("b.m4a", "-c:a alac"), ("b.mkv", f"{PICTURE} -c:v mpeg4 -c:a flac"), ("b.avi", f"{PICTURE} -c:a pcm_s16le")],
)
def test_a_lossless_track_gives_the_same_samples(convert, speech, name, options):
    path = convert(name, options)
    samples, rate = read_audio(path)
    assert rate == 8000
    np.testing.assert_array_equal(samples, speech)
    assert path in audio_files(Path())


@needs_ffmpeg
def test_aac_in_a_video_keeps_its_time(convert, speech):
    samples = read_audio(convert("b.mp4", f"{PICTURE} -c:v mpeg4")).samples
    assert np.corrcoef(samples[: len(speech)], speech)[0, 1] > 0.99


@needs_ffmpeg
def test_segments_share_one_decoding_and_a_command_may_print_the_file(convert, speech, monkeypatch):
    path = convert("b.m4a", "-c:a alac")
    printed = read_utterance(Utterance("u", "s", command="cat b.m4a"), AudioOptions(allow_commands=True))
    np.testing.assert_array_equal(printed.samples, speech)
    read_utterance(Utterance("u", "s", path, recording="r", end=0.1))
    monkeypatch.delattr(ffmpeg, "_decode")
    np.testing.assert_array_equal(read_utterance(Utterance("u", "s", path, recording="r", start=0.5))[0], speech[4000:])


@needs_ffmpeg
def test_a_name_is_only_a_name(convert, speech):
    path = convert("b.m4a", "-c:a alac")
    for name in ("-y.m4a", "concat:a.wav|a.wav", "take %d é.m3u8"):
        path = path.rename(name)
        np.testing.assert_array_equal(read_audio(name).samples, speech)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["list.m4a", "list.aac", "list.mpg"])
def test_a_playlist_is_not_followed(convert, name):
    Path(name).write_text("ffconcat version 1.0\nfile a.wav\n")
    with pytest.raises(AudioError):
        read_audio(name)


@needs_ffmpeg
@pytest.mark.parametrize("name, options", [("b.m4a", ""), ("b.m4a", "-movflags faststart"), ("b.mka", "-c:a flac")])
def test_a_cut_file_is_refused(convert, name, options):
    path = convert(name, options)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(AudioError, match=f"{name}: is cut or damaged"):
        read_audio(path)


@needs_ffmpeg
def test_a_video_without_sound_is_named(convert):
    with pytest.raises(AudioError, match=r"b\.mp4: has no audio track"):
        read_audio(convert("b.mp4", f"{PICTURE} -c:v mpeg4 -an"))


def test_without_ffmpeg_the_remedy_is_named_and_the_file_is_not_skipped(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.m4a").write_bytes(b"\0\0\0\x1cftypM4A " + bytes(100))
    with pytest.raises(UserError, match=r"a\.m4a: .*Install ffmpeg") as caught:
        read_audio(tmp_path / "a.m4a")
    assert not isinstance(caught.value, AudioError)


def test_a_video_gives_way_to_the_audio_that_was_taken_from_it(tmp_path):
    for name in ("a.wav", "a.MP4", "b.m4a"):
        (tmp_path / name).touch()
    assert audio_files(tmp_path) == [tmp_path / "a.wav", tmp_path / "b.m4a"]
