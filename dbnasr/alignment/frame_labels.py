"""A forced alignment as a number for each frame: the targets on which to train a classifier for `scores`."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dbnasr.alignment.align import Aligned
from dbnasr.alignment.tiers import UNLABELLED
from dbnasr.features.features import Features
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.support.atomic import write_bytes, write_text
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import escaped


def labelled_variables(topology: Topology) -> list[str]:
    """The variables whose values an alignment fixes: the chains, and their classes, trees, counters and functions."""
    return [name for name in topology.variables if name in topology.positional]


def check_labelled(model: Model, variable: str) -> None:
    known = labelled_variables(model.topology)
    if variable not in known:
        remedy = f"Choose from {some(known)}. For any other variable, `infer` gives each frame's posterior."
        raise UserError(f"'{variable}' is no chain of the model, nor a class, a tree or a counter of one", remedy)


def frame_labels(features: Features, aligned: Mapping[str, Aligned], variable: str) -> list[np.ndarray]:
    """For each utterance of the features: int32 [frames], the variable's value, or UNLABELLED."""
    labels = []
    for name, frame_count in zip(features.utterances, np.diff(features.offsets), strict=True):
        if name in aligned and aligned[name].labels:
            labels.append(aligned[name].labels[variable])
        else:
            labels.append(np.full(frame_count, UNLABELLED, np.int32))
    return labels


def frame_label_files(folder: Path, topology: Topology, features: Features) -> list[Path]:
    """The files that `write_frame_labels` writes."""
    files = []
    for variable in labelled_variables(topology):
        files.append(_names_file(folder, variable))
        files += [_labels_file(folder, variable, utterance) for utterance in features.utterances]
    return files


def write_frame_labels(folder: Path, model: Model, features: Features, aligned: Mapping[str, Aligned]) -> None:
    """VARIABLE/UTTERANCE.npy, and VARIABLE.labels.txt with the name of each value, from 0."""
    for variable in labelled_variables(model.topology):
        names = "".join(f"{label}\n" for label in model.inventory.labels(variable))
        write_text(_names_file(folder, variable), names)
        for utterance, labels in zip(features.utterances, frame_labels(features, aligned, variable), strict=True):
            content = io.BytesIO()
            np.save(content, labels, allow_pickle=False)
            write_bytes(_labels_file(folder, variable, utterance), content.getvalue())


def _names_file(folder: Path, variable: str) -> Path:
    return folder / f"{escaped(variable)}.labels.txt"


def _labels_file(folder: Path, variable: str, utterance: str) -> Path:
    return folder / escaped(variable) / f"{escaped(utterance)}.npy"
