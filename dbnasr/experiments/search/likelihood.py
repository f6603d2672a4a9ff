"""The likelihood of held-out speech, given its transcripts, under the models of a system's trials."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dbnasr.data.datadir import read_data_dir
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.experiments.compare.trials import Trial
from dbnasr.experiments.search.evidence import Likelihoods
from dbnasr.features.features import Features
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import load_model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import column_indices
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor
from dbnasr.training.em import TrainingSet

# Nats a frame, for each observed column and at the least, that an edge must earn. Two runs of EM stop at slightly
# different places, and on enough speech even that difference would be significant.
PRICE = 0.001
LEAST_PRICE = 0.01


class _Scored(NamedTuple):
    """An utterance that a path fits."""

    speaker: str
    frames: int
    log_likelihood: float
    fold: str


def edge_price(topology: Topology, features: Features, hide: Collection[str]) -> float:
    """In nats a frame. A topology whose scores are not likelihoods is refused."""
    columns: dict[str, set[tuple[str, int]]] = {}
    for name, spec in topology.observables.items():
        if name in hide:
            continue
        if name in topology.networks:
            problem = f"{name} is a network, so its scores are no likelihoods"
            raise topology.error(name, "type", problem, "Use --score wer.")
        if getattr(spec, "weight", 1) != 1:
            problem = f"{name} has a weight, so its scores are no likelihoods"
            raise topology.error(name, "weight", problem, "Remove the weight, or use --score wer.")
        stream = str(spec.stream)
        indices = column_indices(spec.columns, features.streams[stream].shape[1])
        columns[name] = {(stream, index) for index in indices.tolist()}
    for first, second in combinations(columns, 2):
        if columns[first] & columns[second]:
            problem = f"{first} and {second} observe the same column, which a likelihood would count twice"
            raise topology.error(second, "stream", problem, "Give each its own `columns`, or use --score wer.")
    return max(LEAST_PRICE, PRICE * sum(map(len, columns.values())))


def held_out_likelihoods(trials: Sequence[Trial], hide: Collection[str], executor: Executor) -> Likelihoods:
    """From the finished trials of one system: each run, in each fold."""
    by_run: dict[int, dict[str, _Scored]] = defaultdict(dict)
    for trial, scored in zip(trials, executor.map(_score_fold, hide, trials), strict=True):
        by_run[trial.run] |= scored
    runs = list(by_run.values())
    names = [name for name in runs[0] if all(name in run for run in runs)]
    if not names:
        problem = "no held-out utterance has a likelihood: each has an unknown word, or fewer frames than states"
        raise UserError(problem, "Use phones or fewer states, or hold out other speakers.")
    return Likelihoods(
        utterances=names,
        speakers=[runs[0][name].speaker for name in names],
        frames=np.array([runs[0][name].frames for name in names]),
        log_likelihoods=np.array([[run[name].log_likelihood for name in names] for run in runs]),
        folds=[[run[name].fold for name in names] for run in runs],
    )


def _score_fold(hide: Collection[str], trial: Trial) -> dict[str, _Scored]:
    """An utterance with a word that the model lacks is left out."""
    model = load_model(trial.model)
    data = read_data_dir(trial.fold.tests[0].data)
    features = as_trained(model, load_features(data))
    vocabulary = set(model.words)
    transcripts = {
        index: data.transcripts[name]
        for index, name in enumerate(features.utterances)
        if vocabulary.issuperset(data.transcripts[name])
    }
    if not transcripts:
        return {}
    speech = TrainingSet.compile(model, roles_for(model, features, hide), features, transcripts)
    log_likelihoods = speech.expect(model).log_likelihoods
    frames = np.diff(features.offsets)
    return {
        name: _Scored(data.speakers[name], int(frames[index]), float(log_likelihoods[index]), trial.fold.name)
        for index, name in enumerate(features.utterances)
        if np.isfinite(log_likelihoods[index])
    }
