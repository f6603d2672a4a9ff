"""Storing features that another program made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnasr.data.datadir import DataDir
from dbnasr.features.store.index import IMPORTED, Index
from dbnasr.features.store.writer import open_store, warn_of_skipped, with_way_out
from dbnasr.support.errors import UserError
from dbnasr.support.progress import progress

_FRAME_SHIFT, _WINDOW = 0.01, 0.025  # seconds, where neither the files nor the store say


class Matrix(NamedTuple):
    """One utterance's features."""

    values: np.ndarray  # float32 [frames, columns]
    frame_shift: float | None  # seconds
    kind: str  # in HTK's notation


def store_imported(data: DataDir, name: str, read: Callable[[str], Matrix], skip_unreadable: bool = False) -> None:
    """Store `read(id)` of each utterance as the stream `name`. It must fit the grid of the streams already there."""
    with open_store(data) as writer:
        old = writer.index
        kept = {key: stored for key, stored in old.streams.items() if key != name} if old else {}
        writer.check_utterances(list(kept))
        beside = old if kept else None
        draft, first, faults = writer.draft(name), None, []
        for position, utterance in enumerate(progress(writer.utterances, "features")):
            try:
                matrix = read(utterance)
            except UserError as error:
                if not skip_unreadable:
                    raise with_way_out(error) from None
                faults.append(f"{error.path} {error.problem}")
                draft.append_hidden(beside.frames[position] if beside else 0)
                continue
            first = first or matrix
            if (matrix.kind, matrix.frame_shift) != (first.kind, first.frame_shift):
                problem = f"'{utterance}' is {_described(matrix)}, but those before it are {_described(first)}"
                raise UserError(problem, "Make all the features with one configuration.", data.path)
            draft.append(utterance, matrix.values)
        warn_of_skipped(data, faults)
        if not first or not draft.columns:
            raise UserError("would have no frames", "Check the files of features.", data.path)
        frame_shift = first.frame_shift or (beside.frame_shift if beside else _FRAME_SHIFT)
        writer.check_frames(list(kept), draft, frame_shift)
        settings = {"type": IMPORTED, "kind": first.kind, "columns": draft.columns, "frame_shift": frame_shift}
        index = Index(
            frame_shift=beside.frame_shift if beside else frame_shift,
            window=beside.window if beside else _WINDOW,
            streams=kept | {name: draft.finish(settings)},
            utterances=writer.utterances,
            frames=draft.frames,
            source=beside.source if beside and not all(stored.imported for stored in kept.values()) else None,
        )
        writer.commit(index)
        writer.report([draft])


def _described(matrix: Matrix) -> str:
    return f"{matrix.kind} every {1000 * (matrix.frame_shift or _FRAME_SHIFT):g} ms"
