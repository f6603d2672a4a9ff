"""A label of each utterance or speaker, such as the gender, as a stream: the label's number on every frame."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from dbnasr.data.utterance_labels import LABEL_FILE_NAME
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.stream import SettingError, Stream

LABEL = "label"  # the `type` in such a stream's settings
MAX_LABELS = 4096  # as many as a discrete variable has values


class LabelStream(Stream, frozen=True, kw_only=True, tag=LABEL):
    """A label's number is its place in `values`, from 0. Extraction fills those in if they are not given."""

    file: str
    values: Annotated[tuple[str, ...], Meta(max_length=MAX_LABELS)] = ()

    def check(self, grid: FrameGrid) -> None:
        for field in msgspec.structs.fields(Stream):
            if getattr(self, field.name) != field.default:
                raise SettingError(field.name, f"labels are no measurements, and take no `{field.name}`", "Remove it.")
        if not LABEL_FILE_NAME.fullmatch(self.file) or self.file == "spk2utt":
            remedy = "Give the name of a spk2... or utt2... file in the data directory, such as spk2gender."
            raise SettingError("file", f"'{self.file}' is not the name of a file of labels", remedy)
        for label, times in Counter(self.values).items():
            if times > 1:
                raise SettingError("values", f"the label '{label}' is listed {times} times", "List each once.")
            if label.split() != [label]:
                raise SettingError("values", f"the label '{label}' is not one word", "Write it without spaces.")

    def compute(self, signal: Signal) -> np.ndarray:
        """Audio outside a data directory has no label. The store fills in those of a directory."""
        return np.full((signal.count, 1), np.nan, np.float32)


def labels_of(settings: Mapping[str, Any] | None) -> list[str] | None:
    """The labels of a stream with these settings, in the order of their numbers; None if it is of another type."""
    if settings and settings["type"] == LABEL:
        return settings["values"]
    return None
