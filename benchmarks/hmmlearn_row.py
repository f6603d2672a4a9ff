"""The row against hmmlearn: whole words on FSDD."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.bench import Bench
from benchmarks.iteration import Trained
from benchmarks.report import Line, compared
from benchmarks.systems import BARE_WORDS
from benchmarks.timing import Cost, call
from dbnasr.model.arcs import MOVE


def iteration(bench: Bench) -> list[Line]:
    ours, work = Trained(bench, BARE_WORDS), "One EM iteration, FSDD, 8 states, 4 Gaussians"
    if not find_spec("hmmlearn"):
        return [compared(work, "hmmlearn", bench.medians(ours.iteration), None)]
    features, examples = ours.features, {}
    for word in ours.model.words:
        takes = [features.streams["mfcc"][features.rows(at)] for at, said in ours.spoken.items() if said == (word,)]
        examples[word] = np.concatenate(takes, dtype=float), list(map(len, takes))
    fitted: list[Any] = []

    def theirs() -> Cost:
        models = {word: _word_model(ours, word) for word in examples}
        fitted[:] = models.values()
        return call(lambda: [model.fit(*examples[word]) for word, model in models.items()])

    costs = bench.medians(ours.iteration, theirs)
    likelihood = sum(model.monitor_.history[0] for model in fitted) / features.offsets[-1]
    return [compared(work, "hmmlearn", costs, ours.agreement(likelihood, exits=False))]


def _word_model(ours: Trained, word: str) -> Any:
    from hmmlearn.hmm import GMMHMM

    class Word(GMMHMM):
        def _init(self, *_: object) -> None:
            """GMMHMM would run k-means even when it is given every parameter."""
            self._init_covar_priors()
            self._fix_priors_shape()

        def _compute_log_likelihood(self, frames: np.ndarray) -> np.ndarray:
            """A word ends in its last state."""
            scores = super()._compute_log_likelihood(frames)
            scores[-1, :-1] = -np.inf
            return scores

    states = ours.model.inventory.states["state"][word]
    moves: Any = ours.model.distributions["state"]
    acoustics: Any = ours.model.distributions["acoustics"]
    chances = moves.probabilities[states[:-1], MOVE]
    model = Word(len(states), acoustics.components, covariance_type="diag", n_iter=1, init_params="")
    model.n_features, model.startprob_ = acoustics.width, np.eye(len(states))[0]
    model.transmat_ = np.diag([*(1 - chances), 1]) + np.diag(chances, 1)
    model.weights_, model.means_ = acoustics.weights[states], acoustics.means[states]
    model.covars_ = acoustics.variances[states]
    return model
