"""A front end: named streams on one frame grid, read from YAML."""

import functools
import operator
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta

from dbnasr.features.extractors.framing import FrameGrid
from dbnasr.features.extractors.kinds import KINDS
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.extractors.stream import SettingError, Stream
from dbnasr.support.config import Config, load_config
from dbnasr.support.schema import parse

if TYPE_CHECKING:
    AnyStream = Stream
else:
    AnyStream = functools.reduce(operator.or_, KINDS)

GRID_SETTINGS = ("sample_rate", "window_samples", "shift_samples")

Milliseconds = Annotated[float, Meta(ge=0.5, le=1000)]


class FrontEnd(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The keys of a front end's YAML file."""

    sample_rate: Annotated[int, Meta(ge=2000, le=384_000)] | None = None
    upsample: bool = False
    window_ms: Milliseconds = 25.0
    shift_ms: Milliseconds = 10.0
    streams: dict[str, AnyStream]

    @classmethod
    def on_grid(cls, grid: FrameGrid, streams: dict[str, Stream], upsample: bool = False) -> "FrontEnd":
        """The front end that gives these streams on exactly this grid."""
        return cls(
            sample_rate=grid.sample_rate,
            upsample=upsample,
            window_ms=1000 * grid.window / grid.sample_rate,
            shift_ms=1000 * grid.shift / grid.sample_rate,
            streams=streams,
        )


FrontEndSource = Config | FrontEnd | Mapping[str, Any] | Path | str


def front_end_config(source: FrontEndSource, overrides: Iterable[str] = ()) -> Config:
    """A front end that remembers its lines, from a file, a bundled name, a mapping or a struct."""
    if isinstance(source, Config):
        return source
    return load_config(plain(source) if isinstance(source, FrontEnd) else source, "features", overrides)


def parse_front_end(config: Config) -> FrontEnd:
    """Check the keys. What depends on the sample rate is left to `checked_grid`."""
    front_end = parse(config, FrontEnd)
    if not front_end.streams:
        raise config.error(("streams",), "there are no streams", "Add one, such as `mfcc: {type: mfcc}`.")
    return front_end


def with_only_streams(config: Config, names: Collection[str]) -> Config:
    streams = {name: stream for name, stream in config.tree["streams"].items() if name in names}
    return replace(config, tree=config.tree | {"streams": streams})


def checked_grid(config: Config, front_end: FrontEnd, sample_rate: int) -> FrameGrid:
    """The grid at this rate, once every stream is known to work on it."""
    grid = FrameGrid.from_ms(sample_rate, front_end.window_ms, front_end.shift_ms)
    if grid.window < 2 or grid.shift < 1:
        key = "window_ms" if grid.window < 2 else "shift_ms"
        raise config.error((key,), f"{key} is too short for audio at {sample_rate} Hz", "Make it longer.")
    for name, stream in front_end.streams.items():
        with _located(config, name):
            stream.check(grid)
    return grid


def pinned_streams(config: Config, streams: Mapping[str, Stream]) -> dict[str, Stream]:
    """The streams as the store and the model record them. A pretrained network is found, or downloaded, here."""
    pinned = {}
    for name, stream in streams.items():
        with _located(config, name):
            pinned[name] = stream.pinned()
    return pinned


@contextmanager
def _located(config: Config, name: str) -> Iterator[None]:
    """Add the file and the line to a `SettingError` of the stream `name`."""
    try:
        yield
    except SettingError as error:
        raise config.error(("streams", name, error.key), f"in '{name}', {error.problem}", error.remedy) from None


def stream_settings(stream: Stream, grid: FrameGrid) -> dict[str, Any]:
    """All that decides a stream's values for given audio."""
    if isinstance(stream, LabelStream):  # Its values are the same on any grid.
        return plain(stream)
    return plain(stream) | dict(zip(GRID_SETTINGS, msgspec.structs.astuple(grid), strict=True))


def plain(struct: msgspec.Struct) -> dict[str, Any]:
    """A struct as the values that JSON gives back."""
    return msgspec.json.decode(msgspec.json.encode(struct))
