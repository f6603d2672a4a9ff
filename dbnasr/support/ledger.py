"""A folder's ledger: the hidden file that lists what dbnasr wrote there.

After a header, each line is a JSON object with a file's name, its kind and the digests of its content. The last line
for a name holds. Lines are appended, so that thousands of outputs cost little, and they hold no path and no time, so
that the folder can be moved or copied.
"""

import fcntl
import json
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dbnasr.support.errors import UserError
from dbnasr.support.versioned import DamagedFile, JsonFormat

LEDGER = ".dbnasr-outputs"
FORMAT = JsonFormat("dbnasr-outputs", 1, "Move it away.")
SPARE_LINES = 100  # A ledger is compacted when it has this many lines more than twice its names.

_HEADER = json.dumps(FORMAT.header()).encode() + b"\n"
_cache_lock = threading.Lock()


class Written(NamedTuple):
    """What the ledger says of one name."""

    kind: str
    digests: tuple[str, ...]  # The new content comes first. A kill may have left what it was to replace.


class Ledger:
    """A ledger's content as far as this process has read it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._forget()

    def _forget(self) -> None:
        self.files: dict[str, Written] = {}
        self._inode = 0
        self._size = 0
        self._lines = 0
        self._last_line = b""

    def refresh(self) -> None:
        """Read the lines that were appended since the last call, or all if the file is another one now."""
        with _cache_lock:
            try:
                with open(self.path, "rb") as file:
                    self._read_new_lines(file)
            except (FileNotFoundError, NotADirectoryError):
                self._forget()

    def _read_new_lines(self, file: BinaryIO) -> None:
        inode = os.fstat(file.fileno()).st_ino
        file.seek(self._size - len(self._last_line))
        if inode != self._inode or file.read(len(self._last_line)) != self._last_line:
            self._forget()
            self._inode = inode
            file.seek(0)
        for line in file:
            if not line.endswith(b"\n"):  # It is being written, or a kill cut it.
                break
            if self._lines == 0:
                self._check_version(line)
            with suppress(ValueError, KeyError, TypeError, RecursionError):  # A damaged line vouches for nothing.
                fields = json.loads(line)
                self.files[fields["name"]] = Written(fields["kind"], tuple(fields["digests"]))
            self._size += len(line)
            self._lines += 1
            self._last_line = line

    def _check_version(self, header: bytes) -> None:
        with suppress(DamagedFile):
            FORMAT.decode(header, dict, self.path)

    def append(self, files: Mapping[str, Written]) -> None:
        """Record these files. The caller holds `lock_ledger`."""
        lines = [_line(name, written) for name, written in files.items() if self.files.get(name) != written]
        with open(self.path, "ab") as file:
            if file.tell() > self._size:
                file.write(b"\n")
            elif file.tell() == 0:
                file.write(_HEADER)
            file.write(b"".join(lines))
        self.refresh()

    def compact(self) -> None:
        """Drop outdated lines and vanished files, if they are many. This ends the caller's hold on `lock_ledger`."""
        if self._lines < 2 * len(self.files) + SPARE_LINES:
            return
        present = set(os.listdir(self.path.parent))
        lines = [_line(name, written) for name, written in self.files.items() if name in present]
        draft = self.path.with_name(f"{self.path.name}.compacted")
        with suppress(OSError):  # The long ledger serves as well.
            draft.unlink(missing_ok=True)
            with open(draft, "xb") as file:
                file.write(_HEADER + b"".join(lines))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)


def read_ledger(folder: Path) -> Ledger:
    """The ledger of a folder, which is empty if dbnasr has written nothing there."""
    ledger = _cached_ledger(_ledger_path(folder))
    try:
        ledger.refresh()
    except OSError as error:
        raise UserError(f"cannot be read ({error.strerror})", FORMAT.remedy, ledger.path) from None
    return ledger


@contextmanager
def lock_ledger(folder: Path) -> Iterator[Ledger]:
    """The ledger, with other threads and processes kept from recording and replacing files in its folder."""
    path = _ledger_path(folder)
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # Otherwise it was compacted during the wait.
                ledger = read_ledger(folder)
                yield ledger
                ledger.compact()
                return
        finally:
            os.close(descriptor)


def _ledger_path(folder: Path) -> Path:
    """In a folder that users share, one who may not append to the ledger has a ledger of their own."""
    path = folder / LEDGER
    if os.path.lexists(path) and (path.is_symlink() or not os.access(path, os.R_OK | os.W_OK)):
        return folder / f"{LEDGER}.{os.getuid()}"
    return path


@lru_cache(256)
def _cached_ledger(path: Path) -> Ledger:
    return Ledger(path)


def _line(name: str, written: Written) -> bytes:
    return json.dumps({"name": name, "kind": written.kind, "digests": written.digests}).encode() + b"\n"
