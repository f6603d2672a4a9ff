"""YAML files as trees of text that remember their lines.

No scalar is given a type here, so `no`, `on`, `null` and `007` stay words; `schema.parse` types each value by the key
that it stands under.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from dbnasr.support.bundled import find_config
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, read_text

MAX_BYTES = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 100_000  # after aliases are expanded

Keys = tuple[str | int, ...]


@dataclass
class Config:
    """A YAML document with its overrides applied."""

    path: str
    tree: Any
    lines: dict[Keys, int] = field(default_factory=dict)
    overrides: dict[Keys, str] = field(default_factory=dict)

    def error(self, keys: Keys, problem: str, remedy: str = "") -> UserError:
        """An error at the entry `keys`, or at the nearest entry above it that the file has."""
        for depth in range(len(keys), -1, -1):
            if keys[:depth] in self.overrides:
                return UserError(problem, remedy, f"{self.path} (--set {self.overrides[keys[:depth]]})")
            if keys[:depth] in self.lines:
                return UserError(problem, remedy, self.path, self.lines[keys[:depth]])
        return UserError(problem, remedy, self.path)


def load_config(source: Path | str | Mapping[str, Any], kind: str, overrides: Iterable[str] = ()) -> Config:
    """Read a file, a bundled file of `kind` (`models` or `features`) or a mapping, and apply `key.path=value`s."""
    if isinstance(source, Mapping):
        config = Config("<mapping>", copy.deepcopy(dict(source)))
    else:
        path = find_config(source, kind)
        config = parse_yaml(read_text(path, MAX_BYTES), str(path))
    for override in overrides:
        _override(config, composed(override))
    return config


def parse_yaml(text: str, path: str) -> Config:
    """Parse one YAML document."""
    builder = _YamlTreeBuilder(path)
    try:
        # YAML forbids tabs where editors put them. A tab stop of 2 or 8 would nest alike.
        events = yaml.parse(text.replace("\t", "    "), Loader=yaml.BaseLoader)
        documents = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(builder.value(next(events), events, ()))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        remedy = "Check the indentation, the colons and the brackets here and on the line above."
        line = mark.line + 1 if mark else None
        raise UserError(f"is not valid YAML ({problem})", remedy, path, line) from None
    except (ValueError, OverflowError):
        problem = "is not valid YAML (an escape such as \\U names no character)"
        raise UserError(problem, "Put text with a backslash in single quotes.", path) from None
    documents = [document for document in documents if document != ""] or [""]
    if len(documents) > 1:
        raise UserError("holds several YAML documents", "Keep one in each file.", path)
    return Config(path, documents[0], builder.lines)


class _YamlAnchor(NamedTuple):
    tree: Any
    value_count: int


class _YamlTreeBuilder:
    """Turns parser events into dicts, lists and strings, within the limits."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, _YamlAnchor] = {}
        self.value_count = 0

    def value(self, event: Any, events: Iterator[Any], keys: Keys) -> Any:
        """The value that begins with `event`, and stands under `keys`."""
        line = event.start_mark.line + 1
        self.lines.setdefault(keys, line)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), keys, line)
        count_before = self.value_count
        self._count(1, len(keys), line)
        tree: Any
        if isinstance(event, yaml.ScalarEvent):
            tree = _encodable(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            tree = self._sequence(events, keys)
        else:
            tree = self._mapping(events, keys)
        if event.anchor:
            self.anchors[event.anchor] = _YamlAnchor(tree, self.value_count - count_before)
        return tree

    def _alias(self, name: str, keys: Keys, line: int) -> Any:
        if name not in self.anchors:
            raise UserError(f"*{name} names no earlier anchor", "Define it with & first.", self.path, line)
        anchor = self.anchors[name]
        self._count(anchor.value_count, len(keys) + _depth(anchor.tree), line)
        return copy.deepcopy(anchor.tree)

    def _sequence(self, events: Iterator[Any], keys: Keys) -> list[Any]:
        items: list[Any] = []
        for event in events:
            if isinstance(event, yaml.SequenceEndEvent):
                break
            items.append(self.value(event, events, (*keys, len(items))))
        return items

    def _mapping(self, events: Iterator[Any], keys: Keys) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for event in events:
            if isinstance(event, yaml.MappingEndEvent):
                break
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise UserError("a key must be a plain name", "Write `name: value`.", self.path, line)
            key = _encodable(event.value)
            if key in entries:
                problem = f"'{key}' is repeated (first on line {self.lines[(*keys, key)]})"
                raise UserError(problem, "Remove or rename one of the two.", self.path, line)
            self.lines[(*keys, key)] = line
            entries[key] = self.value(next(events), events, (*keys, key))
        if isinstance(entries.get("<<"), dict):  # YAML's merge key
            inherited = entries.pop("<<")
            return inherited | entries
        return entries

    def _count(self, value_count: int, depth: int, line: int) -> None:
        self.value_count += value_count
        if self.value_count > MAX_VALUES or depth > MAX_DEPTH:
            problem = f"is past the limit of {MAX_VALUES:,} values, aliases expanded, or of {MAX_DEPTH} levels"
            raise UserError(problem, "Simplify the file.", self.path, line)


def _depth(tree: Any) -> int:
    if isinstance(tree, str):
        return 0
    children = tree.values() if isinstance(tree, dict) else tree
    return 1 + max(map(_depth, children), default=0)


def _encodable(text: str) -> str:
    """Raises ValueError if an escape made half of a UTF-16 pair, which could never be written out."""
    text.encode()
    return text


def _override(config: Config, override: str) -> None:
    """Set one entry; an empty value removes it."""
    name, equals, text = override.partition("=")
    keys = tuple(name.strip().split("."))
    if not equals or not all(keys):
        raise UserError(f"cannot read --set {override}", "Write it as --set key.path=value.")
    if not isinstance(config.tree, dict):
        return  # The file's own fault is reported when it is checked.
    node = config.tree
    for depth, key in enumerate(keys[:-1], 1):
        if key not in node:
            config.overrides[keys[:depth]] = override
        node = node.setdefault(key, {})
        if not isinstance(node, dict):
            raise UserError(f"--set {override}: '{key}' has no entries of its own", "Set it as a whole.", config.path)
    config.overrides[keys] = override
    if text.strip():
        node[keys[-1]] = parse_yaml(text, f"--set {override}").tree
    elif node.pop(keys[-1], None) is None:
        raise config.error(keys, f"there is no '{name}' to remove", "Give a value after the =.")
