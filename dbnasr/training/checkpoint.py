"""What training keeps beside its output, so that a run that was stopped ends with the same model."""

from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from dbnasr.model.file import load_with_notes, save_model
from dbnasr.model.model import Model
from dbnasr.model.variable import array_fields
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import will_replace_changed

Notes = dict[str, np.ndarray]  # the state of training that is no part of the model


@dataclass(frozen=True)
class Checkpoint:
    """A model file with notes. Without a path, nothing is kept."""

    path: Path | None
    fingerprint: str  # of all that decides the training

    def load(self) -> tuple[Model | None, Notes]:
        """The model and its notes, if the file is whole and has this fingerprint."""
        if not self.path or will_replace_changed([self.path], Kind.MODEL):
            return None, {}
        try:
            model, notes = load_with_notes(self.path)
        except UserError:
            return None, {}
        if model.provenance.fingerprint != self.fingerprint:
            return None, {}
        return model, notes

    def save(self, model: Model, notes: Notes | None = None) -> None:
        if self.path:
            save_model(model, self.path, notes)


def checkpoint_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint")


def with_provenance(model: Model, **entries: object) -> Model:
    """The model with other entries in its provenance."""
    return replace(model, provenance=msgspec.structs.replace(model.provenance, **entries))


def parameter_notes(model: Model, prefix: str) -> Notes:
    """The distributions of a second model of the same form."""
    notes = {}
    for number, distribution in enumerate(model.distributions.values()):
        for key in array_fields(type(distribution)):
            notes[f"{prefix}/{number}/{key}"] = getattr(distribution, key)
    return notes


def with_noted_parameters(model: Model, notes: Notes, prefix: str) -> Model | None:
    """The model of `parameter_notes`, if the notes have one."""
    if not any(key.startswith(f"{prefix}/") for key in notes):
        return None
    distributions = {}
    for number, (name, distribution) in enumerate(model.distributions.items()):
        arrays = {key: notes[f"{prefix}/{number}/{key}"] for key in array_fields(type(distribution))}
        distributions[name] = replace(distribution, **arrays)
    return replace(model, distributions=distributions)
