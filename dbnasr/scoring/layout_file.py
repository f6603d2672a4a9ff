"""EXP/layout.json: how `compare` set out its table, so that `table EXP` and `report EXP` give the same one."""

from dataclasses import replace
from pathlib import Path

import msgspec

from dbnasr.scoring.experiment import find_hypotheses
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.table import Claim, TableLayout
from dbnasr.support.atomic import write_text
from dbnasr.support.text import read_bytes
from dbnasr.support.versioned import JsonFormat

FORMAT = JsonFormat("dbnasr-layout", 1, "Run `dbnasr compare` again, or remove it.")
FILE = "layout.json"


class _StoredLayout(msgspec.Struct):
    format: str
    version: int
    systems: list[str] = []
    conditions: list[str] = []
    means: dict[str, list[str]] = {}
    published: list[tuple[Place, str]] = []
    notes: list[str] = []
    claims: list[Claim] = []
    matched: list[tuple[Place, str]] = []
    caseless: list[str] = []


def write_layout(experiment: Path, layout: TableLayout) -> None:
    record = {
        **FORMAT.header(),
        "systems": layout.systems,
        "conditions": layout.conditions,
        "means": layout.means,
        "published": list(layout.published.items()),
        "notes": layout.notes,
        "claims": layout.claims,
        "matched": list(layout.matched.items()),
        "caseless": layout.caseless,
    }
    write_text(experiment / FILE, msgspec.json.format(msgspec.json.encode(record)).decode() + "\n")


def with_stored_layout(experiment: Path, asked: TableLayout) -> TableLayout:
    """`asked`, on top of the stored layout. Once rows, columns or a baseline are chosen, only `caseless` stays."""
    path = experiment / FILE
    if not path.is_file():
        return asked
    stored = FORMAT.decode(read_bytes(path), _StoredLayout, path)
    asked = replace(asked, caseless=stored.caseless)
    if asked.systems or asked.conditions or asked.baseline:
        return asked
    systems, conditions = zip(*find_hypotheses(experiment), strict=True)
    if not (set(systems).issuperset(stored.systems) and set(conditions).issuperset(stored.conditions)):
        return asked
    return replace(
        asked,
        systems=list(dict.fromkeys([*stored.systems, *systems])),
        conditions=list(dict.fromkeys([*stored.conditions, *conditions])),
        means={**stored.means, **asked.means},
        published={**dict(stored.published), **asked.published},
        notes=[*stored.notes, *asked.notes],
        claims=[*stored.claims, *asked.claims],
        matched=dict(stored.matched),
    )
