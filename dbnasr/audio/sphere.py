"""NIST SPHERE files: a header of `name -type value` lines, then samples that are plain or compressed by shorten."""

import io
import re
from typing import BinaryIO

import numpy as np

from dbnasr.audio.sound import (
    LOOK_AHEAD,
    WHOLE_FILE,
    Sound,
    cut,
    decoded_whole,
    is_nearly_whole,
    is_sound,
    plain,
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
    law = _LAWS.get(coding.replace("-", ""))
    width = 1 if law else _number(fields, "sample_n_bytes", 2)
    if compression or not (law or (coding == "pcm" and width in _PCM)):
        raise AudioError(
            f"has {width}-byte samples coded as '{fields.get('sample_coding')}', which are not read", _CONVERT
        )
    order = _ORDERS.get(fields.get("sample_byte_format", "")) if width > 1 else "LITTLE"
    if not order:
        problem = f"has a SPHERE header whose sample_byte_format is {fields.get('sample_byte_format', 'missing')}"
        raise AudioError(problem, _CONVERT)
    block = width * max(channels, 1)
    present = size - offset
    stated = count * block
    counts_all_channels = count * width == present  # as some corpora do
    if stated > present and not counts_all_channels and not is_nearly_whole(present, stated, rate * block):
        raise cut(present, stated)
    if 0 < stated < present:
        file.seek(offset + stated)
        if is_sound(file.read(LOOK_AHEAD)):
            warn_of_length(name, present, stated)
        else:
            present = stated
    return plain(file, offset, present // block, rate, channels, width, law or _PCM[width], order)


def _read_header(file: BinaryIO, size: int) -> tuple[int, dict[str, str]]:
    """The header's size, and its fields."""
    file.seek(0)
    if not (stated := re.match(rb"NIST_1A\s+([0-9]+)\s", file.read(32))) or int(stated[1]) > _MAX_HEADER:
        raise AudioError("has a SPHERE header that does not state a possible size", WHOLE_FILE)
    if (offset := int(stated[1])) > size:
        raise AudioError("is cut within its SPHERE header", WHOLE_FILE)
    file.seek(0)
    text, end, _ = file.read(offset).decode("latin-1").partition("\nend_head")
    if not end:
        raise AudioError("has a SPHERE header without end_head", WHOLE_FILE)
    return offset, {key: value.strip() for key, value in _FIELD.findall(text)}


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
            values, kind, found = shorten.decode(file.read())
        except (DesphereError, ValueError, LookupError, ArithmeticError, MemoryError) as error:
            raise AudioError(f"is SPHERE audio that cannot be decoded ({error})", WHOLE_FILE) from None
        if found != channels:
            raise AudioError(f"has {found} channel(s), and its header says {channels}", WHOLE_FILE)
        length = len(values) // channels
        if kind == "ulaw":
            return plain(io.BytesIO(bytes(values)), 0, length, rate, channels, 1, "ULAW", "LITTLE").read(0, length)
        return np.array(values[: length * channels], float).clip(-32768, 32767).astype("f4").reshape(-1, channels)

    if count:
        return decoded_whole(rate, channels, count, decode)
    samples = decode()
    return decoded_whole(rate, channels, len(samples), lambda: samples)
