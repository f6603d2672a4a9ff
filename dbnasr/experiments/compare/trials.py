"""The units of work: one model, which is trained and then tuned or tested. Each step redoes only what is outdated."""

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
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.experiments.check import dry_run
from dbnasr.experiments.compare.folds import DevelopmentSet, Fold, TestSet, TrainingData
from dbnasr.experiments.compare.systems import OBSERVED, REDUCED, System, Way
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.model.file import load_model, save_model
from dbnasr.model.reduction import reduced
from dbnasr.model.topology import Topology
from dbnasr.scoring.score import score
from dbnasr.scoring.spelling import ScoringRules
from dbnasr.support.parallel import Executor
from dbnasr.support.text import escaped
from dbnasr.training.train import train

DEVELOPMENT_RUN = 0  # The runs from 1 are tested.


def column(task: str, condition: str, way: str = "") -> str:
    """Its name in the table."""
    return _hyphenated(task, condition, way) or "observed"


def hypotheses(experiment: Path, system: str, column: str, run: int, test: TestSet) -> Path:
    return experiment / "hyp" / system / column / f"run{run}" / f"{test.name}.txt"


@dataclass(frozen=True)
class Trial:
    """One model of a system in a fold. That of a run is tested, and that of development chooses and tunes."""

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

    @property
    def label(self) -> str:
        """The system and its task, for messages."""
        return f"{self.system.name} in {self.task}" if self.task else self.system.name

    @property
    def folder(self) -> Path:
        return self.experiment / "models" / self.system.name / self.task / self.fold.name

    @property
    def training(self) -> TrainingData:
        if self.run == DEVELOPMENT_RUN and self.fold.development:
            return self.fold.development.training
        return self.fold.training

    @property
    def model(self) -> Path:
        """With one candidate and speakers of its own for development, the first run's model is also the one to tune."""
        if self.run != DEVELOPMENT_RUN:
            return self.folder / f"run{self.run}.model"
        if len(self.system.candidates) == 1 and self.training == self.fold.training:
            return self.folder / "run1.model"
        return self.folder / f"{self._development_name}.model"

    def decodings(self) -> Iterator[tuple[TestSet, Way, Path]]:
        """Each test set, with a way to decode it and where the hypotheses go."""
        for test in self.fold.tests:
            for way in self.system.ways[test.condition]:
                name = column(self.task, test.condition, way.name)
                yield test, way, hypotheses(self.experiment, self.system.name, name, self.run, test)

    def tunings(self) -> dict[Path, tuple[DevelopmentSet, Way]]:
        """By their file, the weights that the tests need: for each development set, and each way to decode it."""
        tunings = {}
        for test, way, _ in self.decodings():
            weights = self._test_weights(test, way)
            if weights:
                tunings[weights] = self._development_sets[test.condition], way
        return tunings

    def development_hypotheses(self) -> dict[Path, DevelopmentSet]:
        """By their file, the development sets on which a candidate is judged."""
        sets = self._development_sets.values()
        return {self.folder / f"{_hyphenated(self._development_name, dev.label)}.txt": dev for dev in sets}

    def check(self) -> None:
        """Go as far as training and decoding do before their long work."""
        data = read_data_dir(self.fold.training.data)
        features = load_features(data)
        model = dry_run(self.topology, features, data.transcripts, self._lexicon(), unknown=self.fold.unknown)
        for test, way, _ in self.decodings():
            roles_for(model, as_trained(model, load_features(test.data)), way.hide)
        for lexicon in {test.lexicon for test in self.fold.tests}:
            recogniser = model.with_lexicon(read_lexicon(lexicon)) if lexicon else model
            word_graph(recogniser, self.fold.grammar, self.fold.training.lm)

    def train(self, executor: Executor | None) -> None:
        data = read_data_dir(self.training.data)
        run = self.fold.draw if self.run == DEVELOPMENT_RUN else self.run
        train(
            self.topology,
            load_features(data),
            data.transcripts,
            self._lexicon(),
            seed=self.seed + run - 1,
            init=load_model(self.init) if self.init else None,
            unknown=self.fold.unknown,
            executor=executor,
            output=self.model,
        )

    def count_development_errors(self, executor: Executor | None) -> int:
        """With all observed, summed over the development sets, each with weights of its own."""
        rules = ScoringRules(ignore_case=self.fold.ignore_case)
        errors = 0
        for output, dev in self.development_hypotheses().items():
            weights = self._weights(dev, OBSERVED) if self.fold.is_tuned else None
            search = self._search(dev, executor)
            if weights:
                tune_to_file(
                    self.model, dev.data, weights, beam=self.fold.beam, ignore_case=self.fold.ignore_case, **search
                )
            decode_to_files(self.model, dev.data, output, Settings(self.fold.beam), tuned=weights, **search)
            references, heard = rules.apply(read_transcripts(dev.data / "text"), read_transcripts(output))
            errors += score(references, heard).counts.errors
        return errors

    def tune(self, executor: Executor | None) -> None:
        self._write_reduced_models()
        for weights, (dev, way) in self.tunings().items():
            model, hide = self._recogniser(way)
            search = self._search(dev, executor)
            tune_to_file(
                model, dev.data, weights, hide=hide, beam=self.fold.beam, ignore_case=self.fold.ignore_case, **search
            )

    def test(self, executor: Executor | None) -> None:
        self._write_reduced_models()
        for test, way, output in self.decodings():
            model, hide = self._recogniser(way)
            given = test.weights or Settings()
            settings = msgspec.structs.replace(given, beam=given.beam or self.fold.beam)
            tuned = self._test_weights(test, way)
            nbest = self.system.nbest if way == OBSERVED else 0
            search = self._search(test, executor)
            decode_to_files(model, test.data, output, settings, tuned=tuned, hide=hide, nbest=nbest, **search)

    @property
    def _development_name(self) -> str:
        return self._in_draw(f"dev{self.candidate + 1}")

    def _in_draw(self, name: str) -> str:
        """The folds of one name share a folder, whichever run drew them."""
        return name if self.fold.draw == 1 else f"run{self.fold.draw}-{name}"

    @property
    def _development_sets(self) -> dict[str, DevelopmentSet]:
        return self.fold.development.sets if self.fold.development else {}

    def _lexicon(self) -> Lexicon | None:
        return read_lexicons(self.fold.lexicons) if self.fold.lexicons else None

    def _write_reduced_models(self) -> None:
        for way in {way for _, way, _ in self.decodings() if way.name == REDUCED}:
            path, _ = self._recogniser(way)
            save_model(reduced(load_model(self.model), way.hide), path)

    def _recogniser(self, way: Way) -> tuple[Path, tuple[str, ...]]:
        """The model's file, and what is to be hidden in it."""
        if way.name == REDUCED:
            return self.model.with_name(f"{_hyphenated(self.model.stem, _way_label(way))}.model"), ()
        return self.model, way.hide

    def _weights(self, dev: DevelopmentSet, way: Way) -> Path:
        return self.folder / f"{_hyphenated(self._development_name, dev.label, _way_label(way))}.yaml"

    def _test_weights(self, test: TestSet, way: Way) -> Path | None:
        if self.fold.is_tuned and test.takes_tuned_weights:
            return self._weights(self._development_sets[test.condition], way)
        return None

    def _search(self, speech: TestSet | DevelopmentSet, executor: Executor | None) -> dict[str, Any]:
        """The arguments that decoding and tuning share: above all, what may be said."""
        search = {
            "grammar": self.fold.grammar,
            "lm": self.training.lm,
            "adapt": self.system.adapt,
            "executor": executor,
        }
        if isinstance(speech, TestSet):
            search["lexicon"] = speech.lexicon
            if speech.isolated:
                search |= {"grammar": "isolated", "lm": None}
        if self.lattices:
            search |= {"grammar": None, "lattices": self.lattices / _set_name(speech)}
        return search


