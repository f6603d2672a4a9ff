"""A file's bytes, and the parts into which they are divided."""

from mmap import mmap
from typing import NamedTuple

FileBytes = bytes | mmap


class FilePart(NamedTuple):
    """Bytes that libsndfile can open as a file."""

    content: bytes
    length: int | None = None  # samples, where libsndfile would decode more
