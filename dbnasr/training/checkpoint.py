"""What training keeps beside its output, so that a run that was stopped ends with the same model."""

from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from dbnasr.engine.transforms import Transforms
from dbnasr.model.file import load_with_notes, save_model
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError

Notes = dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """A model file with notes. Without a path, nothing is kept."""

    path: Path | None
    fingerprint: str

    def load(self) -> tuple[Model | None, Notes]:
        """The model, if it is whole and was trained on the same things."""
        try:
            model, notes = load_with_notes(self.path) if self.path else (None, {})
        except UserError:
            return None, {}
        return (model, notes) if model and model.provenance.fingerprint == self.fingerprint else (None, {})

    def save(self, model: Model, notes: Notes | None = None) -> None:
        if self.path:
            save_model(model, self.path, notes)


def noting(model: Model, **provenance: object) -> Model:
    """The model with other entries in its provenance."""
    return replace(model, provenance=msgspec.structs.replace(model.provenance, **provenance))


def notes_of(transforms: Transforms) -> Notes:
    return {f"transforms/{number}": matrices for number, matrices in enumerate(transforms.matrices.values())}


def restored(transforms: Transforms, notes: Notes) -> Transforms:
    """The transforms as the notes have them, if they do."""
    stored = {name: notes.get(f"transforms/{at}", own) for at, (name, own) in enumerate(transforms.matrices.items())}
    return replace(transforms, matrices=stored)
