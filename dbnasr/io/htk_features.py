"""HTK's parameter files, compressed and checksummed ones too, and the script files that list them."""

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, read_bytes, read_lines

TICKS = 10_000_000  # HTK's units of time in a second

BASES = [
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
]
QUALIFIERS = {"E": 0o100, "0": 0o20000, "N": 0o200, "D": 0o400, "A": 0o1000, "T": 0o100000, "Z": 0o4000}

_BASE_BITS = 0o77
_COMPRESSED = 0o2000  # _C
_CHECKSUM = 0o10000  # _K
_CODEBOOK = 0o40000  # _V
_NOT_REAL_VECTORS = ("WAVEFORM", "IREFC", "DISCRETE")
_HEADER = "iiHH"  # the fields of `_ParameterHeader`
_HEADER_BYTES = 12
_CHECKSUM_BYTES = 2
_CHECKSUM_MODULUS = 36897
_SCALE_FRAMES = 4  # A compressed file starts with its scales and offsets, which count as this many frames.
_REMAKE = "Make it again with HCopy."

_NAME = re.compile(r"""\s*(?:"([^"]+)"|'([^']+)'|(\S+))""")
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,10}),(\d{1,10})\])?")


class _ParameterHeader(NamedTuple):
    frames: int
    period: int  # in ticks
    frame_bytes: int
    kind_code: int
    byte_order: str  # > or <, which the file does not state


@dataclass
class Parameters:
    """The content of a parameter file."""

    values: np.ndarray  # [frames, columns]
    frame_shift: float  # seconds
    kind: str  # such as MFCC_0_D_A_Z


@dataclass
class ScriptEntry:
    """A parameter file, or its frames from `span[0]` to `span[1]` inclusive."""

    path: Path
    span: tuple[int, int] | None = None

    def read(self) -> Parameters:
        parameters = read_parameters(self.path)
        if self.span:
            first, last = self.span
            if not first <= last < len(parameters.values):
                problem = f"has {len(parameters.values)} frames, but the script asks for [{first},{last}]"
                raise UserError(problem, "Give the first and last frame, counted from 0.", self.path)
            parameters.values = parameters.values[first : last + 1]
        return parameters


def read_parameters(path: Path | str) -> Parameters:
    """Read a parameter file in either byte order."""
    content = read_bytes(path)
    header = _read_header(content, path)
    kind = _kind_name(header.kind_code, path)
    is_compressed = bool(header.kind_code & _COMPRESSED)
    value_bytes = 2 if is_compressed else 4
    lacks_scales = is_compressed and header.frames < _SCALE_FRAMES
    if not header.frame_bytes or header.frame_bytes % value_bytes or lacks_scales:
        raise UserError(f"has a header of {header.frames} frames of {header.frame_bytes} bytes", _REMAKE, path)

    body = content[_HEADER_BYTES : _HEADER_BYTES + header.frames * header.frame_bytes]
    if header.kind_code & _CHECKSUM:
        (stated,) = struct.unpack(header.byte_order + "H", content[-_CHECKSUM_BYTES:])
        if stated != _checksum(body, header.byte_order):
            raise UserError("does not match its checksum", "It was altered: make it again with HCopy.", path)
    columns = header.frame_bytes // value_bytes
    if is_compressed:
        values = _decompress(body, columns, header.byte_order)
    else:
        values = np.frombuffer(body, header.byte_order + "f4").reshape(-1, columns)
    return Parameters(values, header.period / TICKS, kind)


def _read_header(content: bytes, path: Path | str) -> _ParameterHeader:
    """The header in the byte order that fits the file's size."""
    for byte_order in "><":
        frames, period, frame_bytes, kind_code = struct.unpack_from(byte_order + _HEADER, content.ljust(_HEADER_BYTES))
        size = _HEADER_BYTES + frames * frame_bytes
        if kind_code & _CHECKSUM:
            size += _CHECKSUM_BYTES
        if frames >= 0 and period > 0 and size == len(content):
            return _ParameterHeader(frames, period, frame_bytes, kind_code, byte_order)
    raise UserError("is cut short, or is not an HTK parameter file: its size does not fit its header", _REMAKE, path)


