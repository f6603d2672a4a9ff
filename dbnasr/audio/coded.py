"""What libsndfile decodes: FLAC, Ogg, MP3, AIFF, AU, the compressed kinds of WAV, and more."""

import io
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from dbnasr.audio.framed import flac, mp3, ogg
from dbnasr.audio.framed.parts import FileBytes, FilePart
from dbnasr.audio.sound import WHOLE_FILE, Sound, chained, cut, decoded_whole, rescaled, warn_of_length
from dbnasr.audio.utterance import AudioError

_MP3_RUN_UP = 1 << 14  # samples; an MP3 frame borrows bits from those before it
_MAX_OGG_PAGE_SAMPLES = 1 << 20
_BLOCK = 1 << 16  # samples decoded at once, to count them
_MAX_PIPED_HEADER = 1 << 16  # bytes
_MAX_TRUSTED = 4096
_trusted: set[tuple[int, ...]] = set()  # Files that need no mending are not searched again for each of their segments.


def open_coded(file: BinaryIO, name: str) -> Sound:
    """The samples of a seekable file, to its real end."""
    if isinstance(file, io.BytesIO):
        return _mended(file.getvalue(), name) or _decoder(file)
    status = os.fstat(file.fileno())
    identity = (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)
    if identity not in _trusted:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            sound = _mended(content, name)
        if sound:
            return sound
        if len(_trusted) > _MAX_TRUSTED:
            _trusted.clear()
        _trusted.add(identity)
    return _decoder(file)


def _mended(content: FileBytes, name: str) -> Sound | None:
    """The recording, if libsndfile would not find its end unaided."""
    parts = _file_parts(content, name)
    if not parts:
        return None
    return chained([_decoder(io.BytesIO(part.content), part.length) for part in parts])


def _file_parts(content: FileBytes, name: str) -> list[FilePart]:
    """The parts that libsndfile decodes to their ends; none if it does so with the file as it is."""
    start = mp3.after_id3(content)
    head = content[start : start + 12]
    if head.startswith(b"fLaC"):
        return [_counted_flac(part.content, name) for part in flac.parts(content)]
    if head.startswith(b"OggS"):
        return ogg.parts(content)
    if head.startswith((b"riff", b"caff")):
        return _last_header_first(content)
    if head.startswith((b"RIFF", b"FORM")):
        return []
    has_id3_tag = start > 0
    if head.startswith(b"\xff") or has_id3_tag or name.lower().endswith(".mp3"):
        return mp3.parts(content)
    return []


def _counted_flac(content: bytes, name: str) -> FilePart:
    """A FLAC file whose header states the samples that it decodes to."""
    stated = flac.stated_length(content)
    sound = _open(io.BytesIO(flac.with_length(content, 0)))
    sound.seekable = lambda: False  # soundfile would seek after each block, which fails at an unknown end.
    length = 0
    try:
        with _decoding():
            while True:
                block = sound.read(_BLOCK, dtype="int16")
                if not len(block):
                    break
                length += len(block)
    except AudioError:
        if stated and length <= stated < length + _BLOCK:  # What follows the last frame may be a tag.
            return FilePart(content)
        raise
    ends_with_full_frame = length % max(flac.block_size(content), 1) == 0  # A true last frame is short.
    if length < stated and ends_with_full_frame:
        raise cut(length, stated, "samples")
    if stated not in (0, length):
        warn_of_length(name, length, stated, "samples")
    return FilePart(flac.with_length(content, length), length)


def _last_header_first(content: FileBytes) -> list[FilePart]:
    """Into a pipe, libsndfile writes a Wave64 or CAF header twice before the samples, and the true one after them."""
    mark = content[:8]
    header_size = content.find(mark, 1, _MAX_PIPED_HEADER)
    if header_size < 0 or len(content) < 3 * header_size:
        return []
    last_header = content[-header_size:]
    if not last_header.startswith(mark):
        return []
    return [FilePart(last_header + content[2 * header_size : -header_size])]


def _decoder(file: BinaryIO, length: int | None = None) -> Sound:
    """The recording as libsndfile decodes it, cut to `length` samples if that is given."""
    sound = _open(file)

    def read(start: int, stop: int) -> np.ndarray:
        first = _seek_point(sound, start)
        with _decoding():
            if sound.seekable() and first != sound.tell():
                sound.seek(first)
            samples = sound.read(stop - first, dtype="float32")
        return rescaled(samples[start - first :], sound.channels)

    if not sound.seekable():
        return decoded_whole(sound.samplerate, sound.channels, sound.frames, lambda: read(0, sound.frames))
    return Sound(sound.samplerate, sound.channels, sound.frames if length is None else length, read)


def _seek_point(sound: Any, start: int) -> int:
    """The sample from which to decode, so that those from `start` on are right."""
    if sound.format == "MP3":
        return max(0, start - _MP3_RUN_UP)
    if sound.format == "OGG":  # libsndfile lands on the wrong sample when it seeks into the last page.
        return max(0, min(start, sound.frames - _MAX_OGG_PAGE_SAMPLES))
    return start


def _open(file: BinaryIO) -> Any:
    import soundfile

    file.seek(0)
    try:
        # Given a descriptor, libsndfile needs no calls back into Python, and soundfile does not go by the name.
        return soundfile.SoundFile(file if isinstance(file, io.BytesIO) else file.fileno(), closefd=False)
    except soundfile.LibsndfileError as error:
        remedy = "Give WAV, FLAC, Ogg, MP3, SPHERE, m4a or video; for headerless samples, use --raw RATE:ENCODING."
        # libsndfile says that a file does not exist when its MP3 decoder finds no frames in it.
        reason = "Format not recognised" if "does not exist" in error.error_string else error.error_string.rstrip(".")
        raise AudioError(f"cannot be read as audio ({reason})", remedy) from None


@contextmanager
def _decoding() -> Iterator[None]:
    import soundfile

    try:
        yield
    except soundfile.LibsndfileError as error:
        raise AudioError(f"is cut or damaged ({error.error_string.rstrip('.')})", WHOLE_FILE) from None
