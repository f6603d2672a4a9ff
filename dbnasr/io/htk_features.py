"""HTK's parameter files, compressed and checksummed ones too, and the script files that list them."""

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, read_bytes, read_lines

TICKS = 10_000_000  # HTK's units of time in a second

BASES = [
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
]
QUALIFIERS = {"E": 0o100, "0": 0o20000, "N": 0o200, "D": 0o400, "A": 0o1000, "T": 0o100000, "Z": 0o4000}
_COMPRESSED, _CHECKSUM, _CODEBOOK = 0o2000, 0o10000, 0o40000
_HEADER = "iiHH"  # frames, period, bytes a frame, kind

_NAME = re.compile(r"""\s*(?:"([^"]+)"|'([^']+)'|(\S+))""")
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,10}),(\d{1,10})\])?")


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
    """Read a file in either byte order: only one of them fits its size."""
    content = read_bytes(path)
    for order in "><":
        frames, period, width, code = struct.unpack_from(order + _HEADER, content.ljust(12))
        if frames >= 0 and period > 0 and len(content) == 12 + frames * width + 2 * bool(code & _CHECKSUM):
            break
    else:
        problem = "is cut short, or is not an HTK parameter file: its size does not fit its header"
        raise UserError(problem, "Make it again with HCopy.", path)
    base = BASES[code & 0o77] if code & 0o77 < len(BASES) else f"kind {code & 0o77}"
    if base not in BASES or base in ("WAVEFORM", "IREFC", "DISCRETE") or code & _CODEBOOK:
        problem = f"holds {base}{'_V' * bool(code & _CODEBOOK)}, not vectors of real numbers"
        raise UserError(problem, "Give files of a kind such as MFCC, PLP, FBANK or USER.", path)
    size, scales = (2, 4) if code & _COMPRESSED else (4, 0)  # The scales and offsets count as four frames.
    if not width or width % size or frames < scales:
        raise UserError(f"has a header of {frames} frames of {width} bytes", "Make it again with HCopy.", path)
    body = content[12 : 12 + frames * width]
    if code & _CHECKSUM and struct.unpack(order + "H", content[-2:])[0] != _checksum(body, order):
        raise UserError("does not match its checksum", "It was altered: make it again with HCopy.", path)
    values = np.frombuffer(body, order + ("i2" if scales else "f4"), offset=scales * width).reshape(-1, width // size)
    if scales:
        scale, offset = np.frombuffer(body[: scales * width], order + "f4").reshape(2, -1)
        with np.errstate(all="ignore"):  # A scale of zero gives an infinity, which is named on import.
            values = (values + offset) / scale
    kind = base + "".join(f"_{letter}" for letter, bit in QUALIFIERS.items() if code & bit)
    return Parameters(values, period / TICKS, kind)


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
        names = [line] if os.path.isfile(locate(line, path)) else ["".join(name) for name in _NAME.findall(line)]
        if len(names) == 2 and Path(names[0]).stem == Path(names[1]).stem:  # HCopy's source and target
            del names[0]
        for name in names:
            match = _EXTENDED.fullmatch(name)
            whole = not match or os.path.isfile(locate(name, path))
            logical, file, first, last = match.groups() if match and not whole else (None, name, None, None)
            key = composed(Path(logical or file).stem)
            if key in entries:
                raise UserError(f"'{key}' is listed twice", "Name each file after its own utterance.", path, number)
            entries[key] = ScriptEntry(locate(file, path), (int(first), int(last)) if first and last else None)
    return entries


def script_line(path: Path) -> str:
    """A file's line in a script, quoted where HTK needs it."""
    return f'"{path}"\n' if re.search(r"\s", str(path)) else f"{path}\n"


def locate(name: str, listing: Path) -> Path:
    """A listed file: relative to the working directory, as HTK and Kaldi take it, or else to the list's own."""
    beside = listing.parent / name
    return beside if not os.path.exists(name) and os.path.exists(beside) else Path(name)


def _checksum(body: bytes, order: str) -> int:
    """The body's 16-bit words as the digits of one number, modulo 36897."""
    return int.from_bytes(np.frombuffer(body, order + "u2").astype(">u2").tobytes()) % 36897
