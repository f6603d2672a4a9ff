"""One task of an experiment, from its checks to the trials and the votes that it needs."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Self

from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.experiments.compare.feature_sets import FeatureSets
from dbnasr.experiments.compare.folds import Fold, FoldWriter
from dbnasr.experiments.compare.language import system_specs
from dbnasr.experiments.compare.noises import Noises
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
from dbnasr.experiments.compare.votes import write_vote
from dbnasr.model.file import load_model
from dbnasr.scoring.pairing import Place
from dbnasr.support.atomic import write_text
from dbnasr.support.parallel import Executor
from dbnasr.training.train import vocabulary


class Task:
    """Making one reads and checks the lists and the topologies, but no audio."""

    def __init__(self, plan: Plan, name: str, audio: AudioOptions) -> None:
        self.plan = plan
        self.name = name
        self.spec = plan.tasks[name]
        self.systems, self.votes = read_systems(plan, name)
        folder = plan.output / "sets" / name
        self.speech = Speech(plan, name, folder / "speech", audio)
        # For a rival that is larger: the baseline of its size.
        self.matched = {key: spec.against for key, spec in system_specs(self.spec).items() if spec.against}
        self.unmatched: list[str] = []  # the larger rivals of a baseline that has no key by which to grow
        self._folds: dict[tuple[FrontEndChoice, Noises], list[Fold]] = defaultdict(list)
        # By system, draw and fold: the development errors of each candidate.
        self._development_errors: dict[tuple[str, int, str], dict[int, int]] = {}

        by_front_end = defaultdict(list)
        for system in self.systems:
            by_front_end[system.front_end].append(system)
        self._feature_sets = [
            FeatureSets(self.speech, systems, folder / f"features{number}")
            for number, systems in enumerate(by_front_end.values(), 1)
        ]
        self._check_systems()

    @property
    def baseline(self) -> System:
        return self.systems[0]

    @property
    def has_first_pass(self) -> bool:
        """Whether every system builds on a first training of the baseline."""
        return bool(self.spec.from_baseline or self.spec.rescore)

    def places(self) -> Iterator[Place]:
        """The table's cells, row by row, with the baselines first."""
        trained = {system.name: system for system in self.systems}
        for name in dict.fromkeys([self.baseline.name, *self.matched.values(), *system_specs(self.spec)]):
            for condition in self.speech.conditions:
                ways = trained[name].ways[condition] if name in trained else [OBSERVED]
                for way in ways:
                    yield Place(name, column(self.name, condition, way.name))

    def columns(self) -> dict[str, list[str]]:
        """The table's columns, by condition."""
        used = {place.condition for place in self.places()}
        columns = {}
        for condition in self.speech.conditions:
            possible = [column(self.name, condition, way) for way in (OBSERVED.name, HIDDEN, REDUCED)]
            columns[condition] = [name for name in possible if name in used]
        return columns

    def prepare(self, executor: Executor) -> None:
        """Write the folds, and try each topology on the first."""
        for sets in self._feature_sets:
            for split in self.speech.splits:
                writer = FoldWriter(sets, split, executor)
                for front_end, noises in dict.fromkeys((system.front_end, system.noises) for system in sets.systems):
                    self._folds[front_end, noises].append(writer.write(noises))
        for system in self.systems:
            self.check(system)

    def check(self, system: System) -> None:
        """Try a system on the first fold, short of training it."""
        for candidate in range(len(system.candidates)):
            self.trial(system, self.folds(system)[0], 1, candidate).check()

    def of_systems(self, systems: Sequence[System]) -> Self:
        """The same speech and folds, for other systems with a front end that the task has."""
        task = copy.copy(self)
        task.systems = list(systems)
        return task

    def folds(self, system: System) -> list[Fold]:
        """Those of all draws."""
        return self._folds[system.front_end, system.noises]

    def run_numbers(self, system: System, fold: Fold) -> list[int]:
        """The runs that are trained in this fold. Where the seed has no say, the first stands for all."""
        runs = self._runs_in(fold)
        return runs if self._is_seeded(system) else runs[:1]

    def runs(self, system: System) -> list[Trial]:
        """The trials that are tested, in all folds."""
        return [self.trial(system, fold, run) for fold in self.folds(system) for run in self.run_numbers(system, fold)]

    def trial(self, system: System, fold: Fold, run: int, candidate: int | None = None) -> Trial:
        """By default, of the candidate that development has chosen."""
        if candidate is None:
            candidate = self.chosen(system, fold)
        topology = system.topology(candidate)
        trial = Trial(self.plan.output, self.name, system, fold, run, self.plan.spec.seed, candidate, topology)
        if self.spec.from_baseline:
            trial = replace(trial, init=self.first_pass(fold, run).model)
        if self.spec.rescore:
            trial = replace(trial, lattices=self.first_pass(fold, run).lattice_folder)
        return trial

    def first_pass(self, fold: Fold, run: int) -> BaselinePass:
        """The baseline trains on its own speech, whichever system's fold is given."""
        place = fold.draw, fold.name
        baseline_fold = next(
            other for other in self.folds(self._first_pass_system) if (other.draw, other.name) == place
        )
        return BaselinePass(
            experiment=self.plan.output,
            task=self.name,
            system=self._first_pass_system,
            fold=baseline_fold,
            run=run,
            seed=self.plan.spec.seed,
            candidate=0,
            topology=self._first_pass_system.topology(),
            is_row=not (self.spec.from_baseline or self.baseline.choices),
        )

    def note_development_errors(self, trial: Trial, errors: int) -> None:
        key = trial.system.name, trial.fold.draw, trial.fold.name
        self._development_errors.setdefault(key, {})[trial.candidate] = errors

    def chosen(self, system: System, fold: Fold) -> int:
        """The candidate with the fewest development errors, and of equals the first."""
        errors = self._development_errors.get((system.name, fold.draw, fold.name), {})
        return min(sorted(errors), key=errors.__getitem__, default=0)

    def first_model(self, system: System) -> Path:
        """That of the first run in the first fold, which stands for the system's size."""
        return self.trial(system, self.folds(system)[0], 1).model

    def add_baselines(self) -> list[System]:
        """For each rival that has more parameters than the baseline, one of its size. Returns those that are new."""
        sizes = {system.name: load_model(self.first_model(system)).count_parameters() for system in self.systems}
        trained = load_model(self.first_model(self.baseline))
        added: dict[str, System] = {}
        for rival in sorted(sizes, key=sizes.__getitem__):
            if rival in self.matched or sizes[self.baseline.name] >= ALIKE * sizes[rival]:
                continue
            larger = of_size(self.baseline, trained, sizes[rival])
            if larger is None:
                self.unmatched.append(rival)
            elif larger.name != rival:
                self.matched[rival] = larger.name
                if larger.name not in system_specs(self.spec):
                    added.setdefault(larger.name, larger)
        self.systems += added.values()
        return list(added.values())

    def hypotheses(self) -> list[Path]:
        """The files of every trained system and run. Where one run stands for all, it is copied to the others."""
        paths = []
        for system in self.systems:
            for trial in self.runs(system):
                originals = [path for _, _, path in trial.decodings()]
                paths += originals
                copied_runs = [] if self._is_seeded(system) else self._runs_in(trial.fold)[1:]
                for run in copied_runs:
                    copies = [path for _, _, path in replace(trial, run=run).decodings()]
                    for original, target in zip(originals, copies, strict=True):
                        _copy(original, target)
                    paths += copies
        return paths

    def vote(self) -> Iterator[Path]:
        """Write each ROVER row, run by run, and yield its files."""
        for fold in self.folds(self.baseline):
            for run, test, (name, spec) in product(self._runs_in(fold), fold.tests, self.votes.items()):
                test_column = column(self.name, test.condition)
                inputs = [hypotheses(self.plan.output, voter, test_column, run, test) for voter in spec.rover]
                output = hypotheses(self.plan.output, name, test_column, run, test)
                write_vote(inputs, spec.nbest, output)
                yield output

    def _check_systems(self) -> None:
        lexicon = read_lexicons(self.speech.lexicons) if self.speech.lexicons else None
        transcripts = self.speech.sources[self.speech.train.source].transcripts
        for system in self.systems:
            vocabulary(system.topology(), transcripts, {}, lexicon, self.spec.unknown or "refuse")
            if self.has_first_pass and system.front_end != self.baseline.front_end:
                problem = f"{system.name} builds on the baseline, and has another front end"
                remedy = "Give all one front end, with every stream."
                raise self.plan.error(self.name, ("systems", system.name), problem, remedy)

    @cached_property
    def _first_pass_system(self) -> System:
        return replace(self.baseline, choices={})

    def _runs_in(self, fold: Fold) -> list[int]:
        if self.speech.draws > 1:
            return [fold.draw]
        return list(range(1, self.plan.spec.runs + 1))

    def _is_seeded(self, system: System) -> bool:
        specs = (spec for topology in system.topologies for spec in topology.variables.values())
        return self.has_first_pass or any(spec.is_seeded for spec in specs)


def _copy(hypotheses: Path, target: Path) -> None:
    """With their record and their N-best lists, unless the copies are there."""
    for suffix in ".nbest", "", ".json":
        source = Path(f"{hypotheses}{suffix}")
        duplicate = Path(f"{target}{suffix}")
        if source.exists() and not (duplicate.exists() and duplicate.read_bytes() == source.read_bytes()):
            write_text(duplicate, source.read_text("utf-8"))
