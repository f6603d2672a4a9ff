"""What each system is: its topologies, how they were trained, and how they were run."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from dbnasr.model.file import load_model
from dbnasr.model.model import Provenance
from dbnasr.model.topology import Topology
from dbnasr.report.curves import learning_figure
from dbnasr.report.details import counted
from dbnasr.report.factorisation import factorisation
from dbnasr.report.page.markup import Markup, folded, grid_table, picture, tag
from dbnasr.report.topology import topology_figure
from dbnasr.scoring.experiment import find_hypotheses
from dbnasr.scoring.grid import Grid
from dbnasr.scoring.sidecar import read_sidecar
from dbnasr.scoring.table import Table
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

MAX_CURVES = 12
MAX_DESIGNS = 4  # of one system that get pictures; folds that each chose their own settings can make many


@dataclass
class Design:
    """One topology of a system, and the models that were trained of it."""

    topology: Topology
    hidden: set[str]  # in every decoding
    models: dict[Path, Provenance] = field(default_factory=dict)
    conditions: dict[str, None] = field(default_factory=dict)


@dataclass
class System:
    designs: dict[str, Design] = field(default_factory=dict)
    settings: dict[str, dict[str, None]] = field(default_factory=dict)  # the conditions, by settings as JSON
    unread: set[Path] = field(default_factory=set)  # models that are gone or damaged


def read_systems(experiment: Path, table: Table) -> dict[str, System]:
    """Follow the records of the table's hypotheses to their models, each of which is read once."""
    systems = {name: System() for name in table.systems}
    shown = {*table.conditions, *(name for parts in table.means.values() for name in parts)}
    models: dict[Path, tuple[str, Topology, Provenance] | None] = {}
    for place, paths in find_hypotheses(experiment).items():
        if place.system not in systems or place.condition not in shown:
            continue
        system = systems[place.system]
        for record in map(read_sidecar, paths):
            if record.settings:
                system.settings.setdefault(json.dumps(record.settings), {})[place.condition] = None
            if record.model is None:
                continue
            if (path := record.model.resolve()) not in models:
                models[path] = _read(path)
            if not (model := models[path]):
                system.unread.add(path)
                continue
            key, topology, provenance = model
            hide = record.settings.get("hide")
            hidden = {*provenance.hidden, *(map(str, hide) if isinstance(hide, list) else ())}
            design = system.designs.setdefault(key, Design(topology, hidden))
            design.hidden &= hidden
            design.models[path], design.conditions[place.condition] = provenance, None
    if unread := [path for path, model in models.items() if not model]:
        log.warning("The report goes without %s, gone or damaged: %s", counted(len(unread), "model"), some(unread, 3))
    return systems


def _read(path: Path) -> tuple[str, Topology, Provenance] | None:
    try:
        model = load_model(path)
    except UserError:
        return None
    return digest(model.topology.spec), model.topology, model.provenance


def describe(system: System, pictures: bool) -> Iterator[Markup]:
    """Each topology as a picture and as YAML, with its learning curves; the front ends; the decoder's settings."""
    for index, design in enumerate(system.designs.values()):
        yield _design(design, len(system.designs) > 1, pictures and index < MAX_DESIGNS)
    if system.unread:
        yield tag("p.key", f"{counted(len(system.unread), 'model')} could not be read.")
    elif not system.designs:
        yield tag("p.key", "These hypotheses name no model of their own, as those of a vote do not.")
    if system.settings:
        rows = [[some(names, 30), _flow(json.loads(text))[1:-1]] for text, names in system.settings.items()]
        yield folded("Decoding", grid_table(Grid(["Conditions", "Settings"], rows, 2).without_empty_columns()))


def _design(design: Design, named: bool, pictures: bool) -> Markup:
    topology, provenances = design.topology, list(design.models.values())
    seeds = sorted({item.seed for item in provenances})
    facts = f"{counted(len(provenances), 'model')} of {Path(topology.config.path).name}, "
    facts += f"{'seeds' if len(seeds) > 1 else 'seed'} {some(seeds)}"
    facts += f", for {some(design.conditions, 6)}." if named and any(design.conditions) else "."
    factors, figures = factorisation(topology, design.hidden), []
    if pictures:
        figures.append(tag("figure", picture(topology_figure(topology, design.hidden), factors)))
        if histories := [item.history for item in provenances if item.history]:
            caption = "a line for each model" + f" of the first {MAX_CURVES}" * (len(histories) > MAX_CURVES)
            curves = picture(learning_figure(histories[:MAX_CURVES]), "The log-likelihood at each EM iteration")
            figures.append(tag("figure", curves, tag("small", f"Training: {caption}") if len(histories) > 1 else None))
    shown = tag("div.columns.pictures", figures) if pictures else tag("pre", factors)
    front_ends = {digest(item.front_end): item.front_end for item in provenances if item.front_end}
    heard = front_ends and folded("Front end", map(_yaml, front_ends.values()))
    return tag("div.design", tag("p.key", facts), shown, _yaml(topology.config.tree), heard)


class _Dumper(yaml.SafeDumper):
    """A config's scalars are all text, and need no quotes to stay so."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return self.DEFAULT_SCALAR_TAG if kind is yaml.ScalarNode else super().resolve(kind, value, implicit)


def _flow(value: Any) -> str:
    """YAML on one line."""

    def texts(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {str(key): texts(item) for key, item in node.items() if item is not None}
        if isinstance(node, list | tuple):
            return list(map(texts, node))
        return str(node).lower() if isinstance(node, bool) else str(node)

    options: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True, "width": 1 << 30}
    return yaml.dump([texts(value)], Dumper=_Dumper, **options).strip()[1:-1]


def _yaml(tree: Mapping[str, Any]) -> Markup:
    """A config as it is usually written: a line for each variable or stream. Overrides are applied."""
    lines = []
    for key, value in tree.items():
        if isinstance(value, Mapping) and value and all(isinstance(item, Mapping) for item in value.values()):
            names = {name: f"{_flow(name)}:" for name in value}
            width = max(map(len, names.values()))
            lines += [f"{key}:", *(f"  {names[name]:{width}} {_flow(item)}" for name, item in value.items())]
        elif value is not None:
            lines.append(f"{key}: {_flow(value)}")
    return tag("pre", (tag("span", f"{line}\n") for line in lines))
