"""What libsndfile decodes: FLAC, Ogg, MP3, AIFF, AU, the compressed kinds of WAV, and more."""

import io
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from dbnasr.audio import framed
from dbnasr.audio.sound import WHOLE_FILE, Sound, chained, cut, decoded_whole, rescaled, warn_of_length
from dbnasr.audio.utterance import AudioError

_MP3_RUN_UP = 1 << 14  # samples; an MP3 frame borrows bits from those before it
_MAX_OGG_PAGE_SAMPLES = 1 << 20
_BLOCK = 1 << 16  # samples decoded at once, to count them
_MOST_TRUSTED = 4096
_trusted: set[tuple[int, ...]] = set()  # Files that need no mending are not searched again for each of their segments.


def open_coded(file: BinaryIO, name: str) -> Sound:
    """The samples of a seekable file, to its real end."""
    if isinstance(file, io.BytesIO):
        return _mended(file.getvalue(), name) or _decoder(file)
    status = os.fstat(file.fileno())
    if (identity := (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)) not in _trusted:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if sound := _mended(content, name):
                return sound
        if len(_trusted) > _MOST_TRUSTED:
            _trusted.clear()
        _trusted.add(identity)
    return _decoder(file)


def _mended(content: framed.Content, name: str) -> Sound | None:
    """The recording, if libsndfile would not find its end unaided."""
    start = framed.after_id3(content)
    head = content[start : start + 12]
    if head.startswith(b"fLaC"):
        links = [_counted_flac(link.content, name) for link in framed.flac_links(content)]
    elif head.startswith(b"OggS"):
        links = framed.ogg_links(content)
    elif head.startswith((b"riff", b"caff")):
        links = _last_header_first(content)
    elif head.startswith(b"\xff") or (
        not head.startswith((b"RIFF", b"FORM")) and (start or name.lower().endswith(".mp3"))
    ):
        links = framed.mp3_links(content)
    else:
        return None
    return chained([_decoder(io.BytesIO(link.content), link.length) for link in links]) if links else None


def _counted_flac(content: bytes, name: str) -> framed.Link:
    """A FLAC file whose header states the samples that it decodes to."""
    stated, length = framed.flac_length(content), 0
    sound = _open(io.BytesIO(framed.with_flac_length(content, 0)))
    sound.seekable = lambda: False  # soundfile would seek after each block, which fails at an unknown end.
    try:
        with _decoding():
            while count := len(sound.read(_BLOCK, dtype="int16")):
                length += count
    except AudioError:
        if stated and length <= stated < length + _BLOCK:  # What follows the last frame may be a tag.
            return framed.Link(content)
        raise
    if length < stated and length % max(int.from_bytes(content[10:12]), 1) == 0:  # A true last frame is short.
        raise cut(length, stated, "samples")
    if stated not in (0, length):
        warn_of_length(name, length, stated, "samples")
    return framed.Link(framed.with_flac_length(content, length), length)


def _last_header_first(content: framed.Content) -> list[framed.Link]:
    """Into a pipe, libsndfile writes a Wave64 or CAF header twice before the samples, and the true one after them."""
    size = content.find(content[:8], 1, 1 << 16)
    if size < 0 or len(content) < 3 * size or content[-size:][:8] != content[:8]:
        return []
    return [framed.Link(content[-size:] + content[2 * size : -size])]


def _decoder(file: BinaryIO, length: int | None = None) -> Sound:
    sound = _open(file)

    def read(start: int, stop: int) -> np.ndarray:
        first = max(0, start - _MP3_RUN_UP) if sound.format == "MP3" else start
        if sound.format == "OGG":  # libsndfile lands on the wrong sample when it seeks into the last page.
            first = max(0, min(start, sound.frames - _MAX_OGG_PAGE_SAMPLES))
        with _decoding():
            if sound.seekable() and first != sound.tell():
                sound.seek(first)
            return rescaled(sound.read(stop - first, dtype="float32")[start - first :], sound.channels)

    if not sound.seekable():
        return decoded_whole(sound.samplerate, sound.channels, sound.frames, lambda: read(0, sound.frames))
    return Sound(sound.samplerate, sound.channels, sound.frames if length is None else length, read)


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
