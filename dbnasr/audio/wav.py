"""WAV files, and where their samples really end."""

import io
import re
import struct
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from dbnasr.audio.coded import open_coded
from dbnasr.audio.sound import (
    ID3V1_BYTES,
    LOOK_AHEAD,
    WHOLE_FILE,
    Sound,
    chained,
    cut,
    interleaved,
    is_nearly_whole,
    is_sound,
    warn_of_length,
)
from dbnasr.audio.utterance import AudioError

_MP3 = 0x55  # a format tag
_EXTENSIBLE = 0xFFFE  # the format tag that leaves the true one to a later field
_SUBTYPES = {  # by format tag and bytes in a sample
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
# A program that writes to a pipe cannot go back to set the length: it leaves 0, or a value near 2^31 or 2^32.
_UNSET_LENGTH = 0x7FFF0000
_MAX_CHUNKS = 1000
_MAX_PADDING = 640  # samples that libsndfile adds to a coding in which it cannot seek, such as GSM
_MAX_TAGS = 1 << 20  # bytes at the end of a file that are searched for tags
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_TAG = re.compile(rb"LIST|[iI][dD]3 |cue |smpl|bext|iXML|_PMX|JUNK|ID3[\2-\4]\0|APETAGEX|TAG")


class _WavHeader(NamedTuple):
    form: bytes  # the chunk `fmt `
    offset: int  # of the first sample
    length: int  # bytes of samples, as stated
    samples: int  # samples, as the chunk `fact` states them, or 0


def is_wav(head: bytes) -> bool:
    """Whether a WAV file starts with these bytes."""
    return head.startswith((b"RIFF", b"RF64")) and head[8:12] == b"WAVE"


def open_wav(file: BinaryIO, size: int, name: str) -> Sound:
    """The samples of a WAV file, and of those that were joined to it."""
    parts: list[Sound] = []
    start: int | None = 0
    while start is not None:
        header = _read_header(file, start)
        length, start = _extent(file, header, size, name)
        parts.append(_samples(file, header, length, name))
    return parts[0] if len(parts) == 1 else chained(parts)


def _read_header(file: BinaryIO, start: int) -> _WavHeader:
    """Read the chunks of the WAV file at `start`, up to its samples."""
    form = b""
    sample_count = 0
    long_length = None
    file.seek(start + 12)
    for _ in range(_MAX_CHUNKS):
        head = file.read(8)
        if len(head) < 8:
            break
        kind, length = struct.unpack("<4sI", head)
        offset = file.tell()
        if kind == b"fmt ":
            form = file.read(min(length, 1024))
        elif kind == b"fact":
            sample_count = int.from_bytes(file.read(4), "little")
        elif kind == b"ds64":  # RF64's lengths
            long_length = int.from_bytes(file.read(16)[8:], "little")
        elif kind == b"data" and len(form) >= 16:
            return _WavHeader(form, offset, length if long_length is None else long_length, sample_count)
        file.seek(offset + length + length % 2)
    raise AudioError("is a WAV file that is cut or damaged before its first sample", WHOLE_FILE)


def _extent(file: BinaryIO, header: _WavHeader, size: int, name: str) -> tuple[int, int | None]:
    """The bytes of samples that are really there, and where a WAV file that follows them starts."""
    present = size - header.offset
    stated = header.length
    if stated == present:
        return stated, None
    if stated > present:
        bytes_per_second = int.from_bytes(header.form[8:12], "little")
        if stated < _UNSET_LENGTH and not is_nearly_whole(present, stated, bytes_per_second):
            raise cut(present, stated)
        return _before_tags(file, header.offset, size), None
    end = header.offset + stated
    for after in {end, end + stated % 2}:  # Not every program pads a chunk to an even length.
        place = _after_chunks(file, after, size)
        if is_wav(_peek(file, place, 12)):
            return stated, place
        if place > after:
            return stated, None
    if stated and not is_sound(_peek(file, end + stated % 2, LOOK_AHEAD)):
        return stated, None
    length = _before_tags(file, header.offset, size)
    if stated:
        warn_of_length(name, length, stated)
    return length, None


def _after_chunks(file: BinaryIO, place: int, size: int) -> int:
    """Where the whole chunks that start at `place` end."""
    for _ in range(_MAX_CHUNKS):
        head = _peek(file, place, 12)
        length = int.from_bytes(head[4:8], "little")
        if is_wav(head) or not _CHUNK_NAME.match(head) or place + 8 + length > size:
            break
        place += 8 + length + length % 2
    return place


def _before_tags(file: BinaryIO, offset: int, size: int) -> int:
    """The bytes from `offset` to the tags with which the file ends, or to its end."""
    start = max(offset, size - _MAX_TAGS)
    id3v1_place = size - ID3V1_BYTES
    for tag in _TAG.finditer(_peek(file, start, _MAX_TAGS)):
        place = start + tag.start()
        if tag[0] == b"TAG":
            is_tag = place == id3v1_place
        elif len(tag[0]) == 4:  # A chunk's name counts if whole chunks lead from it to the end.
            is_tag = _after_chunks(file, place, size) in (size, size + 1, id3v1_place) and place != id3v1_place
        else:
            is_tag = True  # These marks are too long to be chance.
        if is_tag:
            return place - offset
    return size - offset


def _samples(file: BinaryIO, header: _WavHeader, length: int, name: str) -> Sound:
    """The recording in the `length` bytes after the header."""
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", header.form)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(header.form[24:26], "little")
    width = (bits + 7) // 8
    subtype = _SUBTYPES.get((tag, width))
    if subtype and 0 < frame_bytes == width * channels:
        return interleaved(file, header.offset, length // frame_bytes, rate, channels, width, subtype, "LITTLE")

    content = _peek(file, header.offset, length)
    if tag != _MP3:
        content = _true_header(header.form, length) + content
    sound = open_coded(io.BytesIO(content), name)
    may_be_padded = sound.keep and tag != _MP3
    if may_be_padded and 0 < header.samples < sound.length <= header.samples + _MAX_PADDING:
        sound = replace(sound, length=header.samples)
    return replace(sound, keep=True)


def _true_header(form: bytes, length: int) -> bytes:
    """A WAV header for libsndfile, which states the bytes of samples that are really there."""
    if len(form) % 2:
        form += b"\0"
    chunks = b"fmt " + struct.pack("<I", len(form)) + form + b"data" + struct.pack("<I", length % 2**32)
    riff_length = len(b"WAVE") + len(chunks) + length
    return b"RIFF" + struct.pack("<I", riff_length % 2**32) + b"WAVE" + chunks


def _peek(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(place)
    return file.read(count)
