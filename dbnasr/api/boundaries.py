"""The argument `boundaries` of `train`."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

from dbnasr.api import arguments
from dbnasr.api.arguments import File
from dbnasr.data.annotations import PHONES, without_silences
from dbnasr.decoding.results import Segment, timed
from dbnasr.features.clock import FrameClock
from dbnasr.features.features import Features
from dbnasr.io.ctm import TimedWord
from dbnasr.support.errors import UserError
from dbnasr.training.boundaries import GivenLabels, read_given_labels

Boundaries = File | Sequence[Sequence[Segment | tuple[str, float, float]] | None]

_REMEDY = "Give for each utterance None, or a list of Segments or of (label, start, end) in seconds."


def given_labels(boundaries: Boundaries, features: Features) -> GivenLabels:
    if isinstance(boundaries, str | os.PathLike):
        return read_given_labels(arguments.path(boundaries, "boundaries"), features)
    by_utterance = arguments.per_utterance(boundaries, "boundaries")
    if len(by_utterance) != len(features.utterances):
        raise UserError(f"there are {len(by_utterance)} boundaries for {len(features.utterances)} utterances", _REMEDY)
    given = {}
    for name, items in zip(features.utterances, by_utterance, strict=True):
        if items is None:
            continue
        if not isinstance(items, Iterable):
            raise UserError(f"the boundaries of '{name}' are no list", _REMEDY)
        labels = [_label(item, name, features.clock) for item in items]
        given[name] = [sorted(without_silences(labels, PHONES), key=lambda label: label.start)]
    return given


def _label(item: Any, utterance: str, clock: FrameClock) -> TimedWord:
    if isinstance(item, Segment):
        return timed([item], clock)[0]
    try:
        label, start, end = item
        if 0 <= start <= end < math.inf:
            return TimedWord(str(label), float(start), float(end - start))
    except (TypeError, ValueError):
        pass
    raise UserError(f"the boundaries of '{utterance}' have {item!r:.60}", _REMEDY)
