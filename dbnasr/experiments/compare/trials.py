"""The units of work: one model, trained and then tuned or tested. Each redoes only what is out of date."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Lexicon, read_lexicon, read_lexicons
from dbnasr.decoding.preparation import word_graph
from dbnasr.decoding.run import decode_to_files
from dbnasr.decoding.settings import Settings
from dbnasr.decoding.tune_run import tune_to_file
from dbnasr.engine.compatibility import roles_for
from dbnasr.experiments.check import dry_run
from dbnasr.experiments.compare.folds import Fold, TestSet, TrainingData
from dbnasr.experiments.compare.systems import OBSERVED, REDUCED, System, Way
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.model.file import load_model, save_model
from dbnasr.model.model import Model
from dbnasr.model.reduction import reduced
from dbnasr.model.topology import Topology
from dbnasr.scoring.score import score
from dbnasr.support.parallel import Executor
from dbnasr.support.text import escaped
from dbnasr.training.train import train


def column(task: str, condition: str, way: str = "") -> str:
    """Its name in the table."""
    return "-".join(filter(None, [task, condition, way])) or "observed"


def hypotheses(experiment: Path, system: str, column: str, run: int, test: TestSet) -> Path:
    return experiment / "hyp" / system / column / f"run{run}" / f"{test.name}.txt"


@dataclass(frozen=True)
class Trial:
    """A system in a fold. Run 0 is for development, and the runs from 1 are tested."""

    experiment: Path
    task: str
    system: System
    fold: Fold
    run: int
    seed: int  # of run 1
    candidate: int
    topology: Topology  # that candidate's; a worker need not find its file
    init: Path | None = None  # the model whose alignment starts the training
    lattices: Path | None = None  # the folder with the lattices of each set, if those are rescored
    choosing: bool = False  # whether the candidate has yet to be chosen, for which it is decoded with all observed

    @property
    def label(self) -> str:
        """The system and its task, for messages."""
        return f"{self.system.name} in {self.task}" if self.task else self.system.name

    @property
    def folder(self) -> Path:
        return self.experiment / "models" / self.system.name / self.task / self.fold.name

    @property
    def model(self) -> Path:
        """With one candidate and speakers of its own for development, the first run's model is also the one to tune."""
        shared = len(self.system.candidates) == 1 and self._training == self.fold.training
        name = f"run{max(1, self.run)}" if self.run or shared else f"dev{self.candidate + 1}"
        return self.folder / f"{name}.model"

    def decodings(self) -> Iterator[tuple[TestSet, Way, Path]]:
        """Each test set, with a way to decode it and where the hypotheses go."""
        for test in self.fold.tests:
            for way in self.system.ways[test.condition]:
                name = column(self.task, test.condition, way.name)
                yield test, way, hypotheses(self.experiment, self.system.name, name, self.run, test)

    def check(self) -> None:
        """Go as far as training and decoding do before their long work."""
        data = read_data_dir(self.fold.training.data)
        model = dry_run(
            self.topology, load_features(data), data.transcripts, self._lexicon(), unknown=self.fold.unknown
        )
        for test, way, _ in self.decodings():
            roles_for(model, load_features(test.data), way.hide)
        for lexicon in {test.lexicon for test in self.fold.tests}:
            own = model.with_lexicon(read_lexicon(lexicon)) if lexicon else model
            word_graph(own, self.fold.grammar, self.fold.training.lm)

    def carry_out(self, executor: Executor | None = None) -> int:
        """A development trial returns its errors, if there are candidates to choose among; a test run its size."""
        model = self._train(executor)
        for way in self._ways:
            if way.name == REDUCED:
                save_model(reduced(model, way.hide), self._recogniser(way)[0])
        return self._test(model, executor) if self.run else self._develop(executor)

    def _train(self, executor: Executor | None) -> Model:
        data, seed = read_data_dir(self._training.data), self.seed + max(0, self.run - 1)
        inputs = self.topology, load_features(data), data.transcripts, self._lexicon()
        init = load_model(self.init) if self.init else None
        return train(*inputs, seed=seed, init=init, unknown=self.fold.unknown, executor=executor, output=self.model)

    @property
    def _training(self) -> TrainingData:
        return self.fold.development[0] if self.fold.development and not self.run else self.fold.training

    @property
    def _ways(self) -> list[Way]:
        every = (way for ways in self.system.ways.values() for way in ways)
        return [OBSERVED] if self.choosing else list(dict.fromkeys(every))

    def _lexicon(self) -> Lexicon | None:
        return read_lexicons(self.fold.lexicons) if self.fold.lexicons else None

    def _recogniser(self, way: Way) -> tuple[Path, tuple[str, ...]]:
        """The model's file, and what is to be hidden in it."""
        if way.name == REDUCED:
            return self.model.with_name(f"{_stem(self.model.stem, way)}.model"), ()
        return self.model, way.hide

    def _weights(self, way: Way) -> Path | None:
        tuned = self.fold.tuned and self.fold.development
        return self.folder / f"{_stem(f'dev{self.candidate + 1}', way)}.yaml" if tuned else None

    def _search(self, test: TestSet | None, executor: Executor | None) -> dict[str, Any]:
        """What may be said in a test set, or else in the development set."""
        search: dict[str, Any] = {"grammar": self.fold.grammar, "lm": self._training.lm}
        if test and test.isolated:
            search |= {"grammar": "isolated", "lm": None}
        if self.lattices:
            search |= {"grammar": None, "lattices": self.lattices / _set_name(test)}
        return search | {"lexicon": test and test.lexicon, "adapt": self.system.adapt, "executor": executor}

    def _develop(self, executor: Executor | None) -> int:
        assert self.fold.development
        dev, search = self.fold.development[1], self._search(None, executor)
        for way in self._ways:
            if weights := self._weights(way):
                model, hide = self._recogniser(way)
                tune_to_file(model, dev, weights, hide=hide, beam=self.fold.beam, **search)
        if not self.choosing:
            return 0
        heard = self.model.with_suffix(".txt")
        decode_to_files(self.model, dev, heard, Settings(self.fold.beam), tuned=self._weights(OBSERVED), **search)
        return score(read_transcripts(dev / "text"), read_transcripts(heard)).counts.errors

    def _test(self, trained: Model, executor: Executor | None) -> int:
        for test, way, output in self.decodings():
            model, hide = self._recogniser(way)
            search, nbest = self._search(test, executor), self.system.nbest * (way == OBSERVED)
            given = test.weights or Settings()
            settings = msgspec.structs.replace(given, beam=given.beam or self.fold.beam)
            tuned = self._weights(way) if given.lm_weight is None and not test.isolated else None
            decode_to_files(model, test.data, output, settings, tuned=tuned, hide=hide, nbest=nbest, **search)
        return trained.count_parameters()


