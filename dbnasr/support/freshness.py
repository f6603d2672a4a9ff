"""The one rule by which a model, weights or hypotheses are up to date.

An output stores a fingerprint of all that decided it, dbnasr's own source included. It is made again unless that
fingerprint is the one that it would get now. File times decide nothing.
"""

import logging
from collections.abc import Iterable
from pathlib import Path

from dbnasr.support.digest import digest, file_digest

log = logging.getLogger(__name__)

_PRESENTATION = ("cli", "report")  # folders whose code decides no stored result


def source_digest(package: Path) -> str:
    """A fingerprint of the package's code, wherever it is installed."""
    modules = {}
    for path in sorted(package.rglob("[!.]*.py")):  # An editor's lock file starts with a dot.
        name = path.relative_to(package)
        if name.parts[0] not in _PRESENTATION:
            modules[name.as_posix()] = file_digest(path)
    return digest(modules)


# Taken on import: a Python session goes on running the code that it loaded, whatever is edited later.
SOURCE = source_digest(Path(__file__).parents[1])


def fingerprint(*inputs: object) -> str:
    """Of these inputs, and of the code that will work on them."""
    return digest(inputs, SOURCE)


def contents(files: Iterable[Path | str | None]) -> list[str | None]:
    """For a fingerprint: what each file holds, or None where there is no file."""
    return [file_digest(file) if file and Path(file).is_file() else None for file in files]


def is_up_to_date(output: Path, stored: object, wanted: object) -> bool:
    """Whether the fingerprint that `output` has stored is the wanted one. If so, the user is told."""
    if stored == wanted:
        log.info("%s is up to date", output)
    return stored == wanted
