"""Dividing noise between training and the test, so that no model is tested in a clip that it was trained in."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from dbnasr.data.datadir import DataDir
from dbnasr.data.files import audio_files
from dbnasr.support.errors import UserError

GENERATED = ("white", "pink")
OWN_BABBLE = "babble"  # of the speech to which it is added

Side = Literal["training", "test"]


class Clip(NamedTuple):
    """A recording of noise. Of one that is divided in time, training has the first half and the test the second."""

    path: Path
    half: Side | None = None


@dataclass(frozen=True)
class NoiseShare:
    """One side's share of the noises. What only one side names is its own, and what both name is halved."""

    side: Side
    training: tuple[str, ...]  # the sources, as `open_noise` takes them
    test: tuple[str, ...]

    def divides(self, source: str) -> bool:
        """Whether the two sides get different parts of this source."""
        if source in GENERATED:
            return False
        if _is_babble(source):
            return all(_identity(source) in map(_identity, sources) for sources in (self.training, self.test))
        return not self._shared_files().isdisjoint(_resolved_files(source))

    def clips(self, files: Iterable[Path]) -> list[Clip]:
        """This side's clips of these files. Each folder is halved on its own, since it may hold one kind of noise."""
        shared = self._shared_files()
        files_by_source = [set(_resolved_files(source)) for source in {*self.training, *self.test}]
        groups = defaultdict(list)
        for path in sorted(shared):
            # Files that belong to different sources are halved apart, so that each source has some on both sides.
            membership = tuple(path in source_files for source_files in files_by_source)
            groups[path.parent, membership].append(path)
        single = {group[0] for group in groups.values() if len(group) == 1}
        whole = {path for group in groups.values() for path in self._half(group)}

        clips = []
        for path in files:
            if path.resolve() in single:
                clips.append(Clip(path, self.side))
            elif path.resolve() in whole or path.resolve() not in shared:
                clips.append(Clip(path))
        return clips

    def talkers(self, data: DataDir) -> DataDir:
        """This side's speech for babble: half of the speakers, or half of the utterances of a single speaker."""
        if len(data.utterances) < 2:
            problem = "has one utterance, which cannot make babble both for training and for the test"
            raise UserError(problem, "Give more speech.", data.path)
        speakers = sorted(set(data.speakers.values()))
        if len(speakers) == 1:
            return DataDir(data.path, self._half(data.utterances), data.origin)
        kept = set(self._half(speakers))
        utterances = [utterance for utterance in data.utterances if utterance.speaker in kept]
        return DataDir(data.path, utterances, data.origin)

    def _half(self, items: list) -> list:
        middle = (len(items) + 1) // 2
        return items[:middle] if self.side == "training" else items[middle:]

    def _shared_files(self) -> set[Path]:
        training_files = {path for source in self.training for path in _resolved_files(source)}
        return {path for source in self.test for path in _resolved_files(source) if path in training_files}


def recordings_of(source: Path) -> list[Path]:
    """An audio file, or those of a folder."""
    return audio_files(source) if source.is_dir() else [source]


def _is_babble(source: str) -> bool:
    return source == OWN_BABBLE or Path(source, "wav.scp").exists()


def _identity(source: str) -> str | Path:
    return source if source == OWN_BABBLE else Path(source).resolve()


def _resolved_files(source: str) -> list[Path]:
    """Empty unless the source is recorded noise."""
    if source in GENERATED or _is_babble(source):
        return []
    return [path.resolve() for path in recordings_of(Path(source))]
