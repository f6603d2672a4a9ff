"""The public surface, one fact a line.

`python -m tests.surface` writes it to surface.txt, and rewrites the table of commands in docs/commands.md. A line that
leaves surface.txt can break a user's program, and then needs an upgrade step in CHANGELOG.md.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import click

import dbnasr
from dbnasr.cli.main import dbnasr as program
from dbnasr.experiments.compare.language import PlanSpec
from dbnasr.features.front_end import FrontEnd
from dbnasr.model.topology_spec import TopologySpec
from dbnasr.support.bundled import ROOT, bundled_configs
from dbnasr.support.json_schema import json_schema

SNAPSHOT, MANUAL = Path(__file__).with_name("surface.txt"), ROOT / "docs/commands.md"


def commands(command=program, name="dbnasr"):
    """Every command and group by its full name."""
    found, context = {name: command}, click.Context(command)
    for part in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(context, part), f"{name} {part}")
    return found


def flags(command):
    return [parameter for parameter in command.params if isinstance(parameter, click.Option)]


def usage(name, command):
    return " ".join([name, *command.collect_usage_pieces(click.Context(command))[1:]])


def facts():
    yield from _python()
    for name, command in commands().items():
        yield from _command(name, command)
    for language, struct in ("topology", TopologySpec), ("front-end", FrontEnd), ("plan", PlanSpec):
        schema = json_schema(struct, language)
        yield from _keys(f"yaml {language} ", schema, schema["definitions"])
    for kind in "features", "models":
        yield from (f"bundled {kind}/{name}" for name in bundled_configs(kind))
    yield from (f"bundled recipes/{path.parent.name}" for path in ROOT.glob("recipes/*/run.sh"))


def _python():
    for name in dbnasr.__all__:
        thing = getattr(dbnasr, name)
        if dataclasses.is_dataclass(thing):
            yield from (f"python {name}.{field.name}: {_type(field.type)}" for field in dataclasses.fields(thing))
        elif inspect.isclass(thing):
            yield f"python {name}"
            for key, member in vars(thing).items():
                if isinstance(member, property):
                    yield f"python {name}.{key}: {_type(inspect.signature(member.fget).return_annotation)}"
                elif inspect.isfunction(member) and (key[0] != "_" or key in ("__init__", "__len__")):
                    yield from _function(f"{name}.{key}", member)
        else:
            yield from _function(name, thing)


def _function(name, function):
    """An optional keyword has a line of its own, so that a new one changes no other line."""
    signature = inspect.signature(function)
    parameters = [item.replace(annotation=item.empty) for item in signature.parameters.values() if item.name != "self"]
    optional = [item for item in parameters if item.kind is item.KEYWORD_ONLY and item.default is not item.empty]
    others = inspect.Signature([item for item in parameters if item not in optional])
    yield f"python {name}{others} -> {_type(signature.return_annotation)}"
    yield from (f"python {name}(*, {item})" for item in optional)


def _type(annotation):
    return re.sub(r"\b(\w+\.)+(?=\w)", "", inspect.formatannotation(annotation))


def _command(name, command):
    arguments = [item for item in command.params if isinstance(item, click.Argument)]
    places = (("ARG" if item.required else "[ARG]") + "..." * (item.nargs == -1) for item in arguments)
    yield " ".join(["command", name, *places, *(item.opts[-1] for item in flags(command) if item.required)])
    for item in command.params:
        label = "ARG" if item in arguments else "/".join(item.opts + item.secondary_opts)
        yield from (f"command {name} {label} may be {choice}" for choice in getattr(item.type, "choices", ()))
        if item not in arguments:
            default = item.default if isinstance(item.default, str | int | float) and not item.is_flag else None
            for times in ["", ", repeated"][: 1 + item.multiple]:  # A flag that may be repeated may also be given once.
                values = " VALUE" * item.nargs * (not item.is_flag) + times
                yield f"command {name} {label}{values}" + f", default {default}" * (default is not None)


def _keys(prefix, schema, definitions):
    """Each key with its default, and each word that it takes."""
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    properties = dict(schema.get("properties", {}))
    if "type" in properties:
        prefix = f"{prefix.removesuffix('*.')}<{properties.pop('type')['enum'][0]}>."
    for key, entry in properties.items():
        default = "" if "$ref" in entry else f", default {entry.get('default')}"
        yield f"{prefix}{key}{', required' if key in schema['required'] else default}"
        yield from _keys(f"{prefix}{key}.", entry, definitions)
    yield from (f"{prefix[:-1]} may be {word}" for word in schema.get("enum", ()))
    for option in schema.get("anyOf", ()):
        yield from _keys(prefix, option, definitions)
    if isinstance(inner := schema.get("additionalProperties"), dict):
        yield from _keys(f"{prefix}*.", inner, definitions)


def manual():
    """docs/commands.md, with its table of commands as it should be."""
    rows = ""
    for name, command in commands().items():
        if not isinstance(command, click.Group):
            cells = f"`{usage(name, command).removeprefix('dbnasr ')}`", command.get_short_help_str(200)
            rows += "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"
    table = re.compile(r"(\| command \| does \|\n.*\n)(\|.*\n)*")
    text, count = table.subn(lambda match: match[1] + rows, MANUAL.read_text())
    assert count == 1, "docs/commands.md has lost its table of commands"
    return text


def recorded():
    return set(SNAPSHOT.read_text().splitlines())


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(set(facts()))))
    MANUAL.write_text(manual())
