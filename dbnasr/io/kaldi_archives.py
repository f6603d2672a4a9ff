"""Kaldi's archives of matrices (ark) and the lists that point into them (scp)."""

import mmap
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from dbnasr.io.htk_features import locate
from dbnasr.io.kaldi_matrix import FileBytes, decode_matrix, encode_matrix
from dbnasr.support.atomic import atomic_file, write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import GZIP_MAGIC, composed, read_bytes, read_lines, split_first

_KEY = re.compile(rb"(?:\xef\xbb\xbf)?\s*(\S{1,4096})[ \t]")
_END = re.compile(rb"\s*\Z")
_RANGE = r"(?:(\d{1,10}):(\d{1,10})|:)?"
_TARGET = re.compile(rf"(.+?)(?::(\d{{1,18}}))?(?:\[{_RANGE}(?:,{_RANGE})?\])?")
_SPARE_ROWS = 3  # Kaldi lets a range pass the last row by this many, since segments' times are rounded.


@dataclass
class ArkEntry:
    """The matrix at a byte offset of a file, or some of its rows and columns."""

    path: Path
    offset: int
    part: tuple[slice, ...] = ()  # rows and columns, or nothing for the whole

    def read(self) -> np.ndarray:
        with _opened(self.path) as ark:
            values, _ = _matrix(ark, self.offset, self.path)
        if self.part:
            rows, columns = self.part
            self._check_range(rows, "row", values.shape[0], _SPARE_ROWS)
            self._check_range(columns, "column", values.shape[1], 0)
        return values[self.part]

    def _check_range(self, span: slice, axis: str, size: int, spare: int) -> None:
        if span == slice(None):
            return
        if span.start >= min(size, span.stop) or span.stop > size + spare:
            problem = f"its matrix at byte {self.offset} has {size} {axis}s, so no [{span.start}:{span.stop - 1}]"
            raise UserError(problem, f"In the scp, give the first and the last {axis}, counted from 0.", self.path)


def read_ark(path: Path) -> dict[str, ArkEntry]:
    """Where each matrix of a binary or text archive is."""
    entries: dict[str, ArkEntry] = {}
    offset = 0
    with _opened(path) as ark:
        while not _END.match(ark, offset):
            match = _KEY.match(ark, offset)
            if not match:
                raise _damaged(path, offset)
            key = composed(match[1].decode(errors="replace"))
            if key in entries:
                raise UserError(f"holds '{key}' twice", "Keep one matrix for each utterance.", path)
            entries[key] = ArkEntry(path, match.end())
            _, offset = _matrix(ark, match.end(), path)
    return entries


def read_scp(path: Path) -> dict[str, ArkEntry]:
    """Lines of `id file:offset`, optionally with `[first:last]` rows or `[first:last,first:last]` rows and columns."""
    entries: dict[str, ArkEntry] = {}
    for number, line in read_lines(path, compose=False):
        key, target = split_first(line)
        match = _TARGET.fullmatch(target)
        if not match:
            raise UserError(f"'{key}' has no file", "Write `id file.ark:offset`.", path, number)
        file, offset, first_row, last_row, first_column, last_column = match.groups()
        if file.startswith("|") or file.rstrip().endswith("|"):
            remedy = "Write the features to an archive first: copy-feats scp:feats.scp ark:feats.ark"
            raise UserError(f"'{key}' comes from a command, which is never run", remedy, path, number)
        if file.endswith("]") and not locate(file, path).exists():
            remedy = "Write [first:last] for rows, or [first:last,first:last] for rows and columns."
            raise UserError(f"'{key}' has a range that cannot be read", remedy, path, number)
        key = composed(key)
        if key in entries:
            raise UserError(f"'{key}' is listed twice", "Keep one line for each utterance.", path, number)
        part = (_inclusive_slice(first_row, last_row), _inclusive_slice(first_column, last_column))
        entries[key] = ArkEntry(locate(file, path), int(offset or 0), part)
    return entries


def _inclusive_slice(first: str | None, last: str | None) -> slice:
    return slice(int(first), int(last) + 1) if first and last else slice(None)


def write_ark(path: Path, matrices: Iterable[tuple[str, np.ndarray]]) -> None:
    """Write a binary archive and, beside it, its scp."""
    absolute = path.resolve()
    lines = []
    with atomic_file(path) as file:
        for key, values in matrices:
            file.write(f"{key} ".encode())
            lines.append(f"{key} {absolute}:{file.tell()}\n")
            file.write(encode_matrix(values))
    write_text(path.with_suffix(".scp"), "".join(lines))


@contextmanager
def _opened(path: Path) -> Iterator[FileBytes]:
    """Reading from a map takes no more memory than the file has bytes, whatever a header claims."""
    try:
        with open(path, "rb") as file:
            ark = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is empty")
        raise UserError(f"cannot be read ({reason})", "Give a whole Kaldi archive.", path) from None
    with ark:
        if ark[:2] == GZIP_MAGIC:
            yield _unzipped(path, path.stat().st_ctime_ns)
        else:
            yield ark


@lru_cache(1)
def _unzipped(path: Path, _change_time: int) -> bytes:
    """Kept for the archive's other matrices, until the file changes."""
    return read_bytes(path)


def _matrix(ark: FileBytes, offset: int, path: Path) -> tuple[np.ndarray, int]:
    try:
        return decode_matrix(ark, offset)
    except ValueError:
        raise _damaged(path, offset) from None


def _damaged(path: Path, offset: int) -> UserError:
    remedy = "Only Kaldi's own matrices and vectors of real numbers are read, never pickles: write it with copy-feats."
    return UserError(f"has no whole matrix at byte {offset}", remedy, path)
