"""The writer of every output.

A file appears whole or not at all, whatever kills the process or fills the disk. It replaces only what the rule of
`support.outputs` allows, and is recorded in its folder's ledger.
"""

import fcntl
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dbnasr.support.digest import bytes_digest, file_digest
from dbnasr.support.errors import UserError
from dbnasr.support.ledger import LEDGER, Written, lock_ledger
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import is_stream, objection, recorded, refuse

log = logging.getLogger(__name__)

_DRAFT = re.compile(r"\..*\.[0-9a-f]{8}\.partial", re.DOTALL)
_NAMES_PER_WRITE = 100  # What the search for abandoned drafts may cost: a large folder is listed less often.
_writes_until_sweep: dict[Path, int] = {}


class _Pending(NamedTuple):
    """A write that `together` has put off."""

    path: Path
    kind: Kind
    content: bytes | None  # None deletes the file.


class _FileChange(NamedTuple):
    """A finished draft and the file that it is to replace. Without a draft, the file is to be deleted."""

    path: Path
    kind: Kind
    draft: Path | None
    digest: str | None


_pending: ContextVar[list[_Pending] | None] = ContextVar("pending", default=None)


@contextmanager
def atomic_file(path: Path | str, kind: Kind = Kind.RESULT, durable: bool = True) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` when the block ends without an error. Missing folders are made.

    Unless `durable`, the content is not flushed to the disk first, which is much quicker for many small files.
    """
    path = Path(path)
    with _reporting(path):
        if is_stream(path) or path.is_dir():  # Replacing the file behind a descriptor would lose what `>>` keeps.
            with open(path, "ab") as stream:
                yield stream
            return
        with _draft(path) as file:
            yield file
            _flush(file, durable)
            _commit([_FileChange(path, kind, Path(file.name), file_digest(file.name))])


@contextmanager
def unrecorded_file(path: Path) -> Iterator[BinaryIO]:
    """An atomic file outside the rule: in dbnasr's own cache, or a new file that is the user's from the start."""
    with _reporting(path), _draft(path) as file:
        yield file
        _flush(file)
        os.replace(file.name, path.resolve())


def write_bytes(path: Path | str, content: bytes, kind: Kind = Kind.RESULT, durable: bool = True) -> None:
    """Write a file atomically."""
    pending = _pending.get()
    if pending is not None and not is_stream(Path(path)):
        pending.append(_Pending(Path(path), kind, content))
        return
    with atomic_file(path, kind, durable) as file:
        file.write(content)


def write_text(path: Path | str, text: str, kind: Kind = Kind.RESULT) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode(), kind)


def remove(path: Path, kind: Kind = Kind.RESULT) -> None:
    """Delete an output, if it is there, by the same rule by which it would be replaced."""
    pending = _pending.get()
    if pending is not None:
        pending.append(_Pending(path, kind, None))
    elif path.is_file():
        with _reporting(path):
            _commit([_FileChange(path, kind, None, None)])


def remove_if_empty(folder: Path) -> None:
    """Delete a folder that holds nothing but its ledger and abandoned drafts."""
    with suppress(OSError):
        names = os.listdir(folder)
        if all(name == LEDGER or _DRAFT.fullmatch(name) for name in names):
            for name in names:
                (folder / name).unlink()
            folder.rmdir()


def move(source: Path, target: Path) -> None:
    """Rename a file. It stays dbnasr's or the user's, as it was."""
    refuse(_objections([_FileChange(target, Kind.RESULT, source, file_digest(source))]))
    written = recorded(source)
    with _reporting(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with lock_ledger(target.parent.resolve()) as ledger:
            if written:
                ledger.append({target.name: written})
            source.replace(target)


@contextmanager
def together() -> Iterator[None]:
    """Put off `write_text`, `write_bytes` and `remove` to the end of the block. If one is refused, none is done.

    Each folder's files are all written before the first replaces its old self. They are replaced in the order given.
    """
    if _pending.get() is not None:
        yield
        return
    pending: list[_Pending] = []
    token = _pending.set(pending)
    try:
        yield
    finally:
        _pending.reset(token)
    by_folder = defaultdict(list)
    changes = []
    for write in pending:
        if write.path.is_dir():
            raise UserError("is a folder", "Move it away, or write elsewhere.", write.path)
        by_folder[write.path.resolve().parent].append(write)
        digest = None if write.content is None else bytes_digest(write.content)
        changes.append(_FileChange(write.path, write.kind, None, digest))
    refuse(_objections(changes))
    for writes in by_folder.values():
        _write_in_one_folder(writes)


def write_error(error: OSError, path: Path | str) -> UserError:
    """The message for an output that could not be written."""
    remedy = "Free some space or choose another place; any earlier output is untouched."
    return UserError(f"cannot be written ({error.strerror or error})", remedy, path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and be its only writer; wait for a process that already is. A kill frees the lock."""
    with _reporting(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        if not _try_lock(descriptor):
            log.info("Waiting for another run that writes to %s", folder)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _write_in_one_folder(writes: list[_Pending]) -> None:
    with ExitStack() as drafts:
        changes = []
        for path, kind, content in writes:
            if content is not None:
                with _reporting(path):
                    file = drafts.enter_context(_draft(path))
                    file.write(content)
                    _flush(file)
                changes.append(_FileChange(path, kind, Path(file.name), bytes_digest(content)))
            elif path.is_file():
                changes.append(_FileChange(path, kind, None, None))
        if changes:
            with _reporting(changes[0].path):
                _commit(changes)


def _commit(changes: list[_FileChange]) -> None:
    """Check, record and carry out changes in one folder. The record comes first, so a kill leaves no unknown file."""
    with lock_ledger(changes[0].path.resolve().parent) as ledger:
        objections = _objections(changes)
        refuse(objections)
        not_ours = {path for path, _ in objections}
        entries: dict[str, Written] = {}
        for change in changes:
            name = change.path.resolve().name
            if name in entries:
                earlier = entries[name].digests
            elif change.path.is_file() and change.path not in not_ours:
                earlier = (file_digest(change.path),)
            else:
                earlier = ()
            digests = dict.fromkeys(filter(None, [change.digest, *earlier]))
            entries[name] = Written(change.kind.value, tuple(digests))
        ledger.append(entries)
        for change in changes:
            if change.draft:
                os.replace(change.draft, change.path.resolve())
            else:
                change.path.unlink(missing_ok=True)


def _objections(changes: list[_FileChange]) -> list[tuple[Path, str]]:
    """The files that would be lost. One that already holds the new content loses nothing."""
    reasons = {}
    for change in changes:
        reason = objection(change.path, change.kind)
        if reason and file_digest(change.path) != change.digest:
            reasons[change.path] = reason
    return list(reasons.items())


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error(error, path) from None


@contextmanager
def _draft(path: Path) -> Iterator[BinaryIO]:
    """A locked, hidden file beside the target of `path`. It is deleted unless the block renames it."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(target.parent)
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.partial")
    try:
        with open(draft, "xb") as file:
            _try_lock(file.fileno())
            try:
                yield file
            except BaseException:
                with suppress(OSError):  # On a full disk, closing would fail as well and hide the first error.
                    file.close()
                raise
    finally:
        draft.unlink(missing_ok=True)


def _flush(file: BinaryIO, durable: bool = True) -> None:
    file.flush()
    if durable:
        os.fsync(file.fileno())


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # Some network file systems have no locks; renaming is still atomic there.
        pass
    return True


def _remove_abandoned(folder: Path) -> None:
    """Delete the drafts of killed runs: those with content that no process has locked."""
    if _writes_until_sweep.get(folder, 0) > 0:
        _writes_until_sweep[folder] -= 1
        return
    names = os.listdir(folder)
    _writes_until_sweep[folder] = len(names) // _NAMES_PER_WRITE
    for name in filter(_DRAFT.fullmatch, names):
        with suppress(OSError), open(folder / name, "rb") as file:
            if file.read(1):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                (folder / name).unlink()
