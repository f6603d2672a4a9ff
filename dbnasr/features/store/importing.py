"""Storing features that another program made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnasr.data.datadir import DataDir
from dbnasr.features.store.index import IMPORTED, StoreIndex
from dbnasr.features.store.writer import Draft, open_store, warn_of_skipped, with_skip_hint
from dbnasr.support.errors import UserError
from dbnasr.support.progress import progress

# In seconds, where neither the files nor the store say.
_FRAME_SHIFT = 0.01
_WINDOW = 0.025


class Matrix(NamedTuple):
    """One utterance's features."""

    values: np.ndarray  # float32 [frames, columns]
    frame_shift: float | None  # seconds
    kind: str  # in HTK's notation


def store_imported(data: DataDir, name: str, read: Callable[[str], Matrix], skip_unreadable: bool = False) -> None:
    """Store `read(id)` of each utterance as the stream `name`. It must fit the grid of the streams already there."""
    with open_store(data) as writer:
        kept = dict(writer.index.streams) if writer.index else {}
        kept.pop(name, None)
        writer.check_utterances(list(kept))
        old = writer.index if kept else None  # The new stream must be on its grid.

        draft = writer.draft(name)
        lengths = old.frames if old else [0] * len(writer.utterances)
        first = _fill(draft, data, read, skip_unreadable, lengths)
        frame_shift = first.frame_shift or (old.frame_shift if old else _FRAME_SHIFT)
        writer.check_frames(list(kept), draft, frame_shift)

        settings = {"type": IMPORTED, "kind": first.kind, "columns": draft.columns, "frame_shift": frame_shift}
        keeps_computed = not all(stored.imported for stored in kept.values())
        index = StoreIndex(
            frame_shift=old.frame_shift if old else frame_shift,
            window=old.window if old else _WINDOW,
            streams=kept | {name: draft.finish(settings)},
            utterances=writer.utterances,
            frames=draft.frames,
            source=old.source if old and keeps_computed else None,
        )
        writer.commit(index)
        writer.report([draft])


def _fill(
    draft: Draft, data: DataDir, read: Callable[[str], Matrix], skip_unreadable: bool, hidden_lengths: list[int]
) -> Matrix:
    """Append every utterance, and return the first that was read. One that is skipped gets so many frames of NaN."""
    first = None
    faults = []
    for utterance, hidden_length in zip(progress(list(data.speakers), "features"), hidden_lengths, strict=True):
        try:
            matrix = read(utterance)
        except UserError as error:
            if not skip_unreadable:
                raise with_skip_hint(error) from None
            faults.append(f"{error.path} {error.problem}")
            draft.append_hidden(hidden_length)
            continue
        if first is None:
            first = matrix
        if matrix.kind != first.kind or matrix.frame_shift != first.frame_shift:
            problem = f"'{utterance}' is {_described(matrix)}, but those before it are {_described(first)}"
            raise UserError(problem, "Make all the features with one configuration.", data.path)
        draft.append(utterance, matrix.values)
    warn_of_skipped(data, faults)
    if first is None or not draft.columns:
        raise UserError("would have no frames", "Check the files of features.", data.path)
    return first


def _described(matrix: Matrix) -> str:
    return f"{matrix.kind} every {1000 * (matrix.frame_shift or _FRAME_SHIFT):g} ms"
