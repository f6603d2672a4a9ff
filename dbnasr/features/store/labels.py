"""Label streams in the store. They come from a file of the data directory, and need no audio."""

import logging
from collections.abc import Sequence

import msgspec
import numpy as np

from dbnasr.data.datadir import DataDir
from dbnasr.data.utterance_labels import LabelLine, label_paths, read_label_file
from dbnasr.features.extractors.label import MAX_LABELS, LabelStream
from dbnasr.features.extractors.stream import Stream
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)


def with_label_values(stream: Stream, data: DataDir) -> Stream:
    """The stream as it is stored. One of labels that lists no `values` gets the directory's, in order."""
    if not isinstance(stream, LabelStream):
        return stream
    if stream.values:
        _label_numbers(stream, data)  # A bad file is refused before any audio is read.
        return stream
    labels = {line.label for line in _label_lines(stream, data).values()}
    if len(labels) > MAX_LABELS:
        problem = f"has {len(labels):,} different labels, and a stream takes at most {MAX_LABELS:,}"
        raise UserError(problem, "Group them into fewer.", data.path / stream.file)
    return msgspec.structs.replace(stream, values=tuple(sorted(labels, key=_numbers_first)))


def label_frames(stream: LabelStream, data: DataDir, frames: Sequence[int]) -> list[np.ndarray]:
    """For each utterance, float32 [its frames, 1]: the number of its label, or NaN if it has none."""
    numbers = _label_numbers(stream, data)
    return [
        np.full((length, 1), numbers.get(utterance, np.nan), "<f4")
        for utterance, length in zip(data.speakers, frames, strict=True)
    ]


def labels_fingerprint(stream: LabelStream, data: DataDir) -> str:
    """Differs if any utterance gains, loses or changes its label."""
    return digest([(utterance, line.label) for utterance, line in _label_lines(stream, data).items()])


def warn_of_unlabelled(name: str, stream: LabelStream, data: DataDir) -> None:
    if not (data.path / stream.file).exists():
        others = [path.name for path in label_paths(data.path)]
        hint = f" It has: {some(others)}" if others else ""
        log.warning("%s has no %s, so the stream '%s' is unobserved there.%s", data.path, stream.file, name, hint)
        return
    labelled = _label_lines(stream, data)
    unlabelled = [utterance for utterance in data.speakers if utterance not in labelled]
    if unlabelled:
        notice = "%s: %d of %d utterance(s) have no label, and the stream '%s' is unobserved in them: %s"
        log.warning(notice, data.path / stream.file, len(unlabelled), len(data.speakers), name, some(unlabelled, 3))


def _label_lines(stream: LabelStream, data: DataDir) -> dict[str, LabelLine]:
    """By utterance that has a label."""
    path = data.path / stream.file
    if not path.exists():
        return {}
    lines = read_label_file(path, data.speakers)
    for line in lines.values():
        if len(line.label.split()) > 1:
            remedy = "Write one label on each line, without spaces."
            raise UserError(f"'{line.label[:40]}' is more than one label", remedy, path, line.number)
    return lines


def _label_numbers(stream: LabelStream, data: DataDir) -> dict[str, int]:
    """By utterance that has a label."""
    number_of_label = {label: number for number, label in enumerate(stream.values)}
    numbers = {}
    for utterance, line in _label_lines(stream, data).items():
        if line.label not in number_of_label:
            problem = f"the label '{line.label[:40]}' is not among the stream's values ({some(stream.values)})"
            remedy = (
                "Correct it, or leave the line out to have it unobserved. "
                "To train with it, extract by a front end whose `values` list it."
            )
            raise UserError(problem, remedy, data.path / stream.file, line.number)
        numbers[utterance] = number_of_label[line.label]
    return numbers


def _numbers_first(label: str) -> tuple[bool, int, str]:
    """A sort key: whole numbers in rising order, and then words by their characters."""
    is_number = label.isascii() and label.isdigit()
    return not is_number, len(label) if is_number else 0, label
