"""One of Kaldi's matrices or vectors as bytes: binary, compressed or text."""

import mmap
import re
import struct

import numpy as np

Content = bytes | mmap.mmap

_PLAIN = re.compile(rb"\0B([FD])(?:M \x04(.{4})|V )\x04(.{4})", re.DOTALL)  # Each size follows its own width, 4.
_COMPRESSED = re.compile(rb"\0BCM([23]?) (.{16})", re.DOTALL)
_TEXT = re.compile(rb"\s*\[([^\]]*)\]")
_KNOTS = (0, 64, 192, 255)  # the bytes that stand for a column's least value, its quartiles and its greatest


def decode_matrix(content: Content, offset: int) -> tuple[np.ndarray, int]:
    """The matrix at `offset`, a vector being one column, and the offset after it. ValueError if there is none."""
    if header := _PLAIN.match(content, offset):
        sizes = [int.from_bytes(size, "little") for size in header.group(2, 3) if size]
        return _array(content, header.end(), "<f4" if header[1] == b"F" else "<f8", *[*sizes, 1][:2])
    if header := _COMPRESSED.match(content, offset):
        with np.errstate(all="ignore"):  # An infinity is named on import.
            return _expanded(content, header)
    if text := _TEXT.match(content, offset):
        rows = [row for line in text[1].splitlines() if (row := line.split())]
        values = np.array(rows if re.search(rb"[\r\n]", text[1]) else text[1].split(), np.float64)
        return values[:, None] if values.ndim == 1 else values, text.end()
    raise ValueError("not a matrix")


def encode_matrix(values: np.ndarray) -> bytes:
    """A binary matrix of single precision. Kaldi takes one of no rows only if it has no columns."""
    rows, columns = values.shape if len(values) else (0, 0)
    return b"\0BFM " + struct.pack("<bibi", 4, rows, 4, columns) + values.astype("<f4").tobytes()


def _expanded(content: Content, header: re.Match[bytes]) -> tuple[np.ndarray, int]:
    """CM2 and CM3 divide the matrix's range evenly, in two bytes or one. CM has a scale of three slopes a column."""
    least, extent, rows, columns = struct.unpack("<ffII", header[2])
    if not columns:  # Kaldi writes four more bytes of header for an empty matrix.
        return np.empty((0, 0)), header.end() + 4 * (content[header.end() : header.end() + 4] == bytes(4))
    if header[1]:
        codes, end = _array(content, header.end(), "<u2" if header[1] == b"2" else "u1", rows, columns)
        return least + extent / np.iinfo(codes.dtype).max * codes, end
    quartiles, end = _array(content, header.end(), "<u2", columns, len(_KNOTS))
    codes, end = _array(content, end, "u1", columns, rows)
    levels = least + extent / 65535 * quartiles
    return np.column_stack([np.interp(own, _KNOTS, scale) for own, scale in zip(codes, levels, strict=True)]), end


def _array(content: Content, offset: int, dtype: str, rows: int, columns: int) -> tuple[np.ndarray, int]:
    end = offset + rows * columns * np.dtype(dtype).itemsize
    if end > len(content) or (rows and not columns):
        raise ValueError("cut short")
    return np.frombuffer(content[offset:end], dtype).reshape(rows, columns), end
