"""HTK's configuration files: `[MODULE:] NAME = value`, with comments and `#include`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.htk_features import locate
from dbnasr.support.config import MAX_BYTES
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines

_VALUE = r"""(?:"([^"]*)"|'([^']*)'|([^\s#]+))"""
_SETTING = re.compile(rf"\s*(?:(\w+)\s*:\s*)?(\w+)\s*=\s*{_VALUE}")
_INCLUDE = re.compile(rf"\s*#\s*include\s+{_VALUE}")
_MOST_FILES = 100


class Setting(NamedTuple):
    """All in upper case."""

    module: str  # empty if the line is for every module
    name: str
    value: str
    path: Path
    line: int


def is_htk_config(path: Path) -> bool:
    """By the first line that is not a comment."""
    for _, line in read_lines(path, MAX_BYTES):
        if not line.startswith("#"):
            return bool(re.match(r"(\w+\s*:\s*)?\w+\s*=", line))
    return any(_INCLUDE.match(line) for _, line in read_lines(path, MAX_BYTES))


def read_settings(path: Path, opened: list[Path] | None = None) -> Iterator[Setting]:
    """The settings in order, with those of included files in their places."""
    opened = [] if opened is None else opened
    opened.append(path)
    for number, line in read_lines(path, MAX_BYTES):
        position = 0
        while match := _SETTING.match(line, position):
            module, name, *forms = (text.upper() for text in match.groups(""))
            yield Setting(module, name, "".join(forms), path, number)
            position = match.end()
        if include := _INCLUDE.match(line, position):
            name = "".join(include.groups(""))
            other = locate(name, path) if "/" in name else path.parent / name
            if len(opened) >= _MOST_FILES:
                raise UserError(f"passes the limit of {_MOST_FILES} included files", "Break the circle.", path, number)
            if other.is_file():
                yield from read_settings(other, opened)
            elif not include[3] or line.startswith("#include"):  # Otherwise it is a comment, such as "# include c0".
                raise UserError(f"includes '{name}', which is not a file", "Check the path.", path, number)
        elif line[position:].lstrip()[:1] not in ("", "#"):
            raise UserError("is not a setting", "Write `NAME = value`.", path, number)
