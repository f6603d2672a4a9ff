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
_MAX_FILES = 100


class HtkSetting(NamedTuple):
    """One `NAME = value`. Its module, name and value are in upper case."""

    module: str  # empty if the line is for every module
    name: str
    value: str
    path: Path
    line: int


def is_htk_config(path: Path) -> bool:
    """Whether the first line that is not a comment is a setting, or the file has only comments and includes."""
    for _, line in read_lines(path, MAX_BYTES):
        if not line.startswith("#"):
            return bool(re.match(r"(\w+\s*:\s*)?\w+\s*=", line))
    return any(_INCLUDE.match(line) for _, line in read_lines(path, MAX_BYTES))


def read_settings(path: Path, opened: list[Path] | None = None) -> Iterator[HtkSetting]:
    """The settings in order, with those of included files in their places. `opened` collects the files."""
    if opened is None:
        opened = []
    opened.append(path)
    for number, line in read_lines(path, MAX_BYTES):
        position = 0
        setting = _SETTING.match(line)
        while setting:
            module, name, *value_forms = (text.upper() for text in setting.groups(""))
            yield HtkSetting(module, name, "".join(value_forms), path, number)
            position = setting.end()
            setting = _SETTING.match(line, position)

        include = _INCLUDE.match(line, position)
        rest = line[position:].lstrip()
        if include:
            yield from _included_settings(include, path, number, opened)
        elif rest and not rest.startswith("#"):
            raise UserError("is not a setting", "Write `NAME = value`.", path, number)


def _included_settings(include: re.Match[str], path: Path, line: int, opened: list[Path]) -> Iterator[HtkSetting]:
    if len(opened) >= _MAX_FILES:
        raise UserError(f"passes the limit of {_MAX_FILES} included files", "Break the circle.", path, line)
    name = "".join(include.groups(""))
    included = locate(name, path) if "/" in name else path.parent / name
    is_unquoted = bool(include[3])
    may_be_comment = is_unquoted and not include.string.startswith("#include")  # such as "# include c0"
    if included.is_file():
        yield from read_settings(included, opened)
    elif not may_be_comment:
        raise UserError(f"includes '{name}', which is not a file", "Check the path.", path, line)
