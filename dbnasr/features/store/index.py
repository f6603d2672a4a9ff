"""The index of a feature store, `DATA/features/index.json`. Replacing it is what commits a change to the store."""

from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from dbnasr.audio.utterance import AudioOptions, RawFormat
from dbnasr.features.extractors.framing import FrameGrid
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.front_end import GRID_SETTINGS, AnyStream, FrontEnd
from dbnasr.features.normalisation import Moments, Typical
from dbnasr.features.silence import Runs
from dbnasr.support.atomic import write_bytes
from dbnasr.support.digest import digest, file_digest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.text import read_bytes
from dbnasr.support.versioned import DamagedFile, JsonFormat

# Version 2 added half precision and kinds of stream, and 3 `short_speakers`, `listings`, `code` and labels.
FORMAT = JsonFormat("dbnasr-features", 3, "Make the features again with `dbnasr feat-extract`.")
FOLDER = "features"
INDEX = "index.json"
IMPORTED = "imported"  # the `type` in the settings of a stream that another program made
CARRIED = "carried "  # starts the `inputs` of a stream that was copied from a larger data directory


class StoredStream(msgspec.Struct):
    """A file of little-endian floats [frames, columns], named after its content."""

    settings: dict[str, Any]
    columns: int
    digest: str
    modified: int  # ns; while the file keeps this time, its content is not read to check it
    inputs: str = ""  # a fingerprint of the speakers and of the files besides audio that the values depend on
    typical: Typical | msgspec.UnsetType = msgspec.UNSET  # before normalisation, if that is by speaker
    bits: Literal[16] | msgspec.UnsetType = msgspec.UNSET  # of a value, if not 32
    short_speakers: dict[str, Moments] | msgspec.UnsetType = msgspec.UNSET  # as in `Features`

    @property
    def imported(self) -> bool:
        return self.settings["type"] == IMPORTED

    @property
    def carried(self) -> bool:
        return self.inputs.startswith(CARRIED)

    @property
    def own_inputs(self) -> str:
        """The fingerprint in `inputs`, without the mark of a carried stream."""
        return self.inputs.rpartition(" ")[2]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<f2" if self.bits == 16 else "<f4")

    @property
    def file(self) -> str:
        return f"{self.digest}.f{8 * self.dtype.itemsize}"

    def stream(self) -> Stream:
        """The keys that computed it."""
        keys = {key: value for key, value in self.settings.items() if key not in GRID_SETTINGS}
        return msgspec.convert(keys, AnyStream)

    def is_whole(self, folder: Path, frames: int) -> bool:
        """Whether its file is there, with the size and the content that it was written with."""
        try:
            status = (folder / self.file).stat()
        except FileNotFoundError:
            return False
        if status.st_size != self.dtype.itemsize * frames * self.columns:
            return False
        return status.st_mtime_ns == self.modified or file_digest(folder / self.file) == self.digest


class AudioSource(msgspec.Struct):
    """The audio that the computed streams came from."""

    grid: FrameGrid
    upsample: bool
    channel: int | None
    raw: RawFormat | None
    stamps: list[str]  # by utterance: cheap to take again, but changed by a mere copy
    checksums: list[int | None]  # by utterance, of the samples; None for one that was skipped
    silent: dict[str, Runs] | msgspec.UnsetType = msgspec.UNSET  # as in `Features`; release 1.0 did not look for it
    listings: list[str] | msgspec.UnsetType = msgspec.UNSET  # by utterance: of its lines in `wav.scp` and `segments`
    code: str | msgspec.UnsetType = msgspec.UNSET  # a fingerprint of the source that computed the streams

    @property
    def has_skipped(self) -> bool:
        """Whether any utterance was passed over as unreadable."""
        return None in self.checksums

    @property
    def options(self) -> AudioOptions:
        """How the audio was read. Permission to run commands is never stored."""
        return AudioOptions(self.channel, self.raw)


class StoreIndex(msgspec.Struct, kw_only=True):
    """The content of `index.json`."""

    format: str = FORMAT.name
    version: int = FORMAT.version
    checksum: str = ""  # of all the rest
    frame_shift: float  # seconds
    window: float  # seconds
    streams: dict[str, StoredStream]
    utterances: list[str]
    frames: list[int]  # by utterance
    source: AudioSource | None = None  # None if no stream comes from the audio

    def computed(self) -> dict[str, Stream]:
        """The streams that are not imported."""
        return {name: stored.stream() for name, stored in self.streams.items() if not stored.imported}

    def front_end(self) -> FrontEnd | None:
        """The front end that computes those streams again, if any comes from the audio."""
        if self.source is None:
            return None
        return FrontEnd.on_grid(self.source.grid, self.computed(), self.source.upsample)


def read_index(folder: Path) -> StoreIndex | None:
    """The store's index, or None if there is no store."""
    path = folder / INDEX
    if not path.exists():
        return None
    index = FORMAT.decode(read_bytes(path), StoreIndex, path)
    if index.checksum != _checksum(index) or not _has_valid_settings(index):
        raise DamagedFile("is cut or altered", FORMAT.remedy, path)
    return index


def _has_valid_settings(index: StoreIndex) -> bool:
    try:
        index.computed()
    except msgspec.DecodeError:
        return False
    return True


def write_index(folder: Path, index: StoreIndex) -> None:
    sealed = msgspec.structs.replace(index, checksum=_checksum(index))
    write_bytes(folder / INDEX, msgspec.json.encode(sealed), Kind.INTERNAL)


def _checksum(index: StoreIndex) -> str:
    """Of the index as it is encoded again. A new field must default to UNSET, or earlier stores would fail this."""
    return digest(msgspec.structs.replace(index, checksum=""))
