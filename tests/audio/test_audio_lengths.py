"""A length in a header is only a hint."""

import io
import struct

import numpy as np
import pytest
import soundfile

from dbnasr.audio import files as audio
from dbnasr.audio.files import audio_info, read_audio, read_utterance
from dbnasr.audio.utterance import AudioError, Utterance

TAGS = {
    "list": b"LIST" + struct.pack("<I", 212) + b"INFOICMT" + struct.pack("<I", 200) + bytes(range(200)),
    "id3v1": b"TAG" + bytes(range(125)),
    "id3v2": b"ID3\3\0\0\0\0\0\x64" + b"\xff\xf3\x88\xc4" * 25,
}


def encoded(samples, container, subtype=None, rate=8000):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=container)
    return file.getvalue()


def decoded(content):
    return soundfile.read(io.BytesIO(content), dtype="float32")[0] * 32768


@pytest.fixture
def read(tmp_path):
    """The samples of a file with this content. Its stated length and a segment of it must agree with them."""

    def samples_of(content):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.audio").write_bytes(content)
        samples, rate = read_audio(path)
        assert audio_info(Utterance("u", "s", path)).length == len(samples)
        for start in (len(samples) // 3, len(samples) // 7):
            part = read_utterance(Utterance("u", "s", path, recording="r", start=start / rate)).samples
            np.testing.assert_allclose(part, samples[start:], atol=0.1)
        return samples

    return samples_of


def with_length(wav, length):
    place = wav.index(b"data") + 4
    return wav[:place] + struct.pack("<I", length) + wav[place + 4 :]


def flac_with_length(samples, length):
    content = encoded(samples, "FLAC")
    return content[:21] + (15 << 36 | length).to_bytes(5) + content[26:]


def sphere(body, *lines):
    return "\n".join(["NIST_1A", "   1024", "sample_rate -i 8000", *lines, "end_head\n"]).encode().ljust(1024) + body


@pytest.mark.parametrize("tag", TAGS.values(), ids=TAGS)
def test_tags_are_not_sound(read, speech, tag):
    wav = encoded(speech, "WAV")
    for content in (wav, with_length(wav, 0), with_length(wav, 0x7FFF0000), encoded(speech, "FLAC")):
        np.testing.assert_array_equal(read(content + tag), speech)
    with pytest.raises(AudioError, match="no samples"):
        read(encoded(speech[:0], "WAV") + tag)


@pytest.mark.parametrize("padding", [bytes(500), b"\x1a" * 500, b"made by a recorder\r\n" * 9, b"\1\2\3"])
def test_padding_is_not_sound(read, speech, padding):
    for container in ("WAV", "NIST"):
        np.testing.assert_array_equal(read(encoded(speech, container) + padding), speech)


def test_a_header_that_states_too_little_or_too_much(read, speech, caplog):
    lines = "sample_count -i 1000", "sample_byte_format -s2 01"
    files = [with_length(encoded(speech, "WAV"), 2000), sphere(speech.astype("<i2").tobytes(), *lines)]
    for content in (*files, flac_with_length(speech, 1000), flac_with_length(speech, 2**35)):
        caplog.clear()
        np.testing.assert_array_equal(read(content), speech)
        assert caplog.text.count("read to its end") == 1


@pytest.mark.parametrize("container", ["WAV", "NIST"])
def test_a_file_may_lack_some_milliseconds_but_not_much(read, speech, container):
    content = encoded(speech, container)
    np.testing.assert_array_equal(read(content[:-480]), speech[:-240])  # 30 ms
    np.testing.assert_array_equal(read(content[:-1]), speech[:-1])
    for cut in (content[:-3200], encoded(speech[:400], container)[:-480]):
        with pytest.raises(AudioError, match="is cut"):
            read(cut)


def test_what_a_pipe_leaves(read, speech, monkeypatch):
    aiff, rf64 = bytearray(encoded(speech, "AIFF")), bytearray(encoded(speech, "RF64"))
    for place in (4, aiff.index(b"COMM") + 10, aiff.index(b"SSND") + 4):
        aiff[place : place + 4] = bytes(4)
    rf64[20:44] = bytes(24)
    piped = sphere(speech.astype(">i2").tobytes(), "sample_byte_format -s2 10")
    empty, w64 = encoded(speech[:0], "W64"), encoded(speech, "W64")
    w64 = 2 * empty + w64[len(empty) :] + w64[: len(empty)]
    for content in (flac_with_length(speech, 0), piped, aiff, rf64, w64):
        np.testing.assert_array_equal(read(content), speech)
    adpcm = encoded(speech, "WAV", "IMA_ADPCM")
    np.testing.assert_array_equal(read(with_length(adpcm, 0)), decoded(adpcm))
    monkeypatch.setattr(audio, "MAX_SAMPLES", len(speech) - 1)
    with pytest.raises(AudioError, match="more than the limit"):
        read(flac_with_length(speech, 0))


def test_a_flac_file_that_is_cut_anywhere_is_refused(read, speech):
    content = encoded(np.tile(speech, 2), "FLAC")
    for size in [*range(50, len(content), 397), content.rindex(b"\xff\xf8"), len(content) - 1]:
        with pytest.raises(AudioError, match=r"is cut|cannot be read"):
            read(content[:size])


@pytest.mark.parametrize("kind", ["WAV PCM_16", "FLAC PCM_16", "OGG VORBIS", "OGG OPUS", "MP3 MPEG_LAYER_III"])
def test_joined_files_are_read_to_the_end_of_the_last(read, speech, kind):
    first, second = (encoded(samples, *kind.split()) for samples in (speech, speech[::-1] // 2))
    np.testing.assert_allclose(read(first + second), np.concatenate([decoded(first), decoded(second)]), atol=0.1)
    with pytest.raises(AudioError, match=r"at 8000 Hz and of 1 channel\(s\) at 16000 Hz"):
        read(first + encoded(speech, *kind.split(), rate=16000))


@pytest.mark.parametrize("loud_first", [True, False])
def test_an_mp3_of_variable_rate_without_a_xing_header(read, loud_first):
    noise = np.random.default_rng(0).normal(0, 3000, 8000)
    samples = np.concatenate([noise, np.zeros(24000), noise] if loud_first else [np.zeros(8000), noise])
    content = encoded(samples.astype(np.int16), "MP3", rate=16000)
    xing = content.index(b"Xing")
    frames, bare = int.from_bytes(content[xing + 8 : xing + 12]), content[content.index(content[:2], xing) :]
    delay, expected = 1105, decoded(content)  # The header tells the decoder to drop its delay and the encoder's.
    for tagged in (bare, TAGS["id3v2"] + bare + TAGS["id3v1"]):
        whole = read(tagged)
        assert len(whole) == 576 * frames
        np.testing.assert_allclose(whole[delay:][: len(expected)], expected, atol=0.1)
    assert len(read(content + bare)) == len(expected) + 576 * frames


def test_gsm_in_which_one_cannot_seek(read, speech):
    content = encoded(np.resize(speech, 8000), "WAV", "GSM610")
    expected = soundfile.SoundFile(io.BytesIO(content)).read(8000) * 32768
    np.testing.assert_array_equal(read(with_length(content, 1626)), expected)


@pytest.mark.parametrize("width, order", [(1, "1"), (2, "10"), (3, "01"), (3, "210"), (4, "0123")])
def test_sphere_of_any_width_with_comments(read, speech, width, order):
    values = (speech >> 8).astype(int)
    ends = "little" if order[0] == "0" else "big"
    body = b"".join((value << 8 * (width - 1)).to_bytes(width, ends, signed=True) for value in values.tolist())
    lines = "; booth 2", f"sample_n_bytes -i {width} ; bytes", f"sample_byte_format -s{len(order)} {order}"
    np.testing.assert_array_equal(read(sphere(body, *lines, f"sample_count -i {len(speech)}")), values * 256)


def test_a_sphere_coding_that_is_not_read_is_named(read):
    with pytest.raises(AudioError, match="embedded-wavpack"):
        read(sphere(bytes(100), "sample_coding -s24 pcm,embedded-wavpack-1.0"))


def test_shorten_without_a_count(read, shared):
    path = shared / "reference/sphere/123_1ulaw_shn.sph"
    uncounted = path.read_bytes().replace(b"sample_count", b";ample_count")
    np.testing.assert_array_equal(read(uncounted), read_audio(path).samples)
