"""Keeps a value in about half the memory, for the graphs of a large corpus. Nothing here touches a file."""

import io
import pickle
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Packed(Generic[T]):
    """A value as bytes: without Python's objects, and with each array of integers as narrow as its values allow."""

    def __init__(self, value: T) -> None:
        file = io.BytesIO()
        _NarrowingPickler(file).dump(value)
        self.content = file.getvalue()

    def unpack(self) -> T:
        """A new copy."""
        value: T = pickle.loads(self.content)
        return value


class _NarrowingPickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, np.ndarray) and item.dtype.kind == "i":
            for narrower in np.dtype(np.int16), np.dtype(np.int32):
                if narrower.itemsize < item.itemsize and np.array_equal(item.astype(narrower), item):
                    return np.ndarray.astype, (item.astype(narrower), item.dtype)
        return NotImplemented
