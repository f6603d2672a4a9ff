"""The units of work: one model, trained and then tuned or tested. Each redoes only what is out of date."""

from collections.abc import Iterator, Sequence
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
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.support.parallel import Executor
from dbnasr.support.text import escaped
from dbnasr.training.train import train
from dbnasr.workflows.check import rehearse
from dbnasr.workflows.compare.folds import Fold, Test, Training
from dbnasr.workflows.compare.systems import System
from dbnasr.workflows.decode import decode_to_files, word_graph
from dbnasr.workflows.tune import tune_to_file


def column(task: str, condition: str, hidden: bool = False) -> str:
    """Its name in the table."""
    return "-".join(filter(None, [task, condition, "hidden" * hidden])) or "observed"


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

    def decodings(self) -> Iterator[tuple[Test, tuple[str, ...], Path]]:
        """Each test set, with what is hidden and where the hypotheses go."""
        for test in self.fold.tests:
            for hide in dict.fromkeys([(), self.system.hidden.get(test.condition, ())]):
                name = column(self.task, test.condition, bool(hide))
                yield test, hide, hypotheses(self.experiment, self.system.name, name, self.run, test)

    def check(self) -> None:
        """Go as far as training and decoding do before their long work."""
        data = read_data_dir(self.fold.training.data)
        model = rehearse(self.topology, load_features(data), data.transcripts, self._lexicon())
        for test, hide, _ in self.decodings():
            roles_for(model, load_features(test.data), hide)
        for lexicon in {test.lexicon for test in self.fold.tests}:
            own = model.with_lexicon(read_lexicon(lexicon)) if lexicon else model
            word_graph(own, self.fold.grammar, self.fold.training.lm)

    def carry_out(self, executor: Executor | None = None) -> int:
        """A development trial returns its errors, if there are candidates to choose among; a test run its size."""
        data, seed = read_data_dir(self._training.data), self.seed + max(0, self.run - 1)
        inputs = self.topology, load_features(data), data.transcripts, self._lexicon()
        model = train(*inputs, seed=seed, executor=executor, output=self.model)
        task = {"grammar": self.fold.grammar, "lm": self._training.lm, "adapt": self.system.adapt, "executor": executor}
        return self._test(model, task) if self.run else self._develop(task)

    @property
    def _training(self) -> Training:
        return self.fold.development[0] if self.fold.development and not self.run else self.fold.training

    def _lexicon(self) -> Lexicon | None:
        return read_lexicons(self.fold.lexicons) if self.fold.lexicons else None

    def _weights(self, hide: Sequence[str]) -> Path | None:
        name = "-".join([f"dev{self.candidate + 1}", *map(escaped, hide)])
        return self.folder / f"{name}.yaml" if self.fold.tuned and self.fold.development else None

    def _develop(self, task: dict[str, Any]) -> int:
        assert self.fold.development
        dev = self.fold.development[1]
        for hide in dict.fromkeys([(), *self.system.hidden.values()]):
            if weights := self._weights(hide):
                tune_to_file(self.model, dev, weights, hide=hide, **task)
        if len(self.system.candidates) == 1:
            return 0
        heard = self.model.with_suffix(".txt")
        decode_to_files(self.model, dev, heard, Settings(), tuned=self._weights(()), **task)
        return score(read_transcripts(dev / "text"), read_transcripts(heard)).counts.errors

    def _test(self, model: Model, task: dict[str, Any]) -> int:
        for test, hide, output in self.decodings():
            settings, tuned = (test.weights, None) if test.weights else (Settings(), self._weights(hide))
            decode_to_files(
                self.model, test.data, output, settings, tuned=tuned, lexicon=test.lexicon, hide=hide, **task
            )
        return model.count_parameters()
