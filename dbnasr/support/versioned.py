"""The reader of dbnasr's own JSON files, each of which names its format and that format's version."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec

from dbnasr.support.errors import UserError

Parsed = TypeVar("Parsed")


class DamagedFile(UserError):
    """A file that is cut, altered or of another format. A caller that can make it again catches this."""


class _FormatHeader(msgspec.Struct):
    format: str
    version: int


@dataclass(frozen=True)
class JsonFormat:
    """A stored format. Its earlier versions are read as the present one, with defaults for the newer fields."""

    name: str
    version: int
    remedy: str  # how to make such a file again

    def header(self) -> dict[str, str | int]:
        """The keys with which a file starts."""
        return {"format": self.name, "version": self.version}

    def decode(self, text: bytes | str, content_type: type[Parsed], path: Path | str) -> Parsed:
        """The content of the file at `path`. A later version is refused before its fields are looked at."""
        try:
            header = msgspec.json.decode(text, type=_FormatHeader)
            if header.format != self.name:
                raise DamagedFile(f"is in the format {header.format}, not {self.name}", self.remedy, path)
            if header.version > self.version:
                problem = f"is in version {header.version} of {self.name}, and this dbnasr reads up to {self.version}"
                raise UserError(problem, "Upgrade dbnasr.", path)
            return msgspec.json.decode(text, type=content_type)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise DamagedFile(f"is damaged ({error})", self.remedy, path) from None
