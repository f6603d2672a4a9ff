"""Configurations shown as the YAML that a user would write."""

from collections.abc import Mapping
from typing import Any

import yaml

from dbnasr.report.page.markup import Markup, tag

_NEVER_WRAP = 1 << 30  # characters in a line


class _UnquotedDumper(yaml.SafeDumper):
    """A config's scalars are all text, and need no quotes to stay so."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return self.DEFAULT_SCALAR_TAG if kind is yaml.ScalarNode else super().resolve(kind, value, implicit)


def one_line(value: Any) -> str:
    """A value in YAML's flow style."""
    # In a list, a scalar gets the quotes that it needs within a line, and no mark of the document's end.
    listed = yaml.dump(
        [_with_text_scalars(value)],
        Dumper=_UnquotedDumper,
        default_flow_style=True,
        sort_keys=False,
        allow_unicode=True,
        width=_NEVER_WRAP,
    )
    return listed.strip()[1:-1]


def _with_text_scalars(node: Any) -> Any:
    """A copy in which every scalar is a string, without the keys that have no value."""
    if isinstance(node, Mapping):
        return {str(key): _with_text_scalars(value) for key, value in node.items() if value is not None}
    if isinstance(node, list | tuple):
        return list(map(_with_text_scalars, node))
    return str(node).lower() if isinstance(node, bool) else str(node)


def yaml_block(tree: Mapping[str, Any]) -> Markup:
    """A config as it is usually written: a line for each variable or stream. Overrides are applied."""
    lines = []
    for key, value in tree.items():
        if _is_section(value):
            lines.append(f"{key}:")
            labels = {name: f"{one_line(name)}:" for name in value}
            width = max(map(len, labels.values()))
            lines += [f"  {labels[name]:{width}} {one_line(keys)}" for name, keys in value.items()]
        elif value is not None:
            lines.append(f"{key}: {one_line(value)}")
    return tag("pre", (tag("span", f"{line}\n") for line in lines))


def _is_section(value: Any) -> bool:
    """Whether it is a mapping of mappings, as `variables` and `streams` are."""
    return isinstance(value, Mapping) and bool(value) and all(isinstance(keys, Mapping) for keys in value.values())
