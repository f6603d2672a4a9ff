"""One trial: a topology is trained without some speakers, and each of their utterances gets a loss."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from dbnasr.corpus.lexicon import Lexicon
from dbnasr.corpus.transcripts import Transcripts
from dbnasr.decoding.decode import recognise
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import check_stream
from dbnasr.evaluation.result import Unit
from dbnasr.evaluation.score import count_errors
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of, expand
from dbnasr.graph.roles import check_hide
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import column_indices
from dbnasr.support.digest import array_digest, file_digest
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import fingerprint
from dbnasr.training.em import TrainingSet
from dbnasr.training.train import train
from dbnasr.workflows.decode import word_graph


class Trial(msgspec.Struct, frozen=True):
    """What a topology scored on one fold, or why it could not be run."""

    losses: list[float | None] = []  # by utterance: word errors, or -log p(frames | words), None if no path fits
    parameters: int = 0
    refusal: str = ""


class Job(NamedTuple):
    topology: Topology
    fold: int
    run: int = 0  # added to the task's seed


@dataclass(frozen=True)
class Task:
    """The data and the rules by which every topology is judged."""

    features: Features
    transcripts: Transcripts
    folds: Sequence[Sequence[str]]  # the speakers that each holds out
    measure: Literal["wer", "likelihood"] = "wer"
    lexicon: Lexicon | None = None
    grammar: str | None = None
    lm: Path | None = None
    hide: Sequence[str] = ()  # observed in training, and hidden in scoring
    seed: int = 0
    runs: int = 1  # trainings of each topology in each fold
    by: Unit | None = None

    def anchored(self) -> "Task":
        """With absolute paths, which a worker in another folder can follow."""
        grammar = self.grammar if self.grammar in (None, "isolated", "loop") else os.path.abspath(str(self.grammar))
        return replace(self, grammar=grammar, lm=self.lm and self.lm.absolute())

    def speaker(self, utterance: str) -> str:
        return self.features.speakers.get(utterance, utterance)

    def utterances(self, fold: int, held_out: bool = True) -> list[int]:
        """The transcribed utterances that a fold holds out, or those that it trains on."""
        speakers = set(self.folds[fold])
        return [
            index
            for index, name in enumerate(self.features.utterances)
            if name in self.transcripts and (self.speaker(name) in speakers) == held_out
        ]

    def columns(self, topology: Topology) -> dict[str, set[tuple[str, int]]]:
        """By variable: the streams' columns that scoring observes."""
        return {
            name: {(stream, int(at)) for at in column_indices(spec.columns, self.features.streams[stream].shape[1])}
            for name, spec in topology.observables.items()
            if name not in self.hide and (stream := spec.stream)
        }

    def fingerprint(self, topology: Topology) -> str:
        """Of all that decides a trial of these variables, but for its edges, its fold and its run."""
        features, streams = self.features, sorted({str(spec.stream) for spec in topology.observables.values()})
        values = [features.digests.get(name) or array_digest(features.streams[name]) for name in streams]
        data = features.utterances, features.offsets.tolist(), features.speakers, values, dict(self.transcripts)
        graph = [file_digest(name) if name and Path(name).is_file() else name for name in (self.grammar, self.lm)]
        words = self.lexicon and replace(self.lexicon, path=None)
        return fingerprint(data, words, graph, self.measure, sorted(self.hide), self.seed)

    def check(self, topology: Topology) -> None:
        """Refuse what would make the comparisons meaningless."""
        check_hide(topology, self.hide)
        for name in topology.observables:
            check_stream(topology, self.features, name)
        for fold, speakers in enumerate(self.folds):
            for held_out in True, False:
                if not any(self.transcripts[self.features.utterances[at]] for at in self.utterances(fold, held_out)):
                    problem = f"has no words {'by' if held_out else 'but those of'} the held-out {speakers[0]}"
                    raise UserError(problem, "Transcribe more speakers, or try another --seed.", self.transcripts.path)
        if self.measure == "wer":
            return
        if self.grammar or self.lm:
            raise UserError("likelihoods are taken given the transcripts", "Leave out --grammar and --lm.")
        columns = self.columns(topology)
        for name in columns:
            if getattr(topology.variables[name], "weight", 1) != 1:
                problem = f"{name} has a weight, so its scores are no likelihoods"
                raise topology.error(name, "weight", problem, "Remove the weight, or use --score wer.")
        for first, second in combinations(columns, 2):
            if columns[first] & columns[second]:
                problem = f"{first} and {second} observe the same column, which a likelihood would count twice"
                raise topology.error(second, "stream", problem, "Give each its own `columns`, or use --score wer.")


def run_trial(task: Task, job: Job) -> Trial:
    """Train from a flat start, as `train-em` would, and score the fold's held-out speakers."""
    topology, fold, run = job
    seen, unseen = (_part(task.features, topology, task.utterances(fold, held_out)) for held_out in (False, True))
    spoken = {name: task.transcripts[name] for name in seen.utterances}
    transcripts = Transcripts(spoken, task.transcripts.path, task.transcripts.lines)
    model = train(topology, seen, transcripts, task.lexicon, seed=task.seed + run)
    losses = (_errors if task.measure == "wer" else _surprises)(task, model, unseen)
    return Trial(losses, model.count_parameters(task.hide))


def try_candidate(task: Task, job: Job) -> Trial:
    """A trial that the engine may refuse: for its size, say, or because hiding is no longer exact."""
    try:
        return run_trial(task, job)
    except UserError as error:
        return Trial(refusal=error.problem)


@contextmanager
def hushed(level: int) -> Iterator[None]:
    """Training and decoding say nothing below this level, since a search runs them hundreds of times."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ["dbnasr.training", "dbnasr.decoding"])}
    for logger in levels:
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, before in levels.items():
            logger.setLevel(before)


def _part(features: Features, topology: Topology, utterances: list[int]) -> Features:
    """A copy of some utterances, so that not even a codebook or a variance floor knows of the others."""
    _, rows = expand(features.offsets, np.array(utterances))
    names = [features.utterances[index] for index in utterances]
    return replace(
        features,
        utterances=names,
        offsets=bounds_of(np.diff(features.offsets)[utterances]),
        streams={str(spec.stream): features.streams[str(spec.stream)][rows] for spec in topology.observables.values()},
        speakers={name: features.speakers.get(name, name) for name in names},
        digests={},
        directory=None,
    )


def _errors(task: Task, model: Model, features: Features) -> list[float | None]:
    found = recognise(model, features, word_graph(model, task.grammar, task.lm), hide=task.hide)
    return [float(count_errors(task.transcripts[name], found[name].words)) for name in found]


def _surprises(task: Task, model: Model, features: Features) -> list[float | None]:
    known = set(model.words)
    spoken = {at: words for at, name in enumerate(features.utterances) if known >= set(words := task.transcripts[name])}
    data = TrainingSet.compile(model, roles_for(model, features, task.hide), features, spoken)
    return [-float(value) if np.isfinite(value) else None for value in data.expect(model).log_likelihoods]
