"""One EM iteration of dbnasr, and the likelihoods that it is checked by."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench import Bench
from benchmarks.report import Agreement, same_likelihood
from benchmarks.systems import System
from benchmarks.timing import Cost, call
from dbnasr.data.datadir import read_data_dir
from dbnasr.engine.batches import match_transcripts
from dbnasr.engine.streams import find_roles
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import load_model, save_model
from dbnasr.model.model import Model
from dbnasr.training.em import TrainingSet, maximise
from dbnasr.training.start import flat_start


class Trained:
    """A trained system with its training set, compiled as `train-em` holds it between iterations."""

    def __init__(self, bench: Bench, system: System) -> None:
        self.path, self.data, self.folder = bench.model(system), bench.data(system), bench.fresh()
        self.model, self.features = load_model(self.path), load_features(self.data)
        self.spoken = match_transcripts(self.features, read_data_dir(self.data).transcripts)
        self.roles = find_roles(self.model.topology, self.features)
        self.compiled = TrainingSet.compile(self.model, self.roles, self.features, self.spoken)
        self.likelihood = self._per_frame(self.model)  # It also loads the kernels.

    def iteration(self) -> Cost:
        """The E-step, the M-step and the checkpoint."""
        model, checkpoint = self.model, self.folder / "checkpoint"
        return call(lambda: save_model(maximise(model, self.compiled.expect(model).statistics), checkpoint))

    def agreement(self, theirs: float, exits: bool = True) -> Agreement:
        """Of a peer's log-likelihood per frame with ours, and of ours with the unpruned one."""
        ours = self.likelihood if exits else self._per_frame(without_exits(self.model))
        evidence, holds = same_likelihood(ours, theirs)
        if abs(loss := self._per_frame(self.model, beam=math.inf) - self.likelihood) > 1e-6:
            return Agreement(f"{evidence}; dbnasr's beam loses {loss:.1e}", False)
        return Agreement(evidence, holds)

    def start(self) -> Path:
        """The flat start, as a file."""
        path = self.folder / "start.model"
        save_model(flat_start(self.roles, self.model.lexicon, self.features, self.spoken), path)
        return path

    def _per_frame(self, model: Model, **options: Any) -> float:
        likelihoods = self.compiled.expect(model, **options).log_likelihoods
        fits = np.isfinite(likelihoods)
        return float(likelihoods[fits].sum() / np.diff(self.features.offsets)[fits].sum())


def without_exits(model: Model) -> Model:
    """Whole words as GMTK and hmmlearn have them: neither staying in the last state nor leaving it costs anything."""
    name, chain = model.topology.exit, next(iter(model.topology.chains))
    moves: Any = model.distributions[name]
    probabilities = moves.probabilities.copy()
    probabilities[[states[-1] for states in model.inventory.states[chain].values()]] = 1
    return replace(model, distributions=model.distributions | {name: replace(moves, probabilities=probabilities)})


def last_likelihood(path: Path) -> float:
    """Per frame, in the last iteration of a model's training."""
    return load_model(path).provenance.history[-1].log_likelihood
