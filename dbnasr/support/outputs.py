"""The one rule for every output: dbnasr replaces or deletes only what it wrote itself and nobody has changed since.

`support.atomic` enforces the rule as it writes, and records each file in its folder's ledger. A command calls
`check_outputs` first, so that a refusal comes before the work.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from dbnasr.support.digest import file_digest
from dbnasr.support.errors import UserError
from dbnasr.support.ledger import LEDGER, Written, lock_ledger, read_ledger
from dbnasr.support.output_kinds import DATA_LISTS, Kind
from dbnasr.support.unrecorded import recognise

_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/[0-9]+")
_OTHER_NAME = "Give another name to write to."
_FORCE = "Move {0} away, write elsewhere, or replace {0} with --force (in Python, force=True)."

_force = ContextVar("force", default=False)


@contextmanager
def forcing(force: bool = True) -> Iterator[None]:
    """Within the block, `force` lets outputs replace any file but an input. Executors hand it on to their tasks."""
    token = _force.set(force)
    try:
        yield
    finally:
        _force.reset(token)


def is_forced() -> bool:
    return _force.get()


def is_stream(path: Path) -> bool:
    """Whether this is a pipe, a device or a descriptor, which is written to and never replaced."""
    return bool(_DESCRIPTOR.fullmatch(str(path))) or (path.exists() and not path.is_file() and not path.is_dir())


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[Path | str | None] = (), kind: Kind = Kind.RESULT
) -> None:
    """Refuse outputs that would replace a file of the user's, an input or each other. None stands for no file."""
    files = [path for path in outputs if path and not is_stream(path)]
    _check_places(files)
    _check_not_inputs(files, inputs)
    reasons = {path: objection(path, kind) for path in files}
    refuse([(path, reason) for path, reason in reasons.items() if reason])
    adopt_recognised(files)


def check_output_folder(folder: Path) -> None:
    """Refuse a file as the folder for several outputs."""
    if folder.exists() and not folder.is_dir():
        raise UserError("is not a folder", "Give the name of one: it gets several files.", folder)


def check_unchanged(folder: Path) -> None:
    """Refuse if any file that dbnasr wrote in or below a folder was changed. For work whose outputs are found late."""
    changed = []
    for ledger in sorted(folder.rglob(LEDGER)):
        for name, written in list(read_ledger(ledger.parent.resolve()).files.items()):
            reason = objection(ledger.parent / name, Kind.named(written.kind))
            if reason:
                changed.append((ledger.parent / name, reason))
    refuse(changed)


def will_replace_changed(outputs: Iterable[Path], kind: Kind) -> bool:
    """Whether `--force` asks to write over a changed output. It is then made again, though its inputs are the same."""
    return is_forced() and any(objection(path, kind) for path in outputs)


def objection(path: Path, kind: Kind) -> str | None:
    """Why an output of this kind may not replace what is at `path`, or None if it may."""
    if is_stream(path) or not path.is_file() or path.stat().st_size == 0:
        return None
    written = recorded(path)
    if written is None:
        present_kind = recognise(path.resolve())
        if present_kind is None:
            return "exists, and dbnasr has no record of writing it"
    else:
        present_kind = Kind.named(written.kind)
        if present_kind is not Kind.INTERNAL and file_digest(path) not in written.digests:
            return "has changed since dbnasr wrote it"
    if present_kind is not kind:
        return f"is {present_kind.description}, which would be lost"
    return None


def refuse(objections: list[tuple[Path, str]]) -> None:
    """Unless forced, raise the first objection and count the rest."""
    if not objections or is_forced():
        return
    path, reason = objections[0]
    if len(objections) == 1:
        raise UserError(reason, _FORCE.format("it"), path)
    problem = f"{reason}. {len(objections) - 1} more file(s) are in the way, such as {objections[1][0]}"
    raise UserError(problem, _FORCE.format("them"), path)


def recorded(path: Path) -> Written | None:
    """What the ledger says of a file. A link stands for its target."""
    target = path.resolve()
    return read_ledger(target.parent).files.get(target.name)


def adopt_recognised(files: Iterable[Path]) -> None:
    """Record the files that are in no ledger and that `recognise` knows, before their evidence is replaced."""
    unlisted = [path.resolve() for path in files if path.is_file() and recorded(path) is None]
    kinds = {file: recognise(file) for file in unlisted}
    for file, kind in kinds.items():
        if kind:
            adopt(file, kind)


def adopt(path: Path, kind: Kind = Kind.RESULT) -> None:
    """Record a file that is in no ledger, and that other evidence shows to be as dbnasr wrote it."""
    target = path.resolve()
    with suppress(OSError), lock_ledger(target.parent) as ledger:  # A read-only folder needs no record.
        if target.name not in ledger.files:
            ledger.append({target.name: Written(kind.value, (file_digest(target),))})


def _check_places(files: list[Path]) -> None:
    targets = set()
    for path in files:
        if path.is_dir():
            raise UserError("is a folder", _OTHER_NAME, path)
        if path.resolve() in targets:
            raise UserError("is named for two outputs", _OTHER_NAME, path)
        targets.add(path.resolve())


def _check_not_inputs(files: list[Path], inputs: Iterable[Path | str | None]) -> None:
    """Files are compared by inode, so that links count. An input that is a folder stands for its data lists."""
    input_files = []
    for source in filter(None, inputs):
        if os.path.isdir(source):
            input_files += [Path(source, name) for name in DATA_LISTS]
        else:
            input_files.append(Path(source))
    inodes = {_inode(path) for path in input_files if os.path.isfile(path)}
    for path in files:
        if path.is_file() and _inode(path) in inodes:
            raise UserError("is one of the inputs, which would be lost", _OTHER_NAME, path)


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
