"""HYP.json, the record beside a file of hypotheses that says what was decoded, and by a model of what size."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dbnasr.support.atomic import write_text
from dbnasr.support.text import read_text
from dbnasr.support.versioned import JsonFormat

FORMAT = JsonFormat("dbnasr-decoding", 1, "Delete it, and decode again.")
MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class Sidecar:
    """The paths lead from the working directory."""

    data: Path | None = None
    model: Path | None = None
    parameters: int | None = None
    fingerprint: str | None = None  # of all that decided the hypotheses, and of the files that hold them
    settings: dict[str, Any] = field(default_factory=dict)  # of the search or the vote
    topology: str | None = None  # a fingerprint of the model's, which all runs of one system share


@dataclass
class _StoredSidecar:
    """The paths lead from the file's folder."""

    data: str | None = None
    model: str | None = None
    parameters: int | None = None
    fingerprint: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    topology: str | None = None


def sidecar_path(hypotheses: Path) -> Path:
    return Path(f"{hypotheses}.json")


def read_sidecar(hypotheses: Path) -> Sidecar:
    """The record of these hypotheses, empty if they have none. `x.ctm` and `x.txt.nbest` may share that of `x.txt`."""
    path = sidecar_path(hypotheses)
    if not path.is_file() and hypotheses.suffix == ".ctm":
        path = sidecar_path(hypotheses.with_suffix(".txt"))
    if not path.is_file() and hypotheses.suffix == ".nbest":
        path = sidecar_path(hypotheses.with_suffix(""))
    if not path.is_file():
        return Sidecar()
    stored = FORMAT.decode(read_text(path, MAX_BYTES, compose=False), _StoredSidecar, path)
    data = path.parent / stored.data if stored.data else None
    model = path.parent / stored.model if stored.model else None
    return Sidecar(data, model, stored.parameters, stored.fingerprint, stored.settings, stored.topology)


def write_sidecar(output: Path, sidecar: Sidecar) -> None:
    """Write the record of the hypotheses in `output`."""
    if not output.is_file() or output.is_symlink():  # A pipe or /dev/stdout has no folder to keep it in.
        return
    record = {
        **FORMAT.header(),
        "model": sidecar.model and os.path.relpath(sidecar.model.resolve(), output.parent.resolve()),
        "data": sidecar.data and os.path.relpath(sidecar.data.resolve(), output.parent.resolve()),
        "parameters": sidecar.parameters,
        "topology": sidecar.topology,
        "settings": sidecar.settings,
        "fingerprint": sidecar.fingerprint,
    }
    write_text(sidecar_path(output), json.dumps(record, indent=2) + "\n")


def write_combined_sidecar(output: Path, inputs: Sequence[Path], settings: dict[str, Any]) -> None:
    """The record of hypotheses voted from `inputs`: the first one's data, and no model."""
    data_paths = (read_sidecar(path).data for path in inputs)
    write_sidecar(output, Sidecar(next(filter(None, data_paths), None), settings=settings))
