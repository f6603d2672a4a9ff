"""One of Kaldi's matrices or vectors as bytes: binary, compressed or text."""

import mmap
import re
import struct

import numpy as np

FileBytes = bytes | mmap.mmap

_PLAIN = re.compile(rb"\0B([FD])(?:M \x04(.{4})|V )\x04(.{4})", re.DOTALL)  # Each size follows its own width, 4.
_COMPRESSED = re.compile(rb"\0BCM([23]?) (.{16})", re.DOTALL)
_TEXT = re.compile(rb"\s*\[([^\]]*)\]")
_EMPTY_PADDING = bytes(4)  # Kaldi writes this after the header of an empty compressed matrix.
_KNOTS = (0, 64, 192, 255)  # the bytes that stand for a column's least value, its quartiles and its greatest


def decode_matrix(content: FileBytes, offset: int) -> tuple[np.ndarray, int]:
    """The matrix at `offset`, a vector being one column, and the offset after it. ValueError if there is none."""
    header = _PLAIN.match(content, offset)
    if header:
        return _decode_plain(content, header)
    header = _COMPRESSED.match(content, offset)
    if header:
        with np.errstate(all="ignore"):  # An infinity is named on import.
            return _decode_compressed(content, header)
    text = _TEXT.match(content, offset)
    if text:
        return _decode_text(text[1]), text.end()
    raise ValueError("not a matrix")


def encode_matrix(values: np.ndarray) -> bytes:
    """A binary matrix of single precision. Kaldi takes one of no rows only if it has no columns."""
    rows, columns = values.shape if len(values) else (0, 0)
    return b"\0BFM " + struct.pack("<bibi", 4, rows, 4, columns) + values.astype("<f4").tobytes()


def _decode_plain(content: FileBytes, header: re.Match[bytes]) -> tuple[np.ndarray, int]:
    precision, row_count, last_size = header.groups()
    dtype = "<f4" if precision == b"F" else "<f8"
    size = int.from_bytes(last_size, "little")
    if row_count is None:  # a vector
        return _array(content, header.end(), dtype, size, 1)
    return _array(content, header.end(), dtype, int.from_bytes(row_count, "little"), size)


def _decode_compressed(content: FileBytes, header: re.Match[bytes]) -> tuple[np.ndarray, int]:
    """CM2 and CM3 divide the matrix's range evenly, in two bytes or one. CM has a scale of three slopes a column."""
    method = header[1]
    minimum, extent, rows, columns = struct.unpack("<ffII", header[2])
    start = header.end()
    if not columns:
        padded_end = start + len(_EMPTY_PADDING)
        is_padded = content[start:padded_end] == _EMPTY_PADDING
        return np.empty((0, 0)), padded_end if is_padded else start
    if method:
        codes, end = _array(content, start, "<u2" if method == b"2" else "u1", rows, columns)
        return minimum + extent / np.iinfo(codes.dtype).max * codes, end
    quartile_codes, end = _array(content, start, "<u2", columns, len(_KNOTS))
    codes, end = _array(content, end, "u1", columns, rows)
    quartiles = minimum + extent / np.iinfo(np.uint16).max * quartile_codes  # [columns, knots]
    return np.column_stack([np.interp(codes[column], _KNOTS, quartiles[column]) for column in range(columns)]), end


def _decode_text(body: bytes) -> np.ndarray:
    """What stands between the square brackets. Without a line break it is a vector."""
    if re.search(rb"[\r\n]", body):
        values = np.array([line.split() for line in body.splitlines() if line.strip()], np.float64)
    else:
        values = np.array(body.split(), np.float64)
    return values[:, None] if values.ndim == 1 else values


def _array(content: FileBytes, offset: int, dtype: str, rows: int, columns: int) -> tuple[np.ndarray, int]:
    end = offset + rows * columns * np.dtype(dtype).itemsize
    if end > len(content) or (rows and not columns):
        raise ValueError("cut short")
    return np.frombuffer(content[offset:end], dtype).reshape(rows, columns), end
