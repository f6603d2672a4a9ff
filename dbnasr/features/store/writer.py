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
from dbnasr.features.store.index import FOLDER, INDEX, StoredStream, StoreIndex, read_index, write_index
from dbnasr.support.atomic import locked, write_error
from dbnasr.support.digest import file_digest
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.versioned import DamagedFile

log = logging.getLogger(__name__)

_STREAM_FILE = re.compile(r"[0-9a-f]{32}\.(f16|f32|partial)")
_BLOCK = 1 << 22  # bytes converted at a time
_FLOAT32_BYTES = 4
_FLOAT16_BYTES = 2
_SHIFT_TOLERANCE = 0.02  # as a share. Another program may call 66 samples at 8 kHz 8.3 ms.


class Draft:
    """A stream being written, an utterance at a time."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name = name
        self.file = file
        self.columns = 0
        self.frames: list[int] = []  # by utterance
        self.typical: Typical | msgspec.UnsetType = msgspec.UNSET
        self.short_speakers: dict[str, Moments] | msgspec.UnsetType = msgspec.UNSET

    def append(self, utterance: str, values: np.ndarray) -> None:
        """Write an utterance's [frames, columns]."""
        if len(values):
            if not self.columns:  # The utterances so far, which are all hidden, have yet to be written.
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
        offsets = np.cumsum([0, *self.frames]) * _FLOAT32_BYTES * self.columns
        indices_by_speaker = defaultdict(list)
        for index, speaker in enumerate(speakers.values()):
            indices_by_speaker[speaker].append(index)

        def read(index: int) -> np.ndarray:
            self.file.seek(offsets[index])
            content = self.file.read(offsets[index + 1] - offsets[index])
            return np.frombuffer(content, "<f4").reshape(-1, self.columns)

        normalisers = {}
        frames_by_speaker = []
        for speaker, indices in indices_by_speaker.items():
            normalisers[speaker] = Normaliser.of_sound(stream, ((read(index), silent[index]) for index in indices))
            frames_by_speaker.append(sum(self.frames[index] for index in indices))
        self.typical = typical_of(list(normalisers.values()), frames_by_speaker)
        self.short_speakers = short_speakers(
            (utterance, normalisers[speaker]) for utterance, speaker in speakers.items()
        )

        for index, speaker in enumerate(speakers.values()):
            values = normalisers[speaker](read(index))
            self.file.seek(offsets[index])
            self.file.write(values.astype("<f4", copy=False).tobytes())

    def finish(self, settings: dict[str, Any], inputs: str = "", compact: bool = False) -> StoredStream:
        """Give the file its lasting name. If `compact`, it is in half precision, unless a value is too large."""
        is_halved = compact and self._fits_float16()
        if is_halved:
            self._convert_to_float16()
        self.file.flush()
        os.fsync(self.file.fileno())
        path = Path(self.file.name)
        stored = StoredStream(
            settings=settings,
            columns=self.columns,
            digest=file_digest(path),
            modified=0,
            inputs=inputs,
            typical=self.typical,
            bits=16 if is_halved else msgspec.UNSET,
            short_speakers=self.short_speakers,
        )
        give_lasting_name(path, stored)
        return stored

    def _fits_float16(self) -> bool:
        return all(np.abs(block).max() <= np.finfo(np.float16).max for _, block in self._blocks())

    def _convert_to_float16(self) -> None:
        """In place: writing stays behind reading."""
        for offset, block in self._blocks():
            self.file.seek(offset // _FLOAT32_BYTES * _FLOAT16_BYTES)
            self.file.write(block.astype("<f2").data)
        self.file.truncate(_FLOAT16_BYTES * sum(self.frames) * self.columns)

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """The float32 values, a block at a time, each with its offset in the file."""
        for offset in range(0, _FLOAT32_BYTES * sum(self.frames) * self.columns, _BLOCK):
            self.file.seek(offset)
            yield offset, np.frombuffer(self.file.read(_BLOCK), "<f4")


class StoreWriter:
    """The only writer of a store, for as long as `open_store` lasts."""

    def __init__(self, data: DataDir, files: ExitStack) -> None:
        self.folder = data.path / FOLDER
        self._files = files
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
        if abs(frame_shift / self.index.frame_shift - 1) > _SHIFT_TOLERANCE:
            new_ms = 1000 * frame_shift
            old_ms = 1000 * self.index.frame_shift
            problem = f"'{draft.name}' has a frame every {new_ms:g} ms, but '{kept[0]}' every {old_ms:g} ms"
            raise UserError(problem, remedy, self.folder)
        for utterance, new_frames, old_frames in zip(self.utterances, draft.frames, self.index.frames, strict=True):
            if new_frames != old_frames:
                problem = f"streams of unequal length: '{utterance}' has {new_frames} frames of '{draft.name}'"
                raise UserError(f"{problem}, but {old_frames} of '{kept[0]}'", remedy, self.folder)

    def holds(self, index: StoreIndex) -> bool:
        """Whether the store has this index already."""
        return self.index is not None and msgspec.structs.replace(self.index, checksum="") == index

    def commit(self, index: StoreIndex) -> None:
        for stored in index.streams.values():  # A file that was copied, or written again, is whole under a new time.
            if stored.is_whole(self.folder, sum(index.frames)):
                stored.modified = (self.folder / stored.file).stat().st_mtime_ns
        write_index(self.folder, index)
        self.index = index

    def report(self, drafts: Sequence[Draft]) -> None:
        """Say what the store holds, and which streams were made just now."""
        made = ", ".join(f"{draft.name} [{draft.columns}]" for draft in drafts) or "up to date"
        frames = sum(self.index.frames) if self.index else 0
        size = f"{len(self.utterances):,} utterances, {frames:,} frames"
        log.info("%s: %s: %s", self.folder.parent, size, made)

    def tidy(self) -> None:
        """Remove the files that the index on disk does not name: old streams, and what a killed run left."""
        with suppress(OSError, UserError):
            index = read_index(self.folder)
            needed = {stored.file for stored in index.streams.values()} if index else set()
            for path in self.folder.iterdir():
                if _STREAM_FILE.fullmatch(path.name) and path.name not in needed:
                    path.unlink()


@contextmanager
def open_store(data: DataDir) -> Iterator[StoreWriter]:
    """Wait for any other writer. Whatever the block does not commit is undone."""
    with locked(data.path / FOLDER):
        check_outputs([data.path / FOLDER / INDEX], kind=Kind.INTERNAL)
        files = ExitStack()
        writer = StoreWriter(data, files)
        writer.tidy()
        try:
            with files:
                yield writer
        except OSError as error:
            raise write_error(error, writer.folder) from None
        finally:
            writer.tidy()


def partial_path(folder: Path) -> Path:
    """A new name for an unfinished file, which `StoreWriter.tidy` removes if it is left behind."""
    return folder / f"{os.urandom(16).hex()}.partial"


def give_lasting_name(partial: Path, stored: StoredStream) -> None:
    """Rename a finished file after its content, and note its time in `stored`."""
    path = partial.replace(partial.with_name(stored.file))
    stored.modified = path.stat().st_mtime_ns


def with_skip_hint(error: UserError) -> UserError:
    """The error of one utterance's file, with the flag that would pass over it."""
    remedy = f"{error.remedy} To go on without such files, add --skip-unreadable."
    return UserError(error.problem, remedy, error.path, error.line)


def warn_of_skipped(data: DataDir, faults: Sequence[str]) -> None:
    if faults:
        log.warning("%s: skipped %d unreadable utterance(s): %s", data.path, len(faults), some(faults, 5))