@dataclass(frozen=True)
class BaselinePass(Trial):
    """The baseline from a flat start, with the default weights. The trials of the same run build on it."""

    is_row: bool = False  # whether the baseline's row has this very model

    @property
    def folder(self) -> Path:
        return super().folder if self.is_row else self._first_pass_folder

    @property
    def lattice_folder(self) -> Path:
        name = f"lattices{self.run}"
        return self._first_pass_folder / (self._in_draw(name) if self.run == DEVELOPMENT_RUN else name)

    def lattice_hypotheses(self) -> dict[Path, TestSet | DevelopmentSet]:
        """The sets that get lattices, by the file of their best paths. The lattices' folder has that file's name."""
        sets = self._development_sets.values() if self.run == DEVELOPMENT_RUN else self.fold.tests
        return {self.lattice_folder / f"{_set_name(speech)}.txt": speech for speech in sets}

    def write_lattices(self, executor: Executor | None) -> None:
        for output, speech in self.lattice_hypotheses().items():
            search = self._search(speech, executor)
            decode_to_files(
                self.model, speech.data, output, Settings(), write_lattices=output.with_suffix(""), **search
            )

    @property
    def _first_pass_folder(self) -> Path:
        return self.experiment / "first-pass" / self.task / self.fold.name


def _set_name(speech: TestSet | DevelopmentSet) -> str:
    if isinstance(speech, TestSet):
        return _hyphenated(speech.condition, speech.name)
    return _hyphenated("dev", speech.label)


def _way_label(way: Way) -> str:
    return _hyphenated(way.name, *map(escaped, way.hide))


def _hyphenated(*names: str) -> str:
    return "-".join(filter(None, names))
