import contextlib
import io
import logging
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnasr.audio import files as audio
from dbnasr.audio.files import Audio, audio_fingerprint, encode_wav, read_audio, read_utterance, resample
from dbnasr.audio.utterance import AudioError, AudioOptions, RawFormat, Utterance
from dbnasr.support.errors import UserError

LOSSLESS = ["WAV PCM_16", "WAV PCM_24", "WAV PCM_32", "WAV FLOAT", "WAV DOUBLE", "WAVEX PCM_16", "WAVEX FLOAT"]
LOSSLESS += ["FLAC PCM_16", "NIST PCM_16", "AIFF PCM_16", "RF64 PCM_16"]
LOSSY = ["WAV PCM_U8", "WAV ULAW", "WAV ALAW", "WAV IMA_ADPCM", "NIST ULAW", "OGG VORBIS", "MP3 MPEG_LAYER_III"]


def encoded(samples, kind):
    container, subtype = kind.split()
    file = io.BytesIO()
    soundfile.write(
        file, samples / 32768 if subtype in ("FLOAT", "DOUBLE") else samples, 8000, subtype, format=container
    )
    return file.getvalue()


def stored(tmp_path, content, name="a.wav"):
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


@pytest.mark.parametrize("kind", LOSSLESS)
def test_every_container_gives_the_same_samples_whatever_its_name(tmp_path, speech, kind):
    samples, rate = read_audio(stored(tmp_path, encoded(speech, kind), "a.raw"))
    assert rate == 8000 and samples.dtype == np.float32
    np.testing.assert_array_equal(samples, speech)


@pytest.mark.parametrize("kind", LOSSY)
def test_lossy_codings_are_read_as_libsndfile_reads_them(tmp_path, speech, kind):
    path = stored(tmp_path, encoded(speech, kind))
    np.testing.assert_allclose(read_audio(path).samples, soundfile.read(path)[0] * 32768, atol=0.01)


@pytest.mark.parametrize("kind", ["WAV PCM_16", "WAV ULAW", "FLAC PCM_16", "OGG VORBIS", "MP3 MPEG_LAYER_III"])
def test_a_segment_is_that_part_of_the_whole(tmp_path, speech, kind):
    path = stored(tmp_path, encoded(np.tile(speech, 30), kind))
    whole = read_audio(path).samples
    for start in (0, 0.3, 7.5, 20.1, 25.4, 26.5):
        part = read_utterance(Utterance("u", "s", path, recording="r", start=start, end=start + 0.5)).samples
        np.testing.assert_allclose(part, whole[round(start * 8000) :][:4000], atol=0.1)


def test_a_segment_may_pass_the_end_a_little(tmp_path, record):
    path = record(tmp_path / "a.wav")
    assert len(read_utterance(Utterance("u", "s", path, start=0.5, end=1.0)).samples) == 3200
    with pytest.raises(AudioError, match=r"a\.wav: lasts 0\.90 s, but its segment 'u' runs from 0\.5 to 2 s"):
        read_utterance(Utterance("u", "s", path, start=0.5, end=2.0))


def test_sphere_files_give_what_sph2pipe_gives(shared):
    files = sorted((shared / "reference/sphere").glob("*.sph"))
    assert len(files) == 6
    for path in files:
        expected, rate = soundfile.read(path.with_suffix(".expected.flac"), dtype="int16", always_2d=True)
        for channel, column in enumerate(expected.T, 1):
            # As a segment, which is decoded once for both channels.
            result = read_utterance(Utterance("u", "s", path, recording="r"), AudioOptions(channel))
            assert result.rate == rate
            np.testing.assert_array_equal(result.samples, column)


def test_a_cut_shorten_file_is_named(shared, tmp_path):
    content = (shared / "reference/sphere/123_1pcle_shn.sph").read_bytes()
    with pytest.raises(AudioError, match=r"a\.wav: is SPHERE audio that cannot be decoded"):
        read_audio(stored(tmp_path, content[:3000]))


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_the_length_that_a_pipe_leaves(tmp_path, speech, length):
    content = bytearray(encoded(speech, "WAV PCM_16"))
    content[4:8] = content[40:44] = struct.pack("<I", length)
    np.testing.assert_array_equal(read_audio(stored(tmp_path, content)).samples, speech)


@pytest.mark.parametrize("encoding, dtype", [("s16le", "<i2"), ("s16be", ">i2")])
def test_headerless_samples_need_their_format(tmp_path, speech, encoding, dtype):
    speech[0] = -1  # which looks like the start of an MP3 frame
    path = stored(tmp_path, speech.astype(dtype).tobytes(), "a.raw")
    with pytest.raises(AudioError, match="--raw"):
        read_audio(path)
    samples, rate = read_audio(path, AudioOptions(raw=RawFormat.parse(f"11025:{encoding}")))
    assert rate == 11025 and (samples == speech).all()


def test_channels(tmp_path, record, speech, caplog):
    path = record(tmp_path / "a.wav", np.stack([speech, -speech], axis=1))
    audio._notice_of_channels.cache_clear()
    with caplog.at_level(logging.INFO, "dbnasr"):
        assert (read_audio(path).samples == speech).all() and (read_audio(path).samples == speech).all()
    assert caplog.text.count("several channels") == 1
    assert (read_audio(path, AudioOptions(channel=2)).samples == -speech).all()
    with pytest.raises(AudioError, match="no channel 3"):
        read_audio(path, AudioOptions(channel=3))


