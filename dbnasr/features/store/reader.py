"""Reading the features that are stored under a data directory."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.conversion import converted
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.features import Features
from dbnasr.features.front_end import plain
from dbnasr.features.mending import mended
from dbnasr.features.store.freshness import changed_audio, other_inputs
from dbnasr.features.store.index import FOLDER, StoredStream, StoreIndex, read_index
from dbnasr.support.errors import UserError, some


class _MappedFeatures(Features):
    """Features that pickle as their directory. A worker maps the store itself, so frames never cross the network."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.directory is None:
            return super().__reduce_ex__(protocol)
        arguments = self.directory.resolve(), self.digests, self.conversions
        attributes = {"outliers": self.outliers}
        return reopen_features, arguments, attributes


def load_features(directory: DataDir | Path | str, model: Path | None = None) -> Features:
    """Map a data directory's streams. They are refused if cut, altered or out of date; the audio may be gone.

    If there are none, the message says how to make those of `model`.
    """
    data = directory if isinstance(directory, DataDir) else read_data_dir(directory)
    index, streams = _map_store(data, model)
    _check_current(index, data)
    features = _features(index, streams, data)
    if index.source and isinstance(index.source.silent, dict):
        return replace(features, silent=index.source.silent)
    return mended(features)


def _map_store(data: DataDir, model: Path | None) -> tuple[StoreIndex, dict[str, np.ndarray]]:
    """The index and its streams. If a writer replaces the files in the meantime, the new ones are taken."""
    folder = data.path / FOLDER
    while True:
        index = read_index(folder)
        if index is None:
            raise _no_features(data, model)
        frames = sum(index.frames)
        try:
            return index, {name: _mapped(folder, name, stored, frames) for name, stored in index.streams.items()}
        except (UserError, FileNotFoundError):
            if read_index(folder) == index:
                raise


def _no_features(data: DataDir, model: Path | None) -> UserError:
    remedy = f"Make them with: dbnasr feat-extract {model or 'FRONT_END'} {data.path}"
    if not model:
        remedy += ", where FRONT_END is a YAML file, a bundled name such as mfcc, or a model"
    return UserError("has no features", remedy, data.path)


def _features(index: StoreIndex, streams: dict[str, np.ndarray], data: DataDir) -> Features:
    front_end = index.front_end()
    return _MappedFeatures(
        utterances=index.utterances,
        offsets=np.cumsum([0, *index.frames], dtype=np.int64),
        streams=streams,
        frame_shift=index.frame_shift,
        window=index.window,
        settings={name: stored.settings for name, stored in index.streams.items()},
        digests={name: stored.digest for name, stored in index.streams.items()},
        directory=data.path,
        front_end=plain(front_end) if front_end else None,
        speakers=data.speakers,
        typical={name: stored.typical for name, stored in index.streams.items() if isinstance(stored.typical, tuple)},
        short_speakers={
            name: stored.short_speakers
            for name, stored in index.streams.items()
            if isinstance(stored.short_speakers, dict)
        },
    )


def reopen_features(directory: Path, digests: dict[str, str], conversions: dict[str, dict[str, Any]]) -> Features:
    """On a cluster's worker: the same features that the command has."""
    try:
        features = converted(load_features(directory), conversions)
    except UserError as error:
        remedy = "Workers must see the data under the same path, and it must not change during a run."
        raise UserError(f"on a worker: {error.problem}", remedy, error.path, error.line) from None
    if any(features.digests.get(name) != digest for name, digest in digests.items()):
        raise UserError("its features were changed during the run", "Run the command again.", directory)
    return features


def _mapped(folder: Path, name: str, stored: StoredStream, frames: int) -> np.ndarray:
    if not stored.is_whole(folder, frames):
        remedy = f"Make it again with `dbnasr {'import-features' if stored.imported else 'feat-extract'}`."
        raise UserError(f"the stream '{name}' is missing, cut or altered", remedy, folder / stored.file)
    # A plain array slices several times faster than a memmap.
    return np.asarray(np.memmap(folder / stored.file, stored.dtype, "r", shape=(frames, stored.columns)))


def _check_current(index: StoreIndex, data: DataDir) -> None:
    """Refuse a store that no longer belongs to its data directory."""
    reason = _changed_speech(index, data)
    command = "import-features" if reason and not index.source else "feat-extract"
    reason = reason or _changed_inputs(index, data)
    if reason:
        remedy = f"Run `dbnasr {command}` on {data.path} again."
        raise UserError(f"is out of date: {reason}", remedy, data.path / FOLDER)


def _changed_speech(index: StoreIndex, data: DataDir) -> str | None:
    """How the utterances or their audio have changed, if they have."""
    added = sorted(set(data.speakers) - set(index.utterances))
    if added:
        return f"it lacks {len(added)} utterance(s): {some(added, 3)}"
    removed = sorted(set(index.utterances) - set(data.speakers))
    if removed:
        return f"{len(removed)} of its utterance(s) are no longer listed: {some(removed, 3)}"
    changed = changed_audio(index.source, data) if index.source else None
    if changed:
        return f"the audio of '{changed}' has changed"
    return None


def _changed_inputs(index: StoreIndex, data: DataDir) -> str | None:
    """Which stream's speakers, labels or own files have changed, if any."""
    for name, stream in index.computed().items():
        if other_inputs(stream, data) == index.streams[name].own_inputs:
            continue
        if isinstance(stream, LabelStream):
            return f"the labels in {stream.file}, which the stream '{name}' holds, have changed"
        return f"the speakers or the files that '{name}' depends on have changed"
    return None