def _kind_name(kind_code: int, path: Path | str) -> str:
    """The parameter kind, such as MFCC_0_D_A. One that is not of real vectors is refused."""
    base_code = kind_code & _BASE_BITS
    base = BASES[base_code] if base_code < len(BASES) else f"kind {base_code}"
    if kind_code & _CODEBOOK:
        base += "_V"
    if base not in BASES or base in _NOT_REAL_VECTORS:
        remedy = "Give files of a kind such as MFCC, PLP, FBANK or USER."
        raise UserError(f"holds {base}, not vectors of real numbers", remedy, path)
    return base + "".join(f"_{letter}" for letter, bit in QUALIFIERS.items() if kind_code & bit)


def _decompress(body: bytes, columns: int, byte_order: str) -> np.ndarray:
    """[frames, columns], from each column's scale and offset and then the frames as 16-bit integers."""
    factors = np.frombuffer(body, byte_order + "f4", count=2 * columns)
    scales, offsets = factors.reshape(2, columns)
    codes = np.frombuffer(body, byte_order + "i2", offset=factors.nbytes).reshape(-1, columns)
    with np.errstate(all="ignore"):  # A scale of zero gives an infinity, which is named on import.
        return (codes + offsets) / scales


def encode_parameters(parameters: Parameters) -> bytes:
    """The bytes of a plain, big-endian parameter file."""
    base, *qualifiers = parameters.kind.split("_")
    code = BASES.index(base) + sum(QUALIFIERS[letter] for letter in qualifiers)
    frames, columns = parameters.values.shape
    header = struct.pack(">" + _HEADER, frames, round(parameters.frame_shift * TICKS), 4 * columns, code)
    return header + parameters.values.astype(">f4").tobytes()


def read_script(path: Path) -> dict[str, ScriptEntry]:
    """The files that a script lists, as `file` or `name=file[first,last]`, by their names less folder and extension."""
    entries: dict[str, ScriptEntry] = {}
    for number, line in read_lines(path, compose=False):
        for name in _listed_names(line, path):
            key, entry = _script_entry(name, path)
            if key in entries:
                raise UserError(f"'{key}' is listed twice", "Name each file after its own utterance.", path, number)
            entries[key] = entry
    return entries


def _listed_names(line: str, script: Path) -> list[str]:
    """The names on one line. Of HCopy's source and target, it is the target."""
    if os.path.isfile(locate(line, script)):
        return [line]
    names = ["".join(groups) for groups in _NAME.findall(line)]
    if len(names) == 2 and Path(names[0]).stem == Path(names[1]).stem:
        return names[1:]
    return names


def _script_entry(name: str, script: Path) -> tuple[str, ScriptEntry]:
    """The utterance's id and its entry. The name of a file that exists is never taken for an extended one."""
    match = _EXTENDED.fullmatch(name)
    if not match or os.path.isfile(locate(name, script)):
        return composed(Path(name).stem), ScriptEntry(locate(name, script))
    logical_name, file, first, last = match.groups()
    span = (int(first), int(last)) if first else None
    return composed(Path(logical_name or file).stem), ScriptEntry(locate(file, script), span)


def script_line(path: Path) -> str:
    """A file's line in a script, quoted where HTK needs it."""
    return f'"{path}"\n' if re.search(r"\s", str(path)) else f"{path}\n"


def locate(name: str, listing: Path) -> Path:
    """A listed file: relative to the working directory, as HTK and Kaldi take it, or else to the list's own."""
    beside = listing.parent / name
    return beside if not os.path.exists(name) and os.path.exists(beside) else Path(name)


def _checksum(body: bytes, byte_order: str) -> int:
    """The remainder of the number whose digits are the body's 16-bit words."""
    words = np.frombuffer(body, byte_order + "u2")
    return int.from_bytes(words.astype(">u2").tobytes()) % _CHECKSUM_MODULUS
