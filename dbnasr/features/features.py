"""The features of a set of utterances: what the front end hands to the engine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.features.clock import FrameClock
from dbnasr.features.normalisation import Moments, Typical
from dbnasr.features.silence import Runs
from dbnasr.support.digest import array_digest, digest


@dataclass
class Features:
    """Streams on one frame grid. Utterance `i` is rows `offsets[i]:offsets[i + 1]` of each; it may have none."""

    utterances: list[str]
    offsets: np.ndarray  # int64 [utterances + 1]
    streams: dict[str, np.ndarray]  # float32 [frames, columns], or float16 if stored so; NaN marks a hidden frame
    frame_shift: float = 0.01  # seconds
    window: float = 0.025  # seconds; frame t is centred at t * frame_shift + window / 2
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by stream: all that decides its values
    digests: dict[str, str] = field(default_factory=dict)  # by stream: a fingerprint of its values
    directory: Path | None = None  # the data directory, if the streams are mapped from its store
    front_end: dict[str, Any] | None = None  # what computes the streams again, in JSON values; imported ones aside
    speakers: dict[str, str] = field(default_factory=dict)  # by utterance; one that is absent is a speaker of its own
    typical: dict[str, Typical] = field(default_factory=dict)  # by stream that is normalised by speaker
    # Likewise, and then by utterance whose speaker has too few frames: the moments by which it was normalised.
    short_speakers: dict[str, dict[str, Moments]] = field(default_factory=dict)
    silent: dict[str, Runs] = field(default_factory=dict)  # by utterance that has any: its digital silence
    outliers: dict[str, dict[str, Runs]] = field(default_factory=dict)  # by variable, then likewise; from training
    conversions: dict[str, dict[str, Any]] = field(default_factory=dict)  # by stream: what it was brought to on loading

    @property
    def clock(self) -> FrameClock:
        return FrameClock(self.frame_shift, (self.window - self.frame_shift) / 2)

    def rows(self, index: int) -> slice:
        """The rows of one utterance."""
        return slice(int(self.offsets[index]), int(self.offsets[index + 1]))

    def subset(self, indices: Sequence[int]) -> "Features":
        """A copy in memory of these utterances, in this order. There is at least one."""
        names = [self.utterances[index] for index in indices]
        slices = [self.rows(index) for index in indices]
        lengths = [rows.stop - rows.start for rows in slices]
        return replace(
            self,
            utterances=names,
            offsets=np.cumsum([0, *lengths], dtype=np.int64),
            streams={name: np.concatenate([values[rows] for rows in slices]) for name, values in self.streams.items()},
            speakers={name: self.speakers.get(name, name) for name in names},
            digests={},
            directory=None,
        )

    def sounding_lengths(self) -> np.ndarray:
        """[utterances] the frames that are not digital silence."""
        silent = [sum(end - start for start, end in self.silent.get(name, ())) for name in self.utterances]
        return np.diff(self.offsets) - np.array(silent, np.int64)

    def fingerprint(self, streams: Iterable[str]) -> str:
        """A digest of the utterances and of these streams' values and settings. An absent stream is passed over."""
        names = sorted(set(streams) & set(self.streams))
        contents = []
        for name in names:
            values_digest = self.digests.get(name) or array_digest(self.streams[name])
            contents.append((values_digest, self.settings.get(name)))
        return digest(self.utterances, self.offsets.tolist(), self.frame_shift, self.window, names, contents)
