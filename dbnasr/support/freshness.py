"""The one rule by which a model, weights or hypotheses are up to date.

An output stores a fingerprint of all that decided it, the release included. It is made again unless that fingerprint
is the one that it would get now. File times decide nothing.
"""

import logging
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from dbnasr.support.digest import digest, file_digest

log = logging.getLogger(__name__)


def fingerprint(*inputs: object) -> str:
    """Of these inputs, as this release treats them."""
    return digest(inputs, _release())


def contents(files: Iterable[Path | str | None]) -> list[str | None]:
    """For a fingerprint: what each file holds, or None where there is no file."""
    return [file_digest(file) if file and Path(file).is_file() else None for file in files]


def is_up_to_date(output: Path, stored: object, wanted: object) -> bool:
    """Whether the fingerprint that `output` has stored is the wanted one. If so, the user is told."""
    if stored == wanted:
        log.info("%s is up to date", output)
    return stored == wanted


@cache
def _release() -> str:
    return version("dbnasr")
