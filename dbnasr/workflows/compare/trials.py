"""The units of work: one model, trained and then tuned or tested. Each redoes only what is out of date."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dbnasr.corpus.datadir import read_data_dir
from dbnasr.corpus.lexicon import Lexicon, read_lexicon, read_lexicons
from dbnasr.corpus.transcripts import read_transcripts
from dbnasr.decoding.settings import Settings
from dbnasr.engine.compatibility import roles_for
from dbnasr.evaluation.score import score
from dbnasr.features.store import load_features
from dbnasr.model.file import save_model
from dbnasr.model.model import Model
from dbnasr.model.reduction import reduced
from dbnasr.model.topology import Topology
from dbnasr.support.parallel import Executor
from dbnasr.support.text import escaped
from dbnasr.training.train import train
from dbnasr.workflows.check import rehearse
from dbnasr.workflows.compare.folds import Fold, Test, Training
from dbnasr.workflows.compare.systems import OBSERVED, REDUCED, System, Way
from dbnasr.workflows.decode import decode_to_files, word_graph
from dbnasr.workflows.tune import tune_to_file


def column(task: str, condition: str, way: str = "") -> str:
    """Its name in the table."""
    return "-".join(filter(None, [task, condition, way])) or "observed"


def hypotheses(experiment: Path, system: str, column: str, run: int, test: Test) -> Path:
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

    @property
    def folder(self) -> Path:
        return self.experiment / "models" / self.system.name / self.task / self.fold.name

    @property
    def model(self) -> Path:
        """With one candidate and speakers of its own for development, the first run's model is also the one to tune."""
        shared = len(self.system.candidates) == 1 and self._training == self.fold.training
        name = f"run{max(1, self.run)}" if self.run or shared else f"dev{self.candidate + 1}"
        return self.folder / f"{name}.model"

    def decodings(self) -> Iterator[tuple[Test, Way, Path]]:
        """Each test set, with a way to decode it and where the hypotheses go."""
        for test in self.fold.tests:
            for way in self.system.ways[test.condition]:
                name = column(self.task, test.condition, way.name)
                yield test, way, hypotheses(self.experiment, self.system.name, name, self.run, test)

    def check(self) -> None:
        """Go as far as training and decoding do before their long work."""
        data = read_data_dir(self.fold.training.data)
        model = rehearse(self.topology, load_features(data), data.transcripts, self._lexicon())
        for test, way, _ in self.decodings():
            roles_for(model, load_features(test.data), way.hide)
        for lexicon in {test.lexicon for test in self.fold.tests}:
            own = model.with_lexicon(read_lexicon(lexicon)) if lexicon else model
            word_graph(own, self.fold.grammar, self.fold.training.lm)

    def carry_out(self, executor: Executor | None = None) -> int:
        """A development trial returns its errors, if there are candidates to choose among; a test run its size."""
        data, seed = read_data_dir(self._training.data), self.seed + max(0, self.run - 1)
        inputs = self.topology, load_features(data), data.transcripts, self._lexicon()
        model = train(*inputs, seed=seed, executor=executor, output=self.model)
        task = {"grammar": self.fold.grammar, "lm": self._training.lm, "adapt": self.system.adapt, "executor": executor}
        for way in self._ways:
            if way.name == REDUCED:
                save_model(reduced(model, way.hide), self._recogniser(way)[0])
        return self._test(model, task) if self.run else self._develop(task)

    @property
    def _training(self) -> Training:
        return self.fold.development[0] if self.fold.development and not self.run else self.fold.training

    @property
    def _ways(self) -> list[Way]:
        return list(dict.fromkeys(way for ways in self.system.ways.values() for way in ways))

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

    def _develop(self, task: dict[str, Any]) -> int:
        assert self.fold.development
        dev = self.fold.development[1]
        for way in self._ways:
            if weights := self._weights(way):
                model, hide = self._recogniser(way)
                tune_to_file(model, dev, weights, hide=hide, **task)
        if len(self.system.candidates) == 1:
            return 0
        heard = self.model.with_suffix(".txt")
        decode_to_files(self.model, dev, heard, Settings(), tuned=self._weights(OBSERVED), **task)
        return score(read_transcripts(dev / "text"), read_transcripts(heard)).counts.errors

    def _test(self, trained: Model, task: dict[str, Any]) -> int:
        for test, way, output in self.decodings():
            model, hide = self._recogniser(way)
            own = task | {"grammar": "isolated", "lm": None} if test.isolated else task.copy()
            own.update(hide=hide, lexicon=test.lexicon, nbest=self.system.nbest * (way == OBSERVED))
            settings, tuned = (test.weights, None) if test.weights else (Settings(), self._weights(way))
            decode_to_files(model, test.data, output, settings, tuned=tuned, **own)
        return trained.count_parameters()


def _stem(name: str, way: Way) -> str:
    return "-".join(filter(None, [name, way.name, *map(escaped, way.hide)]))