@pytest.mark.parametrize("offset, hiss", [(0, 0), (300, 0), (0, 3)])
def test_a_silent_channel_is_refused(tmp_path, record, speech, offset, hiss):
    dead = np.random.default_rng(0).normal(offset, hiss, len(speech)).astype(np.int16)
    path = record(tmp_path / "a.wav", np.stack([dead, speech], axis=1))
    for options in (AudioOptions(), AudioOptions(channel=1)):
        with pytest.raises(AudioError, match=r"a\.wav: channel 1 is silent.*--channel 2"):
            read_audio(path, options)
    assert (read_audio(path, AudioOptions(channel=2)).samples == speech).all()


def test_a_quiet_channel_is_read_when_it_is_named(tmp_path, record, speech):
    path = record(tmp_path / "a.wav", np.stack([speech // 50, speech, 0 * speech], axis=1))
    with pytest.raises(AudioError, match="--channel 2"):
        read_audio(path)
    assert read_audio(path, AudioOptions(channel=1)).samples.any()
    assert read_utterance(Utterance("u", "s", path, recording="r", channel=1)).samples.any()
    with pytest.raises(AudioError, match="channel 3 is silent in the segment 'u'"):
        read_utterance(Utterance("u", "s", path, recording="r", channel=3))
    assert not read_audio(record(tmp_path / "b.wav", np.zeros((800, 2)))).samples.any()


@pytest.mark.parametrize("kind", ["WAV PCM_16", "NIST PCM_16", "FLAC PCM_16", "OGG VORBIS", "MP3 MPEG_LAYER_III"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.8])
def test_an_empty_or_cut_file_is_named(tmp_path, speech, kind, kept):
    content = encoded(np.tile(speech, 10), kind)
    with pytest.raises(
        AudioError, match=r"a\.wav: (is (empty|cut|a WAV file that is cut)|has a SPHERE|cannot be read)"
    ):
        read_audio(stored(tmp_path, content[: int(kept * len(content))]))


def test_infinite_samples_and_missing_files_are_named(tmp_path):
    with pytest.raises(AudioError, match="infinite"):
        read_audio(stored(tmp_path, encoded(np.array([0, np.inf]), "WAV FLOAT")))
    with pytest.raises(AudioError, match=r"b\.wav: no such audio file"):
        read_audio(tmp_path / "b.wav")


def test_a_command_runs_only_when_allowed_and_once_for_its_segments(tmp_path, record, speech):
    command = f"echo >> '{tmp_path}/runs'; cat '{record(tmp_path / 'a.wav')}'"
    segments = [Utterance("u", "s", command=command, recording="r", start=start) for start in (0, 0.5)]
    with pytest.raises(UserError, match="--allow-commands"):
        read_utterance(segments[0])
    assert not (tmp_path / "runs").exists()
    allowed = AudioOptions(allow_commands=True)
    assert [len(read_utterance(segment, allowed).samples) for segment in segments] == [7200, 3200]
    assert (tmp_path / "runs").read_text() == "\n"
    with pytest.raises(AudioError, match=r"status 3 \(oops\)"):
        read_utterance(Utterance("u", "s", command="echo oops >&2; exit 3"), allowed)


def test_writing_never_clips(tmp_path):
    for peak, subtype in [(32767, "PCM_16"), (40000, "FLOAT")]:
        (tmp_path / "a.wav").write_bytes(encode_wav(Audio(np.array([0, peak, -peak], np.float32), 8000)))
        assert soundfile.info(tmp_path / "a.wav").subtype == subtype
        assert (soundfile.read(tmp_path / "a.wav")[0] * 32768).tolist() == [0, peak, -peak]


def test_resampling_keeps_a_tone():
    low, high = (np.sin(2 * np.pi * 440 * np.arange(rate) / rate).astype(np.float32) for rate in (8000, 20000))
    np.testing.assert_allclose(resample(Audio(high, 20000), 8000).samples[200:-200], low[200:-200], atol=1e-3)


def test_the_fingerprint_follows_the_file_and_the_options(tmp_path, record, speech):
    utterance = Utterance("u", "s", record(tmp_path / "a.wav"))
    before = audio_fingerprint(utterance)
    assert before == audio_fingerprint(utterance) != audio_fingerprint(utterance, AudioOptions(channel=2))
    record(tmp_path / "a.wav", speech[1:])
    assert audio_fingerprint(utterance) != before


@settings(max_examples=300)
@given(
    st.sampled_from(["WAV PCM_16", "WAVEX FLOAT", "WAV ULAW", "NIST PCM_16", "NIST ULAW", "FLAC PCM_16"]),
    st.dictionaries(st.integers(0, 180), st.integers(0, 255) | st.sampled_from(b"-0129 "), max_size=4),
)
def test_fuzzed_headers(tmp_path, kind, changes):
    content = bytearray(encoded(np.arange(300, dtype=np.int16) ** 2, kind))
    for place, byte in changes.items():
        content[place % len(content)] = byte
    with contextlib.suppress(AudioError):
        assert np.isfinite(read_audio(stored(tmp_path, content)).samples).all()


def test_a_segment_of_a_long_ogg_file_is_found_by_seeking(tmp_path, speech):
    with soundfile.SoundFile(tmp_path / "a.ogg", "w", 8000, 1) as file:
        for _ in range(200):
            file.write(speech)
    whole = read_audio(tmp_path / "a.ogg").samples
    for start in (3, 17.3, 31.9, 48, 179):
        part = read_utterance(Utterance("u", "s", tmp_path / "a.ogg", start=start, end=start + 1)).samples
        np.testing.assert_allclose(part, whole[round(start * 8000) :][:8000], atol=0.1)


def test_an_mp3_that_does_not_state_its_length_is_not_taken_for_cut(tmp_path, speech):
    content = encoded(np.concatenate([np.zeros(8000, np.int16), speech]), "MP3 MPEG_LAYER_III")
    content = content[content.index(content[:2], content.index(b"Xing")) :]
    assert len(read_audio(stored(tmp_path, content, "a.mp3")).samples) == pytest.approx(15200, abs=2000)
