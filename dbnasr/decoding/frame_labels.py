"""A forced alignment as a number for each frame: the targets on which to train a classifier for `scores`."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dbnasr.corpus.ctm import TimedWord
from dbnasr.features.features import Features
from dbnasr.model.classes import ClassSpec
from dbnasr.model.model import Model
from dbnasr.support.atomic import atomic_file, write_text
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import escaped

UNLABELLED = -1

Alignments = Mapping[str, Mapping[str, Sequence[TimedWord]]]  # by utterance and tier


def labelled_variables(model: Model) -> list[str]:
    """Those whose values an alignment fixes."""
    return [*model.topology.chains, *model.topology.named(ClassSpec)]


def check_labelled(model: Model, variable: str) -> None:
    if variable not in (known := labelled_variables(model)):
        remedy = f"Choose from {some(known)}. For any other variable, `infer` gives each frame's posterior."
        raise UserError(f"'{variable}' is no chain of the model, nor a class of one", remedy)


def frame_labels(model: Model, features: Features, aligned: Alignments, variable: str) -> list[np.ndarray]:
    """For each utterance of the features: int32 [frames], the variable's value, or UNLABELLED."""
    spec, inventory = model.topology.variables[variable], model.inventory
    chain = spec.of if isinstance(spec, ClassSpec) else variable
    values = inventory.classes[variable].values if variable in inventory.classes else range(inventory.size(chain))
    value_of = dict(zip(inventory.labels(chain), values, strict=True))
    labels = [np.full(count, UNLABELLED, np.int32) for count in np.diff(features.offsets)]
    for name, own in zip(features.utterances, labels, strict=True):
        for state, start, duration, *_ in aligned.get(name, {}).get(f"{chain}.states", ()):
            first, end = (round(time / features.frame_shift) for time in (start, start + duration))
            own[first:end] = value_of.get(state, UNLABELLED)
    return labels


def write_frame_labels(folder: Path, model: Model, features: Features, aligned: Alignments) -> None:
    """VARIABLE/UTTERANCE.npy, and VARIABLE.labels.txt with the name of each value, from 0."""
    for variable in labelled_variables(model):
        names = "".join(f"{label}\n" for label in model.inventory.labels(variable))
        write_text(folder / f"{escaped(variable)}.labels.txt", names)
        for name, labels in zip(features.utterances, frame_labels(model, features, aligned, variable), strict=True):
            np.save(content := io.BytesIO(), labels, allow_pickle=False)
            with atomic_file(folder / escaped(variable) / f"{escaped(name)}.npy") as file:
                file.write(content.getbuffer())
