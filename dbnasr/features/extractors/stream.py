"""The base of every kind of stream. A new kind is a subclass with a `tag` and `compute`, listed in `kinds.py`."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import msgspec
import numpy as np
from msgspec import Meta

from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.silence import Runs, is_audio, stretches


class SettingError(Exception):
    """A key of a stream that does not fit its other keys or the grid. The front end adds the file and the line."""

    def __init__(self, key: str, problem: str, remedy: str) -> None:
        super().__init__(key, problem, remedy)
        self.key = key
        self.problem = problem
        self.remedy = remedy


class Stream(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="type"):
    """The fields are the stream's YAML keys. Those here apply to every kind, in this order."""

    smooth_ms: Annotated[float, Meta(ge=0, le=60_000)] = 0.0
    deltas: Annotated[int, Meta(ge=0, le=3)] = 0
    delta_window: Annotated[int, Meta(ge=1, le=50)] = 2
    static: bool = True
    normalise: Literal["none", "mean", "variance"] = "none"
    normalise_by: Literal["utterance", "speaker"] = "utterance"

    compact: ClassVar[bool] = False  # whether it is wide enough to be stored in half precision
    costly: ClassVar[bool] = False  # whether a single utterance is worth a task of its own

    @property
    def by_speaker(self) -> bool:
        """Whether an utterance's values depend on the speaker's other utterances."""
        return self.normalise != "none" and self.normalise_by == "speaker"

    def compute(self, signal: Signal) -> np.ndarray:
        """The static values, [signal.count, columns]. The signal has at least one frame."""
        raise NotImplementedError

    def check(self, grid: FrameGrid) -> None:
        """Raise a `SettingError` for keys that cannot work together, or on this grid."""
        if not self.static and not self.deltas:
            raise SettingError("static", "`static: false` leaves no columns", "Add `deltas: 1`.")

    def pinned(self) -> Self:
        """The same stream, with keys that identify all else that its values depend on. May raise a `SettingError`."""
        return self

    def files(self, utterance: str, directory: Path) -> list[Path]:
        """The files besides its audio that an utterance's values come from. The stream is redone when they change."""
        return []

    def select(self, values: np.ndarray) -> np.ndarray:
        """The columns to keep, of the static values followed by their derivatives."""
        return values if self.static else values[:, values.shape[1] // (self.deltas + 1) :]

    def centred(self, columns: int) -> int:
        """How many of the kept columns, from the left, `normalise: mean` centres. Derivatives need no centring."""
        return columns // (self.deltas + 1) if self.static else 0

    def extract(self, signal: Signal) -> np.ndarray:
        """The stream before normalisation: float32 [signal.count, columns]. The signal has at least one frame."""
        statics = np.asarray(self.compute(signal), np.float32)
        extended = [self._extended(stretch, signal.grid) for stretch in stretches(statics, self.heeded(signal.silent))]
        return extended[0] if len(extended) == 1 else np.concatenate(extended)

    def heeded(self, silent: Runs) -> Runs:
        """The audio's runs of digital silence, or none if this stream does not come from the audio."""
        return silent if is_audio({"type": self.__struct_config__.tag}) else ()

    def _extended(self, statics: np.ndarray, grid: FrameGrid) -> np.ndarray:
        """One stretch of static values, smoothed and with their derivatives."""
        reach = round(self.smooth_ms / 2000 / grid.frame_shift)  # frames to either side
        if reach:
            statics = moving_average(statics, reach)
        orders = [statics]
        for _ in range(self.deltas):
            orders.append(derivative(orders[-1], self.delta_window))
        return self.select(np.concatenate(orders, axis=1))


def derivative(values: np.ndarray, reach: int) -> np.ndarray:
    """d[t] = sum_k k (x[t+k] - x[t-k]) / (2 sum_k k^2) for k = 1..reach, with the end frames repeated."""
    end = reach + len(values)
    padded = values.take(np.arange(-reach, end), axis=0, mode="clip")
    total = padded[reach + 1 : end + 1] - padded[reach - 1 : end - 1]
    for k in range(2, reach + 1):
        total += k * (padded[reach + k : end + k] - padded[reach - k : end - k])
    return total / (reach * (reach + 1) * (2 * reach + 1) / 3)


def moving_average(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of the known values up to `reach` frames to either side. A NaN stays one."""
    known = ~np.isnan(values)
    frames = np.arange(len(values))
    window_starts = np.maximum(frames - reach, 0)
    window_ends = np.minimum(frames + reach + 1, len(values))

    def window_sums(terms: np.ndarray) -> np.ndarray:
        sums_before = np.pad(terms.cumsum(axis=0, dtype=np.float64), ((1, 0), (0, 0)))
        return sums_before[window_ends] - sums_before[window_starts]

    means = window_sums(np.where(known, values, 0)) / np.maximum(window_sums(known), 1)
    return np.where(known, means, np.nan).astype(np.float32)
