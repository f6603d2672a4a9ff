"""A kind of variable that the package has never heard of is trained, hidden and inferred from one file."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np
import pytest

from dbnasr.alignment.posteriors import infer
from dbnasr.model import topology as language
from dbnasr.model.topology_spec import DISTRIBUTIONS
from dbnasr.model.variable import Observable
from dbnasr.training.train import train
from tests.oracle.bridge import Case, chain, gaussian

RATES = {"a": [2, 9], "b": [20, 5]}  # of each word's two states
FRAMES = 6  # in a state


class PoissonSpec(Observable, tag="poisson", frozen=True, kw_only=True):
    pass


@dataclass(frozen=True)
class Poisson:
    """Up to the factor 1 / x!, which no state changes."""

    spec: PoissonSpec
    rates: np.ndarray  # [rows]
    occupancy: np.ndarray

    @classmethod
    def start(cls, spec, start):
        return cls(spec, np.full(start.shape, start.samples[start.name].mean()).ravel(), np.zeros(start.shape))

    def observe(self, frames):
        return frames[:, 0]

    def log_densities(self, rows, values):
        return values * np.log(self.rates[rows, None]) - self.rates[rows, None]

    def statistics(self, rows, values, occupancy):
        return np.array([np.bincount(rows, own, len(self.rates)) for own in (occupancy, occupancy * values)])

    def updated(self, statistics):
        return replace(self, rates=statistics[1] / statistics[0], occupancy=statistics[0].reshape(self.occupancy.shape))

    def moments(self):
        return np.array([self.rates, self.rates + self.rates**2])[..., None]

    def count_parameters(self):
        return len(self.rates)


def test_a_poisson_variable(monkeypatch):
    monkeypatch.setitem(DISTRIBUTIONS, PoissonSpec, Poisson)
    random, words = np.random.default_rng(0), [*RATES] * 60
    rates = [np.repeat(RATES[word], FRAMES)[:, None] for word in words]
    streams = [{"x": random.normal(own, 0.3), "n": random.poisson(own).astype(float)} for own in rates]
    streams[0]["n"][:FRAMES] = np.nan
    data = Case({}, [(word,) for word in words], streams)
    plain = language.load_topology({"silence": "none", "variables": {"q": chain("word", 2), "x": gaussian("x", "q")}})
    spec = msgspec.structs.replace(
        plain.spec, variables=plain.variables | {"n": PoissonSpec(stream="n", parents=("q",))}
    )
    model = train(language.checked(replace(plain, spec=spec)), data.features, data.transcripts)
    assert model.distributions["n"].rates == pytest.approx([*RATES["a"], *RATES["b"]], rel=0.1)

    first = data.features.utterances[0]
    hidden, filled = (infer(model, data.features, "n", data.transcripts, fill=fill)[first] for fill in (False, True))
    assert hidden.mean == pytest.approx(rates[0], rel=0.1)
    assert hidden.deviation == pytest.approx(np.sqrt(rates[0]), rel=0.1)
    assert filled.mean == pytest.approx(np.vstack([hidden.mean[:FRAMES], streams[0]["n"][FRAMES:]]), rel=1e-3)
    assert not filled.deviation[FRAMES:].any()
