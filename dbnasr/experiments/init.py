"""An experiment folder: the user's own copy of the configs and the recipes, and a Makefile that runs them."""

import logging
import os
import shlex
import sysconfig
from collections.abc import Iterator
from importlib.metadata import files
from pathlib import Path

from dbnasr.support.atomic import unrecorded_file
from dbnasr.support.bundled import ROOT
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

_MAKEFILE = """\
# `make` lists the recipes, and `make demo` runs one. A folder of your own under recipes/ is a target too.
# dbnasr is looked for in this folder, and then on PATH.
BIN := {}

include recipes/recipes.mk
"""


def start_folder(folder: Path) -> None:
    """Write the files that `folder` lacks, and name those that differ from the bundled ones."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise UserError("is not a folder", "Give the name of a new folder, or of one to complete.", folder)
    written = 0
    differing = []
    for name, content in _contents():
        path = folder / name
        if not os.path.lexists(path):
            _write(path, content)
            written += 1
        elif not path.is_file() or path.read_bytes() != content:
            differing.append(name)
    if differing:
        message = "%d file(s) differ from the bundled ones, and are left as they are: %s"
        log.warning(message, len(differing), some(differing))
    target = "demo"
    if "Makefile" in differing and not _runs_recipes(folder / "Makefile"):
        target = "-f recipes/recipes.mk demo"
    log.info("%s: %d file(s) written. Try: make -C %s %s", folder, written, shlex.quote(str(folder)), target)


def _write(path: Path, content: bytes) -> None:
    with unrecorded_file(path) as file:
        file.write(content)
        if path.name == "run.sh":
            mode = os.fstat(file.fileno()).st_mode
            os.fchmod(file.fileno(), mode | (mode & 0o444) >> 2)  # Whoever may read it may run it.


def _contents() -> Iterator[tuple[str, bytes]]:
    for path in sorted([*(ROOT / "configs").rglob("*"), *(ROOT / "recipes").rglob("*")]):
        name = path.relative_to(ROOT)
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in name.parts):
            yield name.as_posix(), path.read_bytes()
    escaped = str(_program_folder()).replace("#", r"\#").replace("$", "$$")
    yield "Makefile", os.fsencode(_MAKEFILE.format(escaped))


def _program_folder() -> Path:
    """Where the installer put the `dbnasr` program: with `pip install --user`, that is not beside Python."""
    programs = [Path(str(file.locate())) for file in files("dbnasr") or () if file.name == "dbnasr"]
    return Path(os.path.abspath(programs[0].parent if programs else sysconfig.get_path("scripts")))


def _runs_recipes(makefile: Path) -> bool:
    return makefile.is_file() and b"recipes.mk" in makefile.read_bytes()
