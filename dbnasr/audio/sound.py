"""An open recording, and the ways of reading samples that the containers share."""

import io
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from mmap import mmap
from typing import BinaryIO

import numpy as np

from dbnasr.audio.utterance import MAX_RATE, AudioError

log = logging.getLogger(__name__)

FULL_SCALE = 32768
MAX_CHANNELS = 64
MAX_SAMPLES = 1 << 28  # decoded at once, over all channels: 4.6 hours of mono at 16 kHz
WHOLE_FILE = "Replace it with a whole copy, or leave it out."
TAG_MARKS = (b"ID3", b"TAG", b"APETAGEX")  # Taggers append these to files of any format.
ID3V1_BYTES = 128  # of the tag that starts with TAG, at a file's end
LOOK_AHEAD = 1 << 16  # bytes by which `is_sound` judges

_MAX_SHORTFALL = 0.1  # seconds by which a file may end before its header says
_MIN_SOUND_BYTES = 64
_TEXT = re.compile(rb"\0*[ -~\s]+\0*")


@dataclass
class Sound:
    """An open recording."""

    rate: int
    channels: int
    length: int  # samples in each channel
    read: Callable[[int, int], np.ndarray]  # (start, stop) -> float32 [samples, channels], on the 16-bit scale
    keep: bool = False  # whether it is costly to open, so that it is best kept for its other segments
    needs_file: bool = True  # whether `read` goes back to the file that was opened

    def __post_init__(self) -> None:
        if not (0 < self.rate <= MAX_RATE and 0 < self.channels <= MAX_CHANNELS):
            raise AudioError(f"has a header that claims {self.channels} channels at {self.rate} Hz", WHOLE_FILE)


def interleaved(
    file: BinaryIO | mmap, offset: int, length: int, rate: int, channels: int, width: int, subtype: str, order: str
) -> Sound:
    """Samples of `width` bytes, interleaved from `offset` on. `subtype` and `order` are libsndfile's."""

    def read(start: int, stop: int) -> np.ndarray:
        file.seek(offset + start * width * channels)
        content = file.read((stop - start) * width * channels)
        if subtype == "PCM_16":
            dtype = "<i2" if order == "LITTLE" else ">i2"
            return np.frombuffer(content, dtype).reshape(-1, channels).astype("f4")
        import soundfile

        layout = {"samplerate": rate, "channels": channels, "subtype": subtype, "endian": order}
        samples, _ = soundfile.read(io.BytesIO(content), dtype="float32", format="RAW", **layout)
        return rescaled(samples, channels)

    return Sound(rate, channels, length, read)


def decoded_whole(rate: int, channels: int, length: int, decode: Callable[[], np.ndarray]) -> Sound:
    """A recording in which one cannot seek. It is decoded once, when it is first read."""
    samples: list[np.ndarray] = []

    def read(start: int, stop: int) -> np.ndarray:
        if not samples:
            if length * channels > MAX_SAMPLES:
                problem = f"can only be decoded whole, and its header states more than {MAX_SAMPLES:,} samples"
                raise AudioError(problem, "Convert it to WAV or FLAC.")
            samples.append(decode())
        return samples[0][start:stop].copy()

    return Sound(rate, channels, length, read, keep=True)


def chained(parts: Sequence[Sound]) -> Sound:
    """Recordings that follow one another in one file, as `cat` or a radio stream leaves them."""
    forms = dict.fromkeys(f"{part.channels} channel(s) at {part.rate} Hz" for part in parts)
    if len(forms) > 1:
        raise AudioError(f"joins recordings of {' and of '.join(forms)}", "Convert it to one rate, as WAV or FLAC.")
    channels = parts[0].channels
    *offsets, length = accumulate((part.length for part in parts), initial=0)

    def read(start: int, stop: int) -> np.ndarray:
        pieces = [np.empty((0, channels), np.float32)]
        for part, offset in zip(parts, offsets, strict=True):
            part_start = max(start - offset, 0)
            part_stop = min(stop - offset, part.length)
            if part_start < part_stop:
                pieces.append(part.read(part_start, part_stop))
        return np.concatenate(pieces)

    return Sound(parts[0].rate, channels, length, read, keep=True)


def is_sound(following: bytes) -> bool:
    """Whether the bytes that follow a header's last sample are more samples, and not a tag, text or padding."""
    is_constant = following.count(following[:1]) == len(following)
    if len(following) < _MIN_SOUND_BYTES or is_constant:
        return False
    return not following.startswith(TAG_MARKS) and not _TEXT.fullmatch(following)


def rescaled(samples: np.ndarray, channels: int) -> np.ndarray:
    """libsndfile's floats on the 16-bit scale."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples *= FULL_SCALE
    if not np.isfinite(samples).all():
        raise AudioError("holds samples that are infinite or not numbers", WHOLE_FILE)
    return samples.reshape(-1, channels)


def is_nearly_whole(present: int, declared: int, bytes_per_second: int) -> bool:
    """Whether a file lacks no more than a recorder's last buffer, and that is a small part of it."""
    missing = declared - present
    return missing <= _MAX_SHORTFALL * bytes_per_second and missing <= declared / 4


def cut(present: int, declared: int, unit: str = "bytes") -> AudioError:
    """The error for a file that ends too soon."""
    return AudioError(f"is cut: it has {max(present, 0):,} of the {declared:,} {unit} in its header", WHOLE_FILE)


@lru_cache(maxsize=256)
def warn_of_length(name: str, present: int, declared: int, unit: str = "bytes") -> None:
    """Say, once for all its segments, that a file's header is not believed."""
    message = "%s holds %d %s of sound, and its header says %d: it is read to its end."
    log.warning(message, name, present, unit, declared)
