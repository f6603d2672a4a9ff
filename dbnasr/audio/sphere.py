"""NIST SPHERE files: a header of `name -type value` lines, then samples that are plain or compressed by shorten."""

import io
import re
from typing import BinaryIO

import numpy as np

from dbnasr.audio.sound import (
    FULL_SCALE,
    LOOK_AHEAD,
    WHOLE_FILE,
    Sound,
    cut,
    decoded_whole,
    interleaved,
    is_nearly_whole,
    is_sound,
    warn_of_length,
)
from dbnasr.audio.utterance import AudioError

_MAX_HEADER = 1 << 20
_FIELD = re.compile(r"^(\w+)[ \t]+-[irs][0-9]*[ \t]+([^;\r\n]*)", re.MULTILINE)
_LAWS = {"ulaw": "ULAW", "mulaw": "ULAW", "alaw": "ALAW"}
_PCM = {1: "PCM_S8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
_ORDERS = dict.fromkeys(["01", "012", "0123"], "LITTLE") | dict.fromkeys(["10", "210", "3210"], "BIG")
_CONVERT = "Convert it with sph2pipe, or with NIST's w_decode."


def open_sphere(file: BinaryIO, size: int, name: str) -> Sound:
    """The samples of a SPHERE file. Without a `sample_count`, as a pipe leaves it, they run to its end."""
    offset, fields = _read_header(file, size)
    rate = _number(fields, "sample_rate")
    channels = _number(fields, "channel_count", 1)
    count = _number(fields, "sample_count", 0)
    coding, _, compression = fields.get("sample_coding", "pcm").lower().partition(",")
    if "shorten" in compression:
        return _shortened(file, offset, rate, channels, count)
    subtype, width = _subtype_and_width(fields, coding, compression)
    order = _byte_order(fields) if width > 1 else "LITTLE"

    frame_bytes = width * max(channels, 1)
    present = size - offset
    stated = count * frame_bytes
    counts_all_channels = count * width == present  # as some corpora do
    if stated > present and not counts_all_channels and not is_nearly_whole(present, stated, rate * frame_bytes):
        raise cut(present, stated)
    if 0 < stated < present:
        file.seek(offset + stated)
        if is_sound(file.read(LOOK_AHEAD)):
            warn_of_length(name, present, stated)
        else:
            present = stated
    return interleaved(file, offset, present // frame_bytes, rate, channels, width, subtype, order)


def _subtype_and_width(fields: dict[str, str], coding: str, compression: str) -> tuple[str, int]:
    """libsndfile's name for the coding, and the bytes in a sample."""
    law = _LAWS.get(coding.replace("-", ""))
    width = 1 if law else _number(fields, "sample_n_bytes", 2)
    subtype = _PCM.get(width) if coding == "pcm" else law
    if compression or subtype is None:
        problem = f"has {width}-byte samples coded as '{fields.get('sample_coding')}', which are not read"
        raise AudioError(problem, _CONVERT)
    return subtype, width


def _byte_order(fields: dict[str, str]) -> str:
    stated = fields.get("sample_byte_format", "missing")
    if stated not in _ORDERS:
        raise AudioError(f"has a SPHERE header whose sample_byte_format is {stated}", _CONVERT)
    return _ORDERS[stated]


def _read_header(file: BinaryIO, size: int) -> tuple[int, dict[str, str]]:
    """The header's size, and its fields."""
    file.seek(0)
    opening = re.match(rb"NIST_1A\s+([0-9]+)\s", file.read(32))
    if not opening or int(opening[1]) > _MAX_HEADER:
        raise AudioError("has a SPHERE header that does not state a possible size", WHOLE_FILE)
    header_size = int(opening[1])
    if header_size > size:
        raise AudioError("is cut within its SPHERE header", WHOLE_FILE)
    file.seek(0)
    text, end_mark, _ = file.read(header_size).decode("latin-1").partition("\nend_head")
    if not end_mark:
        raise AudioError("has a SPHERE header without end_head", WHOLE_FILE)
    return header_size, {key: value.strip() for key, value in _FIELD.findall(text)}


def _number(fields: dict[str, str], key: str, default: int | None = None) -> int:
    if key not in fields and default is not None:
        return default
    if not re.fullmatch(r"[0-9]{1,18}(\.[0-9]*)?", fields.get(key, "")):
        raise AudioError(f"has a SPHERE header whose {key} is {fields.get(key, 'missing')[:40]}", WHOLE_FILE)
    return round(float(fields[key]))


def _shortened(file: BinaryIO, offset: int, rate: int, channels: int, count: int) -> Sound:
    def decode() -> np.ndarray:
        from desphere import DesphereError, shorten

        file.seek(offset)
        try:
            values, kind, decoded_channels = shorten.decode(file.read())
        except (DesphereError, ValueError, LookupError, ArithmeticError, MemoryError) as error:
            raise AudioError(f"is SPHERE audio that cannot be decoded ({error})", WHOLE_FILE) from None
        if decoded_channels != channels:
            raise AudioError(f"has {decoded_channels} channel(s), and its header says {channels}", WHOLE_FILE)
        length = len(values) // channels
        if kind == "ulaw":
            sound = interleaved(io.BytesIO(bytes(values)), 0, length, rate, channels, 1, "ULAW", "LITTLE")
            return sound.read(0, length)
        samples = np.array(values[: length * channels], float).clip(-FULL_SCALE, FULL_SCALE - 1)
        return samples.astype("f4").reshape(-1, channels)

    if count:
        return decoded_whole(rate, channels, count, decode)
    samples = decode()
    return decoded_whole(rate, channels, len(samples), lambda: samples)
