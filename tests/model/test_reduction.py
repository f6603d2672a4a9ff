import numpy as np
import pytest

import dbnasr
from dbnasr.model.file import load_model, save_model
from dbnasr.model.reduction import is_reducible, reduced
from dbnasr.model.topology import load_topology


def topology(**changes):
    variables = {
        "q": {"type": "chain", "unit": "word", "states": 1},
        "kind": {"type": "class", "of": "q", "classes": {"first": ["1"], "other": "rest"}},
        "b": {"type": "gaussian", "stream": "b"},
        "a": {"type": "gaussian", "stream": "a", "parents": ["kind"], "mixtures": 2},
        "x": {"type": "gaussian", "stream": "x", "parents": ["q", "b", "a"]},
    }
    return {"silence": "none", "variables": {name: own | changes.get(name, {}) for name, own in variables.items()}}


def test_the_reduced_model_has_the_moments_of_frames_whose_parent_is_not_seen(tmp_path):
    random, frames = np.random.default_rng(0), 8000
    a = [
        random.choice([-4, 4], (frames, 2), p=[0.2, 0.8]) + random.normal(3 * word, 1 + word, (frames, 2))
        for word in (0, 1)
    ]
    b = list(random.normal(size=(2, frames, 1)))
    rest = [word + own @ [[1, -2], [0.5, 1]] + random.normal(size=(frames, 2)) for word, own in enumerate(a)]
    data = dbnasr.Data({"a": a, "b": b, "x": list(np.add(rest, np.multiply(b, 4)))}, transcripts=[0, 1])
    dbnasr.train(topology(), data, overrides="training.tolerance=1e-5", jobs=1).save(tmp_path / "whole")
    save_model(reduced(load_model(tmp_path / "whole"), ["a"]), tmp_path / "reduced")
    model = dbnasr.load_model(tmp_path / "reduced")
    found = model.parameters("x")
    assert found["means"][:, 0] == pytest.approx(np.mean(rest, axis=1), abs=0.1)
    assert found["variances"][:, 0] == pytest.approx(np.var(rest, axis=1), rel=0.1)
    assert found["regression"] == pytest.approx(np.full((2, 1, 2, 1), 4), abs=0.05)
    unseen = dbnasr.Data({name: data.streams[name] for name in "bx"})
    assert [heard.words for heard in model.decode(unseen, jobs=1)] == [("0",), ("1",)]


@pytest.mark.parametrize(
    "changes",
    [
        {"x": {"parents": ["q"]}},
        {"a": {"parents": ["b"]}},
        {"x": {"parents": ["q", "a(-1)"]}},
        {"x": {"parents": ["a"]}},
    ],
)
def test_what_has_no_such_reduction(changes):
    assert is_reducible(load_topology(topology()), ["a"])
    assert not is_reducible(load_topology(topology(**changes)), ["a"])
