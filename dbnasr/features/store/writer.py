"""Changing a feature store. New streams go to new files, so the old store is whole until the index is replaced."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np

from dbnasr.data.datadir import DataDir
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.normalisation import Moments, Normaliser, Typical, short_speakers, typical_of
from dbnasr.features.silence import Runs
from dbnasr.features.store.index import FOLDER, INDEX, Index, StoredStream, read_index, write_index
from dbnasr.support.atomic import locked, write_error
from dbnasr.support.digest import file_digest
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.versioned import DamagedFile

log = logging.getLogger(__name__)

_OURS = re.compile(r"[0-9a-f]{32}\.(f16|f32|partial)")
_BLOCK = 1 << 22  # bytes converted at a time


class Draft:
    """A stream being written, an utterance at a time."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name, self.file = name, file
        self.columns = 0
        self.frames: list[int] = []  # by utterance
        self.typical: Typical | msgspec.UnsetType = msgspec.UNSET
        self.short_speakers: dict[str, Moments] | msgspec.UnsetType = msgspec.UNSET

    def append(self, utterance: str, values: np.ndarray) -> None:
        if len(values):
            if not self.columns:
                self.columns = values.shape[1]
                for frames in self.frames:
                    self._write_hidden(frames)
            if values.shape[1] != self.columns or not self.columns:
                problem = f"'{self.name}' has {values.shape[1]} columns in '{utterance}', and {self.columns} before it"
                raise UserError(problem, "Give every utterance the same columns.")
            self.file.write(np.ascontiguousarray(values, "<f4").data)
        self.frames.append(len(values))

    def append_hidden(self, frames: int) -> None:
        """An utterance of NaN. While the number of columns is unknown, `append` is left to write it."""
        self._write_hidden(frames)
        self.frames.append(frames)

    def _write_hidden(self, frames: int) -> None:
        self.file.write(np.full(frames * self.columns, np.nan, "<f4").data)

    def normalise_speakers(self, stream: Stream, speakers: Mapping[str, str], silent: Sequence[Runs]) -> None:
        """In place, reading each speaker's utterances once for their moments and once to change them."""
        starts = np.cumsum([0, *self.frames]) * 4 * self.columns
        groups = defaultdict(list)
        for index, speaker in enumerate(speakers.values()):
            groups[speaker].append(index)

        def read(index: int) -> np.ndarray:
            self.file.seek(starts[index])
            return np.frombuffer(self.file.read(starts[index + 1] - starts[index]), "<f4").reshape(-1, self.columns)

        normalisers = [Normaliser.of_sound(stream, ((read(at), silent[at]) for at in own)) for own in groups.values()]
        self.typical = typical_of(normalisers, [sum(self.frames[index] for index in own) for own in groups.values()])
        by_speaker = dict(zip(groups, normalisers, strict=True))
        self.short_speakers = short_speakers((name, by_speaker[speaker]) for name, speaker in speakers.items())
        for group, normaliser in zip(groups.values(), normalisers, strict=True):
            for index in group:
                values = normaliser(read(index))
                self.file.seek(starts[index])
                self.file.write(values.astype("<f4", copy=False).tobytes())

    def finish(self, settings: dict[str, Any], inputs: str = "", compact: bool = False) -> StoredStream:
        """Give the file its lasting name. If `compact`, it is in half precision, unless a value is too large."""
        halved = compact and all(np.abs(block).max() <= np.finfo(np.float16).max for _, block in self._blocks())
        if halved:
            for start, block in self._blocks():  # In place: writing stays behind reading.
                self.file.seek(start // 2)
                self.file.write(block.astype("<f2").data)
            self.file.truncate(2 * sum(self.frames) * self.columns)
        self.file.flush()
        os.fsync(self.file.fileno())
        path = Path(self.file.name)
        stored = StoredStream(settings, self.columns, file_digest(path), 0, inputs, self.typical)
        stored.short_speakers = self.short_speakers
        stored.bits = 16 if halved else msgspec.UNSET
        stored.modified = path.replace(path.with_name(stored.file)).stat().st_mtime_ns
        return stored

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """The float32 values, a block at a time, each with its place in the file."""
        for start in range(0, 4 * sum(self.frames) * self.columns, _BLOCK):
            self.file.seek(start)
            yield start, np.frombuffer(self.file.read(_BLOCK), "<f4")


class Writer:
    """The only writer of a store, for as long as `open_store` lasts."""

    def __init__(self, data: DataDir, files: ExitStack) -> None:
        self.folder, self._files = data.path / FOLDER, files
        self.utterances = list(data.speakers)
        try:
            self.index = read_index(self.folder)
        except DamagedFile as error:
            log.warning("%s %s: the store is started afresh", error.path, error.problem)
            self.index = None

    def draft(self, name: str) -> Draft:
        return Draft(name, self._files.enter_context(open(partial_path(self.folder), "x+b")))

    def check_utterances(self, kept: Sequence[str]) -> None:
        """Refuse to keep streams of other utterances than the data directory now has."""
        if kept and self.index and self.index.utterances != self.utterances:
            problem = f"holds {some(kept)} for other utterances than the data directory now has"
            raise UserError(problem, "Delete this folder, and make each stream again.", self.folder)

    def check_frames(self, kept: Sequence[str], draft: Draft, frame_shift: float) -> None:
        """Refuse a new stream that is not on the grid of those that stay."""
        if not kept or not self.index:
            return
        remedy = "A directory's streams share one frame grid: use the same window and shift, or another directory."
        # Another program may call 66 samples at 8 kHz 8.3 ms.
        if abs(frame_shift / self.index.frame_shift - 1) > 0.02:
            new, old = 1000 * frame_shift, 1000 * self.index.frame_shift
            problem = f"'{draft.name}' has a frame every {new:g} ms, but '{kept[0]}' every {old:g} ms"
            raise UserError(problem, remedy, self.folder)
        for utterance, new, old in zip(self.utterances, draft.frames, self.index.frames, strict=True):
            if new != old:
                problem = f"streams of unequal length: '{utterance}' has {new} frames of '{draft.name}'"
                raise UserError(f"{problem}, but {old} of '{kept[0]}'", remedy, self.folder)

    def commit(self, index: Index) -> None:
        for stored in index.streams.values():  # A file that was copied, or written again, is whole under a new time.
            if stored.is_whole(self.folder, sum(index.frames)):
                stored.modified = (self.folder / stored.file).stat().st_mtime_ns
        write_index(self.folder, index)
        self.index = index

    def report(self, drafts: Sequence[Draft]) -> None:
        """Say what the store holds, and which streams were made just now."""
        made = ", ".join(f"{draft.name} [{draft.columns}]" for draft in drafts) or "up to date"
        size = f"{len(self.utterances):,} utterances, {sum(self.index.frames if self.index else []):,} frames"
        log.info("%s: %s: %s", self.folder.parent, size, made)

    def tidy(self) -> None:
        """Remove the files that the index on disk does not name: old streams, and what a killed run left."""
        with suppress(OSError, UserError):
            index = read_index(self.folder)
            needed = {stored.file for stored in index.streams.values()} if index else set()
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name) and path.name not in needed:
                    path.unlink()


@contextmanager
def open_store(data: DataDir) -> Iterator[Writer]:
    """Wait for any other writer. Whatever the block does not commit is undone."""
    with locked(data.path / FOLDER):
        check_outputs([data.path / FOLDER / INDEX], kind=Kind.INTERNAL)
        writer = Writer(data, files := ExitStack())
        writer.tidy()
        try:
            with files:
                yield writer
        except OSError as error:
            raise write_error(error, writer.folder) from None
        finally:
            writer.tidy()


def partial_path(folder: Path) -> Path:
    """A new name for an unfinished file, which `Writer.tidy` removes if it is left behind."""
    return folder / f"{os.urandom(16).hex()}.partial"


def with_way_out(error: UserError) -> UserError:
    """The error of one utterance's file, with the flag that would pass over it."""
    remedy = f"{error.remedy} To go on without such files, add --skip-unreadable."
    return UserError(error.problem, remedy, error.path, error.line)


def warn_of_skipped(data: DataDir, faults: Sequence[str]) -> None:
    if faults:
        log.warning("%s: skipped %d unreadable utterance(s): %s", data.path, len(faults), some(faults, 5))
