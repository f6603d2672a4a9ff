"""A user's own measurements as a stream: a `.npy` or text file for each utterance, at its own frame rate."""

import re
import tokenize
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from dbnasr.features.extractors.framing import FrameGrid, Signal, interpolate
from dbnasr.features.extractors.stream import SettingError, Stream
from dbnasr.support.errors import UserError
from dbnasr.support.python_parser import PARSER_LOCK
from dbnasr.support.text import read_lines

MAX_COLUMNS = 8191  # as many as an HTK parameter file holds
_SLACK = 0.1  # seconds by which a file may end before or after its audio
_MISSING = {"", "na", "n/a", "#n/a"}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!


class External(Stream, frozen=True, kw_only=True, tag="file"):
    """Row k of a file belongs to the time `start_ms + k / frame_rate` or, without a rate, to frame k."""

    path: str
    frame_rate: Annotated[float, Meta(ge=1e-3, le=1e6)] | None = None
    start_ms: float = 0.0
    interpolate: Literal["linear", "nearest"] = "linear"

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if "{id}" not in self.path:
            remedy = 'Write it in quotes, such as "ema/{id}.npy".'
            raise SettingError("path", "the path has no {id} to stand for the utterance", remedy)

    def files(self, utterance: str, directory: Path) -> list[Path]:
        return [directory / self.path.replace("{id}", utterance)]

    def compute(self, signal: Signal) -> np.ndarray:
        [path] = self.files(signal.utterance, signal.directory)
        rows = read_matrix(path)
        if self.frame_rate is None:
            if len(rows) != signal.count:
                problem = f"has {len(rows)} rows, but the audio has {signal.count} frames"
                raise UserError(problem, "Give the stream its `frame_rate`, in rows a second.", path)
            return rows
        duration = len(signal.samples) / signal.grid.sample_rate
        start = self.start_ms / 1000
        end = start + len(rows) / self.frame_rate
        if abs(end - duration) > _SLACK + 2 / self.frame_rate:
            problem = f"ends at {end:.2f} s at {self.frame_rate:g} rows a second, but the audio at {duration:.2f} s"
            raise UserError(problem, "Check `frame_rate` and `start_ms`; fill unmeasured rows with nan.", path)
        positions = (signal.times - start) * self.frame_rate
        if self.interpolate == "nearest":
            positions = np.floor(positions.round(6) + 0.5)
        return interpolate(rows, positions)


def read_matrix(path: Path) -> np.ndarray:
    """float32 [rows, columns] from a `.npy` file or a table of numbers."""
    values = _read_npy(path) if path.suffix.lower() == ".npy" else _read_table(path)
    if not values.size:
        raise UserError("holds no numbers", "Give a row for each instant.", path)
    return checked_matrix(values[:, None] if values.ndim == 1 else values, path)


def checked_matrix(values: np.ndarray, source: Path | str) -> np.ndarray:
    """`values` as float32 [rows, columns] with no infinity."""
    if values.ndim != 2 or values.shape[1] > MAX_COLUMNS or values.dtype.kind not in "biuf":
        remedy = f"Give real numbers as [rows, columns], with at most {MAX_COLUMNS} columns."
        raise UserError(f"holds {values.dtype} values in the shape {list(values.shape)}", remedy, source)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(values, np.float32)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0] + 1
        problem = f"holds an infinity in row {row}, column {column}"
        raise UserError(problem, "Floor the value, or write NaN to hide that frame.", source)
    return values


def _read_npy(path: Path) -> np.ndarray:
    try:  # Mapping checks the header's shape against the file's size, and loads no pickle.
        with PARSER_LOCK:
            return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise UserError(f"cannot be read ({error.strerror})", "Check the stream's `path`.", path) from None
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError):
        raise UserError("is not a whole .npy file of numbers", "Write it with numpy.save.", path) from None


def _read_table(path: Path) -> np.ndarray:
    lines = [(number, _fields(line)) for number, line in read_lines(path) if not _COMMENT.match(line)]
    rows = [[_number(field) for field in fields] for _, fields in lines]
    heading = _heading_length(rows)
    lines = lines[heading:]
    rows = rows[heading:]
    for (number, fields), row in zip(lines, rows, strict=True):
        if None in row:
            problem = f"'{fields[row.index(None)][:40]}' is not a number"
            raise UserError(problem, "Write nan where a value is missing.", path, number)
        if len(row) != len(rows[0]):
            problem = f"has {len(row)} columns, but the first row has {len(rows[0])}"
            raise UserError(problem, "Write nan where a value is missing, and decimals with a point.", path, number)
    # A separator that ends every line starts no column: one of NaN would hide every frame.
    if not any(fields[-1] for _, fields in lines):
        rows = [row[:-1] for row in rows]
    return np.array(rows, np.float64)


def _heading_length(rows: list[list[float | None]]) -> int:
    """A heading ends with a line of names alone, so a first row with a mistake in it is not taken for one."""
    length = 0
    for count, row in enumerate(rows, 1):
        if None not in row:
            break
        if all(value is None or np.isnan(value) for value in row):
            length = count
    return length


def _fields(line: str) -> list[str]:
    """Beside semicolons or tabs, a comma is a decimal mark."""
    if ";" in line:
        fields = line.split(";")
    elif "," in line and "\t" not in line:
        fields = line.split(",")
    else:
        fields = line.split()
    return [field.strip(' \t"') for field in fields]


def _number(field: str) -> float | None:
    """NaN for a missing value, and None for what is no number."""
    try:
        return np.nan if field.lower() in _MISSING else float(field.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
