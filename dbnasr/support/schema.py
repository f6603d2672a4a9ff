"""Checks a YAML tree against msgspec structs, with messages that give the line and the nearest valid name."""

import math
import operator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from dbnasr.support.config import Config, Keys
from dbnasr.support.errors import UserError, suggest

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_BOUNDS = {
    "ge": (operator.ge, "at least"),
    "gt": (operator.gt, "above"),
    "le": (operator.le, "at most"),
    "lt": (operator.lt, "below"),
}
_LISTS = (inspect.ListType, inspect.VarTupleType, inspect.TupleType)
_MAPPINGS = (inspect.StructType, inspect.DictType)
_NAMES: dict[Any, str] = {
    inspect.BoolType: "true or false",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.StrType: "a name",
    **dict.fromkeys(_LISTS, "a list such as [a, b]"),
    **dict.fromkeys(_MAPPINGS, "entries such as {key: value}"),
}


def parse(config: Config, schema: type[T]) -> T:
    """The config as an instance of `schema`."""
    return msgspec.convert(_typed(config, config.tree, inspect.type_info(schema), ()), schema)


def _typed(config: Config, value: Any, kind: Any, keys: Keys) -> Any:
    if isinstance(kind, inspect.AnyType):
        return value
    options = _options(kind)
    if isinstance(value, dict):
        if structs := [option for option in options if isinstance(option, inspect.StructType)]:
            return _struct(config, value, structs, keys)
        for option in options:
            if isinstance(option, inspect.DictType):
                return {str(k): _typed(config, v, option.value_type, (*keys, k)) for k, v in value.items()}
    elif isinstance(value, list | tuple):
        for option in options:
            if isinstance(option, _LISTS):
                return _list(config, list(value), option, keys)
    else:
        # Free text is tried last, so that a number is a number wherever one is allowed.
        for option in sorted(options, key=lambda option: isinstance(option, inspect.StrType)):
            if (scalar := _scalar(value, option)) is not msgspec.UNSET:
                return _bounded(config, scalar, option, keys)
    raise _mismatch(config, value, options, keys)


def _options(kind: Any) -> list[Any]:
    if isinstance(kind, inspect.Metadata):
        return _options(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [option for member in kind.types for option in _options(member)]
    return [kind]


def _scalar(value: Any, kind: Any) -> Any:
    text = str(value).strip()
    try:
        match kind:
            case inspect.NoneType() if value is None or text in ("", "~", "null"):
                return None
            case inspect.BoolType():
                return _TRUTH[text.lower()]
            case inspect.IntType():
                return int(text)
            case inspect.FloatType() if math.isfinite(float(text)):
                return float(text)
            case inspect.LiteralType():
                return {str(choice): choice for choice in kind.values}[text]
            case inspect.StrType() if text and value is not None:
                return str(value)
    except (KeyError, ValueError):
        pass
    return msgspec.UNSET


def _bounded(config: Config, value: Any, kind: Any, keys: Keys) -> Any:
    for name, (holds, words) in _BOUNDS.items():
        if (bound := getattr(kind, name, None)) is not None and not holds(value, bound):
            raise config.error(keys, f"{_name(keys)} is {value}", f"Make it {words} {bound:g}.")
    return value


def _list(config: Config, items: list[Any], kind: Any, keys: Keys) -> list[Any]:
    if isinstance(kind, inspect.TupleType):
        kinds, least, most = kind.item_types, len(kind.item_types), len(kind.item_types)
    else:
        kinds, least, most = (kind.item_type,) * len(items), kind.min_length or 0, kind.max_length or len(items)
    if not least <= len(items) <= most:
        wanted = least if least == most else f"at least {least}" if len(items) < least else f"at most {most}"
        raise config.error(keys, f"{_name(keys)} has {len(items)} items", f"Give {wanted}.")
    return [_typed(config, item, kinds[index], (*keys, index)) for index, item in enumerate(items)]


def _struct(config: Config, entries: dict[str, Any], structs: list[inspect.StructType], keys: Keys) -> dict[str, Any]:
    struct, typed = structs[0], {}
    for key in entries:
        if ":" in str(key):  # YAML reads `{type:chain}` as one key without a value.
            remedy = f"Write `{str(key).replace(':', ': ', 1)}`."
            raise config.error((*keys, key), f"'{key}' lacks a space after its colon", remedy)
    if tag_key := struct.tag_field:
        by_tag = {str(option.tag): option for option in structs}
        if tag_key not in entries:
            raise config.error(keys, f"{_name(keys)} has no '{tag_key}'", f"Add one of: {', '.join(by_tag)}.")
        typed[tag_key] = tag = str(entries[tag_key])
        if tag not in by_tag:
            raise config.error((*keys, tag_key), f"unknown {tag_key} '{tag}'", suggest(tag, by_tag))
        struct = by_tag[tag]
    fields = {field.encode_name: field for field in struct.fields}
    for key, value in entries.items():
        if key in fields:
            typed[key] = _typed(config, value, fields[key].type, (*keys, key))
        elif key != tag_key:
            raise config.error((*keys, key), f"unknown key '{key}' in {_name(keys)}", suggest(str(key), fields))
    for key, field in fields.items():
        if field.required and key not in typed:
            raise config.error(keys, f"{_name(keys)} has no '{key}'", f"Add `{key}: ...` to it.")
    return typed


def _mismatch(config: Config, value: Any, options: list[Any], keys: Keys) -> UserError:
    words = [str(word) for option in options if isinstance(option, inspect.LiteralType) for word in option.values]
    kinds = list(dict.fromkeys(_NAMES[type(option)] for option in options if type(option) in _NAMES))
    shapes: dict[type, str] = {dict: "a mapping", list: "a list"}
    found = shapes.get(type(value)) or (f"'{value}'"[:80] if value != "" else "empty")
    remedy = f"Give {' or '.join(kinds + words)}." if kinds else suggest(str(value), words)
    return config.error(keys, f"{_name(keys)} is {found}", remedy)


def _name(keys: Keys) -> str:
    return f"'{'.'.join(map(str, keys))}'" if keys else "the file"
