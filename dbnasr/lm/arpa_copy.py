"""Binary copies of large ARPA files, in the user's cache folder. A copy that is stale or damaged is ignored."""

import logging
import os
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from numpy.lib.npyio import NpzFile

from dbnasr.kernels.ngram import Automaton
from dbnasr.lm.ngram import Ngram
from dbnasr.support.atomic import unrecorded_file
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError
from dbnasr.support.python_parser import PARSER_LOCK
from dbnasr.support.versioned import JsonFormat

log = logging.getLogger(__name__)

FORMAT = JsonFormat("dbnasr-ngram", 1, "Delete it.")
FEWEST_ARCS = 200_000  # A smaller model is parsed in a tenth of a second.
MAX_COPIES = 8


class _CopyHeader(msgspec.Struct):
    format: str
    version: int
    source: list[int]
    order: int
    digest: str
    vocabulary: list[str]


def source_stamp(path: Path) -> list[int]:
    """What changes whenever the file does. Empty for a pipe, or a file that is not there."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return []


def load_copy(path: Path, stamp: list[int]) -> Ngram | None:
    """The model of the ARPA file at `path`, if a copy was made when the file had this stamp."""
    try:
        with PARSER_LOCK, open(_copy_path(path), "rb") as file, NpzFile(file, allow_pickle=False) as arrays:
            header = FORMAT.decode(arrays["header"].tobytes(), _CopyHeader, _copy_path(path))
            if header.version != FORMAT.version or header.source != stamp:
                return None
            automaton = Automaton(*(arrays[name] for name in Automaton._fields))
    except Exception:  # Damage shows in many ways, the archive's checksums among them, and parsing mends them all.
        return None
    with suppress(OSError):
        os.utime(_copy_path(path))
    return Ngram(header.vocabulary, header.order, automaton, header.digest, path)


def save_copy(path: Path, stamp: list[int], model: Ngram) -> None:
    """Keep a copy if the model is large, and delete all but the copies that were used last."""
    if not stamp or len(model.automaton.words) < FEWEST_ARCS:
        return
    fields = _CopyHeader(FORMAT.name, FORMAT.version, stamp, model.order, model.digest, model.vocabulary)
    header = msgspec.json.encode(fields)
    try:
        with unrecorded_file(_copy_path(path)) as file:
            np.savez(file, header=np.frombuffer(header, np.uint8), **model.automaton._asdict())
    except (UserError, RuntimeError):  # RuntimeError: the user has no home folder.
        log.warning(
            "%s: no binary copy can be kept, so each run parses it. Set XDG_CACHE_HOME to a writable folder", path
        )
        return
    with suppress(OSError):
        copies = sorted(_copy_path(path).parent.glob("*.npz"), key=lambda copy: copy.stat().st_mtime_ns)
        for copy in copies[:-MAX_COPIES]:
            copy.unlink()


def _copy_path(path: Path) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "dbnasr" / "ngrams" / f"{digest(os.fsencode(path.resolve()))}.npz"
