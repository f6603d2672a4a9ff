"""The finished trials of a search: a folder with a small JSON file for each, named after all that decided it."""

from dataclasses import dataclass
from pathlib import Path

import msgspec

from dbnasr.support.atomic import write_bytes
from dbnasr.support.output_kinds import Kind
from dbnasr.support.text import read_bytes
from dbnasr.support.versioned import DamagedFile, JsonFormat
from dbnasr.workflows.search.trial import Trial

FORMAT = JsonFormat("dbnasr-trial", 1, "Delete it, and search again.")


class _Record(msgspec.Struct):
    trial: Trial


@dataclass(frozen=True)
class Journal:
    folder: Path

    def read(self, key: str, utterances: int) -> Trial | None:
        """The trial, unless it is absent or damaged and so has to be run."""
        path = self.folder / f"{key}.json"
        if not path.is_file():
            return None
        try:
            trial = FORMAT.decode(read_bytes(path), _Record, path).trial
        except DamagedFile:
            return None
        return trial if trial.refusal or len(trial.losses) == utterances else None

    def write(self, key: str, trial: Trial) -> None:
        content = msgspec.json.encode(FORMAT.header() | {"trial": trial})
        write_bytes(self.folder / f"{key}.json", content + b"\n", Kind.INTERNAL)
