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
    """The tree `value`, which stands under `keys`, with its text converted to what msgspec's type `kind` wants."""
    options = _options(kind)
    if any(isinstance(option, inspect.AnyType) for option in options):
        return value
    if isinstance(value, dict):
        structs = [option for option in options if isinstance(option, inspect.StructType)]
        if structs:
            return _struct(config, value, structs, keys)
        for option in options:
            if isinstance(option, inspect.DictType):
                return {str(key): _typed(config, item, option.value_type, (*keys, key)) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        for option in options:
            if isinstance(option, _LISTS):
                return _list(config, list(value), option, keys)
    else:
        # Free text is tried last, so that a number is a number wherever one is allowed.
        for option in sorted(options, key=lambda option: isinstance(option, inspect.StrType)):
            scalar = _scalar(value, option)
            if scalar is not msgspec.UNSET:
                return _bounded(config, scalar, option, keys)
    raise _mismatch(config, value, options, keys)


def _options(kind: Any) -> list[Any]:
    """The members of a union, or the one type."""
    if isinstance(kind, inspect.Metadata):
        return _options(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [option for member in kind.types for option in _options(member)]
    return [kind]


def _scalar(value: Any, kind: Any) -> Any:
    """The value as this type, or UNSET if it is not one."""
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
        bound = getattr(kind, name, None)
        if bound is not None and not holds(value, bound):
            raise config.error(keys, f"{_name(keys)} is {value}", f"Make it {words} {bound:g}.")
    return value


def _list(config: Config, items: list[Any], kind: Any, keys: Keys) -> list[Any]:
    if isinstance(kind, inspect.TupleType):
        item_kinds = kind.item_types
        min_length = max_length = len(item_kinds)
    else:
        item_kinds = (kind.item_type,) * len(items)
        min_length = kind.min_length or 0
        max_length = kind.max_length or len(items)
    if not min_length <= len(items) <= max_length:
        if min_length == max_length:
            wanted = str(min_length)
        elif len(items) < min_length:
            wanted = f"at least {min_length}"
        else:
            wanted = f"at most {max_length}"
        raise config.error(keys, f"{_name(keys)} has {len(items)} items", f"Give {wanted}.")
    return [_typed(config, item, item_kinds[index], (*keys, index)) for index, item in enumerate(items)]


def _struct(config: Config, entries: dict[str, Any], structs: list[inspect.StructType], keys: Keys) -> dict[str, Any]:
    for key in entries:
        if ":" in str(key):  # YAML reads `{type:chain}` as one key without a value.
            remedy = f"Write `{str(key).replace(':', ': ', 1)}`."
            raise config.error((*keys, key), f"'{key}' lacks a space after its colon", remedy)
        if str(key).count(")") > str(key).count("("):  # Within braces, YAML ends `min(a, b)` at its comma.
            remedy = "Put a value that has a comma in quotes."
            raise config.error((*keys, key), f"'{key}' is cut off from the value before it", remedy)
    struct = _tagged_struct(config, entries, structs, keys)
    typed: dict[str, Any] = {struct.tag_field: str(struct.tag)} if struct.tag_field else {}
    fields = {field.encode_name: field for field in struct.fields}
    for key, value in entries.items():
        if key in fields:
            typed[key] = _typed(config, value, fields[key].type, (*keys, key))
        elif key != struct.tag_field:
            raise config.error((*keys, key), f"unknown key '{key}' in {_name(keys)}", suggest(str(key), fields))
    for key, field in fields.items():
        if field.required and key not in typed:
            raise config.error(keys, f"{_name(keys)} has no '{key}'", f"Add `{key}: ...` to it.")
    return typed


def _tagged_struct(
    config: Config, entries: dict[str, Any], structs: list[inspect.StructType], keys: Keys
) -> inspect.StructType:
    """The struct that the entries name by their tag, such as `type`; or the only one."""
    tag_key = structs[0].tag_field
    if not tag_key:
        return structs[0]
    by_tag = {str(struct.tag): struct for struct in structs}
    if tag_key not in entries:
        raise config.error(keys, f"{_name(keys)} has no '{tag_key}'", f"Add one of: {', '.join(by_tag)}.")
    tag = str(entries[tag_key])
    if tag not in by_tag:
        raise config.error((*keys, tag_key), f"unknown {tag_key} '{tag}'", suggest(tag, by_tag))
    return by_tag[tag]


def _mismatch(config: Config, value: Any, options: list[Any], keys: Keys) -> UserError:
    """The error for a value that is of none of the allowed types."""
    literals = [str(word) for option in options if isinstance(option, inspect.LiteralType) for word in option.values]
    type_names = list(dict.fromkeys(_NAMES[type(option)] for option in options if type(option) in _NAMES))
    remedy = f"Give {' or '.join(type_names + literals)}." if type_names else suggest(str(value), literals)
    return config.error(keys, f"{_name(keys)} is {_described(value)}", remedy)


def _described(value: Any) -> str:
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return "empty" if value == "" else f"'{value}'"[:80]


def _name(keys: Keys) -> str:
    return f"'{'.'.join(map(str, keys))}'" if keys else "the file"
