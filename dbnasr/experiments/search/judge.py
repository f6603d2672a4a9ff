"""Has a search's topologies trained, tuned and tested as the systems of one task of `compare`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dbnasr.experiments.compare.schedule import carry_out
from dbnasr.experiments.compare.systems import System, of_size
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.search.edges import topology_text
from dbnasr.experiments.search.evidence import Measurement, WordErrors
from dbnasr.experiments.search.likelihood import edge_price, held_out_likelihoods
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import load_model
from dbnasr.model.topology import Topology
from dbnasr.scoring.experiment import read_result
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import choose_unit, count_speakers
from dbnasr.scoring.spelling import ScoringRules
from dbnasr.support.atomic import write_text
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import Steps

Measure = Literal["wer", "likelihood"]


@dataclass(frozen=True)
class Measured:
    system: System
    parameters: int
    measurement: Measurement


class Judge:
    """Keeps, by the system's name, what was measured and why any other could not be."""

    def __init__(self, task: Task, measure: Measure, by: SamplingUnit | None) -> None:
        self.task = task
        self.measure = measure
        self.by = by
        self.speakers = count_speakers([(utterance.id, utterance.speaker) for utterance in task.speech.tested])
        self.unit = choose_unit(self.speakers, by)
        self.price = 0.0  # of an edge
        self.measured: dict[str, Measured] = {}
        self.refusals: dict[str, str] = {}

        way = task.baseline.ways[""][-1]  # the hidden one, if anything is hidden
        self.hide = way.hide
        self.start = replace(task.baseline, ways={"": [way] if measure == "wer" else []})

    def measure_start(self, executor: Executor, steps: Steps) -> Measured:
        """Write the folds, and measure the start. Whatever keeps it from running is the user's to mend."""
        self.task.prepare(executor)
        if self.measure == "likelihood":
            features = load_features(self.task.folds(self.start)[0].training.data)
            self.price = edge_price(self.start.topology(), features, self.hide)
        carry_out([self.task.of_systems([self.start])], executor, steps)
        self._record(self.start, executor)
        return self.measured[self.start.name]

    def system(self, name: str, topology: Topology) -> System:
        """A candidate as a system, with a file of its own. It is trained for as long as the start is."""
        path = self.task.plan.output / "topologies" / f"{name}.yaml"
        write_text(path, topology_text(topology), Kind.TOPOLOGY)
        iterations = self.start.topology().spec.training.iterations
        return replace(self.start, name=name, source=str(path), overrides=(f"training.iterations={iterations}",))

    def of_equal_size(self, baseline: Measured, rival: Measured) -> System | None:
        """The baseline with as many parameters as the rival, or None if it has about as many already."""
        trained = load_model(self.task.first_model(baseline.system))
        return of_size(baseline.system, trained, rival.parameters)

    def measure_all(self, systems: Sequence[System], executor: Executor, steps: Steps) -> None:
        """Measure those that are new. The engine may refuse one: for its size, or as hiding is no longer exact."""
        done = self.measured.keys() | self.refusals.keys()
        runnable = []
        for system in {system.name: system for system in systems if system.name not in done}.values():
            try:
                self.task.check(system)
                runnable.append(system)
            except UserError as error:
                self.refusals[system.name] = error.problem
        carry_out([self.task.of_systems(runnable)], executor, steps, self.refusals)
        for system in runnable:
            if system.name not in self.refusals:
                try:
                    self._record(system, executor)
                except UserError as error:
                    self.refusals[system.name] = error.problem

    def _record(self, system: System, executor: Executor) -> None:
        trials = self.task.runs(system)
        measurement: Measurement
        if self.measure == "wer":
            hypotheses = self.task.of_systems([system]).hypotheses()
            rules = ScoringRules(ignore_case=bool(self.task.spec.ignore_case))
            measurement = WordErrors(read_result(Place(system.name), hypotheses, rules))
        else:
            measurement = held_out_likelihoods(trials, self.hide, executor)
        parameters = load_model(trials[0].model).count_parameters()
        self.measured[system.name] = Measured(system, parameters, measurement)
