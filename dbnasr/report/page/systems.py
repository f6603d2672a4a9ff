"""What each system is: its topologies, how they were trained, and how they were run."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dbnasr.model.file import load_model
from dbnasr.model.model import Provenance
from dbnasr.model.topology import Topology
from dbnasr.report.curves import learning_figure
from dbnasr.report.details import counted
from dbnasr.report.factorisation import factorisation
from dbnasr.report.page.markup import Markup, folded, grid_table, picture, tag
from dbnasr.report.page.yaml_text import one_line, yaml_block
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
    conditions: dict[str, None] = field(default_factory=dict)  # an ordered set


@dataclass
class ReportedSystem:
    """What the records of a system's hypotheses tell of it."""

    designs: dict[str, Design] = field(default_factory=dict)  # by the digest of the topology
    settings: dict[str, dict[str, None]] = field(default_factory=dict)  # the conditions, by settings as JSON
    unread: set[Path] = field(default_factory=set)  # models that are gone or damaged


class _ModelSummary(NamedTuple):
    """A model without its parameters."""

    topology_digest: str
    topology: Topology
    provenance: Provenance


def read_systems(experiment: Path, table: Table) -> dict[str, ReportedSystem]:
    """Follow the records of the table's hypotheses to their models, each of which is read once."""
    systems = {name: ReportedSystem() for name in table.systems}
    shown_conditions = set(table.conditions).union(*table.means.values())
    models: dict[Path, _ModelSummary | None] = {}
    for place, paths in find_hypotheses(experiment).items():
        if place.system not in systems or place.condition not in shown_conditions:
            continue
        system = systems[place.system]
        for record in map(read_sidecar, paths):
            if record.settings:
                conditions = system.settings.setdefault(json.dumps(record.settings), {})
                conditions[place.condition] = None
            if record.model is None:
                continue
            path = record.model.resolve()
            if path not in models:
                models[path] = _read_model(path)
            model = models[path]
            if model is None:
                system.unread.add(path)
                continue
            hidden = _hidden_in_decoding(model.provenance, record.settings)
            design = system.designs.setdefault(model.topology_digest, Design(model.topology, hidden))
            design.hidden &= hidden
            design.models[path] = model.provenance
            design.conditions[place.condition] = None

    unread = [path for path, model in models.items() if model is None]
    if unread:
        log.warning("The report goes without %s, gone or damaged: %s", counted(len(unread), "model"), some(unread, 3))
    return systems


def _read_model(path: Path) -> _ModelSummary | None:
    try:
        model = load_model(path)
    except UserError:
        return None
    return _ModelSummary(digest(model.topology.spec), model.topology, model.provenance)


def _hidden_in_decoding(provenance: Provenance, settings: Mapping[str, Any]) -> set[str]:
    hidden = set(provenance.hidden)
    if isinstance(settings.get("hide"), list):
        hidden.update(map(str, settings["hide"]))
    return hidden


def describe(system: ReportedSystem, pictures: bool) -> Iterator[Markup]:
    """Each topology as a picture and as YAML, with its learning curves; the front ends; the decoder's settings."""
    for index, design in enumerate(system.designs.values()):
        yield _design(design, is_one_of_several=len(system.designs) > 1, pictures=pictures and index < MAX_DESIGNS)
    if system.unread:
        yield tag("p.key", f"{counted(len(system.unread), 'model')} could not be read.")
    elif not system.designs:
        yield tag("p.key", "These hypotheses name no model of their own, as those of a vote do not.")
    if system.settings:
        rows = []
        for settings, conditions in system.settings.items():
            without_braces = one_line(json.loads(settings))[1:-1]
            rows.append([some(conditions, 30), without_braces])
        grid = Grid(["Conditions", "Settings"], rows, labels=2)
        yield folded("Decoding", grid_table(grid.without_empty_columns()))


def _design(design: Design, is_one_of_several: bool, pictures: bool) -> Markup:
    topology = design.topology
    provenances = list(design.models.values())
    seeds = sorted({provenance.seed for provenance in provenances})
    facts = f"{counted(len(provenances), 'model')} of {Path(topology.config.path).name}, "
    facts += f"{'seeds' if len(seeds) > 1 else 'seed'} {some(seeds)}"
    if is_one_of_several and any(design.conditions):
        facts += f", for {some(design.conditions, 6)}"
    parts = [tag("p.key", f"{facts}.")]

    factors = factorisation(topology, design.hidden)
    if pictures:
        drawing = tag("figure", picture(topology_figure(topology, design.hidden), factors))
        parts.append(tag("div.columns.pictures", drawing, _learning_curves(provenances)))
    else:
        parts.append(tag("pre", factors))
    parts.append(yaml_block(topology.config.tree))

    front_ends = [provenance.front_end for provenance in provenances if provenance.front_end]
    distinct = {digest(front_end): front_end for front_end in front_ends}
    if distinct:
        parts.append(folded("Front end", map(yaml_block, distinct.values())))
    return tag("div.design", parts)


def _learning_curves(provenances: list[Provenance]) -> Markup | None:
    histories = [provenance.history for provenance in provenances if provenance.history]
    if not histories:
        return None
    curves = picture(learning_figure(histories[:MAX_CURVES]), "The log-likelihood at each EM iteration")
    if len(histories) == 1:
        return tag("figure", curves)
    caption = "Training: a line for each model"
    if len(histories) > MAX_CURVES:
        caption += f" of the first {MAX_CURVES}"
    return tag("figure", curves, tag("small", caption))