@dataclass(frozen=True)
class BaselinePass(Trial):
    """The baseline from a flat start, with the default weights. The runs of the same number build on it."""

    is_row: bool = False  # whether the baseline's row has this very model
    writes_lattices: bool = False

    @property
    def folder(self) -> Path:
        return super().folder if self.is_row else self._own_folder

    @property
    def written(self) -> Path | None:
        return self._own_folder / f"lattices{self.run}" if self.writes_lattices else None

    @property
    def _own_folder(self) -> Path:
        return self.experiment / "first-pass" / self.task / self.fold.name

    def carry_out(self, executor: Executor | None = None) -> int:
        model = self._train(executor)
        sets: list[tuple[TestSet | None, Path]] = [(test, test.data) for test in self.fold.tests]
        if self.fold.development and not self.run:
            sets = [(None, self.fold.development[1])]
        for test, data in sets:
            if self.written:
                lattices, search = self.written / _set_name(test), self._search(test, executor)
                decode_to_files(
                    self.model, data, Path(f"{lattices}.txt"), Settings(), write_lattices=lattices, **search
                )
        return model.count_parameters()


def _set_name(test: TestSet | None) -> str:
    return "-".join(filter(None, [test.condition, test.name])) if test else "dev"


def _stem(name: str, way: Way) -> str:
    return "-".join(filter(None, [name, way.name, *map(escaped, way.hide)]))
