"""One task of an experiment, from its checks to the trials and the votes that it needs."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Self

from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.decoding.nbest import read_lists
from dbnasr.experiments.compare.folds import Fold, FoldWriter
from dbnasr.experiments.compare.language import SystemSpec
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.speech import Speech
from dbnasr.experiments.compare.systems import (
    ALIKE,
    HIDDEN,
    OBSERVED,
    REDUCED,
    FrontEndChoice,
    System,
    of_size,
    read_systems,
)
from dbnasr.experiments.compare.trials import BaselinePass, Trial, column, hypotheses
from dbnasr.io.transcripts import write_words
from dbnasr.model.file import load_model
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.rover import Voting, nbest_rover
from dbnasr.scoring.sidecar import Sidecar, read_sidecar, write_sidecar
from dbnasr.support.atomic import write_text
from dbnasr.support.freshness import contents, fingerprint, is_up_to_date
from dbnasr.support.parallel import Executor
from dbnasr.training.train import vocabulary


class Task:
    """Making one reads and checks the lists and the topologies, but no audio."""

    def __init__(self, plan: Plan, name: str, audio: AudioOptions) -> None:
        self.plan, self.name, folder = plan, name, plan.output / "sets" / name
        self.systems, self.votes = read_systems(plan, name)
        self.speech = Speech(plan, name, folder / "speech", audio)
        self.folds: dict[FrontEndChoice, list[Fold]] = {}
        specs = (self.speech.task.systems or {}).items()
        # For a rival that is larger: the baseline of its size.
        self.matched = {key: spec.against for key, spec in specs if isinstance(spec, SystemSpec) and spec.against}
        self.unmatched: list[str] = []  # the larger rivals of a baseline that has no key by which to grow
        self.chosen: dict[tuple[str, str], int] = {}  # by system and fold: the best candidate
        sharing = defaultdict(list)
        for system in self.systems:
            sharing[system.front_end].append(system)
        self._writers = {
            choice: FoldWriter(self.speech, systems, folder / f"features{number}")
            for number, (choice, systems) in enumerate(sharing.items(), 1)
        }
        lexicon = read_lexicons(self.speech.lexicons) if self.speech.lexicons else None
        transcripts, task = self.speech.sources[self.speech.train.source].transcripts, self.speech.task
        self._has_first_pass = task.from_baseline or task.rescore
        for system in self.systems:
            vocabulary(system.topology(), transcripts, {}, lexicon, task.unknown or "refuse")
            if self._has_first_pass and system.front_end != self.baseline.front_end:
                problem = f"{system.name} builds on the baseline, and has another front end"
                raise plan.error(name, ("systems", system.name), problem, "Give all one front end, with every stream.")

    @property
    def baseline(self) -> System:
        return self.systems[0]

    def places(self) -> Iterator[Place]:
        """The table's cells, row by row, with the baselines first."""
        ways = {system.name: system.ways for system in self.systems}
        for name in dict.fromkeys([self.baseline.name, *self.matched.values(), *(self.speech.task.systems or ())]):
            for condition in self.speech.conditions:
                for way in ways[name][condition] if name in ways else [OBSERVED]:
                    yield Place(name, column(self.name, condition, way.name))

    def columns(self) -> dict[str, list[str]]:
        """By condition."""
        used = {place.condition for place in self.places()}
        return {
            condition: [name for way in ("", HIDDEN, REDUCED) if (name := column(self.name, condition, way)) in used]
            for condition in self.speech.conditions
        }

    def prepare(self, executor: Executor) -> None:
        """Write the folds, and try each topology on the first."""
        splits = self.speech.splits()
        for choice, writer in self._writers.items():
            self.folds[choice] = [writer.write(name, split, executor) for name, split in splits.items()]
        for system in self.systems:
            self.check(system)

    def check(self, system: System) -> None:
        """Try a system on the first fold, short of training it."""
        for candidate in range(len(system.candidates)):
            self._trial(system, self.folds[system.front_end][0], 1, candidate).check()

    def of_systems(self, systems: Sequence[System]) -> Self:
        """The same speech and folds, for other systems with a front end that the task has."""
        task = copy.copy(self)
        task.systems = list(systems)
        return task

    def first_passes(self, development: bool) -> list[Trial]:
        """Those that the development trials build on, or those that the runs do."""
        if not self._has_first_pass:
            return []
        trials = self.runs(self.baseline)
        if development:
            trials = [trial for system in self.systems for trial in self.candidates(system) + self.tunings(system)]
        needed = {(trial.fold.name, trial.run): trial for trial in trials}
        return [self._first_pass(trial.fold, trial.run) for trial in needed.values()]

    def candidates(self, system: System) -> list[Trial]:
        """Among which the development speakers decide, in each fold."""
        folds = [fold for fold in self.folds[system.front_end] if fold.development and len(system.candidates) > 1]
        trials = (self._trial(system, fold, 0, number) for fold in folds for number in range(len(system.candidates)))
        return [replace(trial, choosing=True) for trial in trials]

    def tunings(self, system: System) -> list[Trial]:
        """Of the chosen candidate's weights, for each way of decoding."""
        folds = [fold for fold in self.folds[system.front_end] if fold.development and fold.tuned]
        return [self._trial(system, fold, 0, self.chosen.get((system.name, fold.name), 0)) for fold in folds]

    def runs(self, system: System) -> list[Trial]:
        """With the settings that development has chosen. Where the seed has no say, one stands for all."""
        return [
            self._trial(system, fold, run, self.chosen.get((system.name, fold.name), 0))
            for run in range(1, 1 + (self.plan.spec.runs if self._is_seeded(system) else 1))
            for fold in self.folds[system.front_end]
        ]

    def add_baselines(self, sizes: dict[str, int]) -> list[System]:
        """For each rival that has more parameters than the baseline, one of its size. Returns those that are new."""
        trained = load_model(self.runs(self.baseline)[0].model)
        added: dict[str, System] = {}
        for rival, size in sorted(sizes.items(), key=lambda item: item[1]):
            if rival in self.matched or trained.count_parameters() >= ALIKE * size:
                continue
            larger = of_size(self.baseline, trained, size)
            if larger is None:
                self.unmatched.append(rival)
            elif larger.name != rival:
                self.matched[rival] = larger.name
                if larger.name not in (self.speech.task.systems or ()):
                    added.setdefault(larger.name, larger)
        self.systems += added.values()
        return list(added.values())

    def hypotheses(self) -> list[Path]:
        """The files of every trained system and run. Where one run stands for all, it is copied to the others."""
        paths = []
        for system in self.systems:
            copied_runs = () if self._is_seeded(system) else range(2, self.plan.spec.runs + 1)
            for trial in self.runs(system):
                originals = [path for _, _, path in trial.decodings()]
                paths += originals
                for run in copied_runs:
                    copies = [path for _, _, path in replace(trial, run=run).decodings()]
                    for original, target in zip(originals, copies, strict=True):
                        _copy(original, target)
                    paths += copies
        return paths

    def vote(self) -> Iterator[Path]:
        """Write each ROVER row, run by run. The first of its systems wins ties."""
        tests = [test for fold in self.folds[self.baseline.front_end] for test in fold.tests]
        for (name, spec), run, test in product(self.votes.items(), range(1, self.plan.spec.runs + 1), tests):
            place = column(self.name, test.condition), run, test
            output, *inputs = (hypotheses(self.plan.output, system, *place) for system in (name, *spec.rover))
            _vote(inputs, spec.nbest, output)
            yield output

    def _is_seeded(self, system: System) -> bool:
        specs = (spec for topology in system.topologies for spec in topology.variables.values())
        return bool(self._has_first_pass) or any(spec.is_seeded for spec in specs)

    def _trial(self, system: System, fold: Fold, run: int, candidate: int) -> Trial:
        seed, topology = self.plan.spec.seed, system.topology(candidate)
        trial = Trial(self.plan.output, self.name, system, fold, run, seed, candidate, topology)
        if not self._has_first_pass:
            return trial
        first = self._first_pass(fold, run)
        return replace(trial, init=first.model if self.speech.task.from_baseline else None, lattices=first.written)

    def _first_pass(self, fold: Fold, run: int) -> BaselinePass:
        task, system = self.speech.task, replace(self.baseline, choices={})
        trial = self.plan.output, self.name, system, fold, run, self.plan.spec.seed, 0, system.topology()
        return BaselinePass(
            *trial, is_row=not (task.from_baseline or self.baseline.choices), writes_lattices=bool(task.rescore)
        )


def _copy(hypotheses: Path, target: Path) -> None:
    """With their record and their N-best lists, unless the copies are there."""
    for suffix in ".nbest", "", ".json":
        source = Path(f"{hypotheses}{suffix}")
        duplicate = Path(f"{target}{suffix}")
        if source.exists() and not (duplicate.exists() and duplicate.read_bytes() == source.read_bytes()):
            write_text(duplicate, source.read_text("utf-8"))


def _vote(inputs: list[Path], nbest: int, output: Path) -> None:
    files = [Path(f"{path}.nbest") for path in inputs] if nbest else inputs
    data = read_sidecar(inputs[0]).data

    def wanted() -> str:
        return fingerprint(contents([*files, output]), nbest, str(data))

    if not is_up_to_date(output, read_sidecar(output).fingerprint, wanted()):
        lists = [{key: own[: nbest or 1] for key, own in read_lists(file)[0].items()} for file in files]
        write_words(output, nbest_rover(list(zip(map(str, files), lists, strict=True)), Voting()))
        write_sidecar(output, Sidecar(data, fingerprint=wanted(), settings=asdict(Voting()) | {"nbest": nbest}))
