"""The data and the models that the rows share, and the two ways to run dbnasr on them."""

import json
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.systems import System
from benchmarks.timing import Cost, Work, call, medians, run
from dbnasr.audio.utterance import Utterance
from dbnasr.cli.main import dbnasr
from dbnasr.data.datadir import read_data_dir, write_data_dir
from dbnasr.data.words.lexicon import read_lexicon, write_lexicon
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.features.store.reader import load_features

ONE_CORE = ("--jobs", 1)
SHRINK = 30  # by which a miniature is smaller


def here(*arguments: object) -> Cost:
    """Run a dbnasr command in this process: without its start-up, from the second time on."""
    return call(lambda: dbnasr.main(["--quiet", *map(str, arguments)], standalone_mode=False))


def whole(*arguments: object, **environment: str) -> Cost:
    """Run a dbnasr command as a user does."""
    return run(sys.executable, "-m", "dbnasr", *arguments, folder=None, **environment)


def on_path(*programs: str) -> bool:
    return all(map(shutil.which, programs))


@dataclass
class Bench:
    """Whatever is made stays under `work`, where dbnasr's commands find it up to date."""

    corpora: Path
    work: Path
    repeats: int
    seconds: float
    miniature: bool = False

    def __post_init__(self) -> None:
        self.work.mkdir(parents=True, exist_ok=True)

    def size(self, full: int) -> int:
        return max(2, full // SHRINK) if self.miniature else full

    def medians(self, *works: Work) -> list[Cost]:
        return medians(works, self.repeats, self.seconds)

    def fresh(self) -> Path:
        """An empty folder, in which no command can find its work done."""
        (self.work / "scratch").mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(dir=self.work / "scratch"))

    def corpus(self, name: str) -> Path:
        """The folder with `train`, `test` and `lexicon.txt`."""
        folder = self.work / name
        if name == "synthetic":
            here("prepare", name, folder, "--train", max(100, self.size(2400)), "--test", self.size(600))
        elif not (folder / "lexicon.txt").exists():
            here("prepare", name, self.corpora / name, folder)
        return folder

    def audio(self, corpus: str, part: str, folder: Path) -> Path:
        """Make `folder` a data directory of a part of a corpus."""
        data = read_data_dir(self.corpus(corpus) / part)
        utterances = data.utterances[:: SHRINK if self.miniature and corpus != "synthetic" else 1]
        return write_data_dir(folder, utterances, data.transcripts).path

    def data(self, system: System, part: str = "train") -> Path:
        """A part of the system's corpus, with its features."""
        folder = self.work / f"{system.corpus}-{Path(system.front_end).stem}" / part
        if not folder.exists():
            self.audio(system.corpus, part, folder)
        here("feat-extract", system.front_end, folder)
        return folder

    def lexicon(self, system: System) -> Path:
        path = self.corpus(system.corpus) / "lexicon.txt"
        if not system.variants:
            lexicon, path = read_lexicon(path), path.with_name("first-pronunciations.txt")
            firsts = {word: variants[:1] for word, variants in lexicon.pronunciations.items()}
            write_lexicon(path, replace(lexicon, pronunciations=firsts))
        return path

    def topology(self, system: System) -> Path:
        path = self.work / f"{system.name}.yaml"
        path.write_text(json.dumps(system.topology))
        return path

    def training(self, system: System, data: Path | None = None) -> list[object]:
        """The command that trains the system, but for its output."""
        return ["train-em", self.topology(system), data or self.data(system), "--lexicon", self.lexicon(system)]

    def model(self, system: System) -> Path:
        path = self.work / f"{system.name}.model"
        here(*self.training(system), "-o", path)
        return path

    def bigram(self, system: System) -> Path:
        path = self.work / f"{system.name}.arpa"
        here("train-lm", self.corpus(system.corpus) / "train", "--lexicon", self.lexicon(system), "-o", path)
        return path

    def repeated(self, source: Path, count: int) -> Path:
        """So many utterances: those of `source`, over and over."""
        size = len(read_data_dir(source).utterances)
        return self.rearranged(source, {f"u{number:06d}": [number % size] for number in range(count)})

    def rearranged(self, source: Path, plan: Mapping[str, Sequence[int]]) -> Path:
        """A data directory without audio, each of whose utterances is some of the source's, end to end."""
        features, text = load_features(source), read_data_dir(source).transcripts
        words = {name: [word for at in parts for word in text[features.utterances[at]]] for name, parts in plan.items()}
        data = write_data_dir(self.fresh(), [Utterance(name, name) for name in plan], words)
        for stream, values in features.streams.items():
            kind = parameter_kind(features.settings[stream])

            def read(name: str, values: np.ndarray = values, kind: str = kind) -> Matrix:
                frames = np.concatenate([values[features.rows(at)] for at in plan[name]])
                return Matrix(frames, features.frame_shift, kind)

            store_imported(data, stream, read)
        return data.path
