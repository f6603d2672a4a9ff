"""A model that was packed with faulty arrays, under checksums that agree with them, gets one message."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dbnasr.model.file import load_model, save_model
from dbnasr.support.errors import UserError
from tests.oracle.bridge import chain, discrete, gaussian
from tests.training.speech import TRIPHONES, fit, speech

FAULTS = {
    "NaN": lambda array: np.where(np.arange(array.size).reshape(array.shape) == 0, np.nan, array),
    "one short": lambda array: array[1:],
    "one more axis": lambda array: array[..., None],
    "a scalar": lambda array: np.array(1.0),
    "text": lambda array: array.astype(str),
}


@cache
def model():
    variables = TRIPHONES | {
        "q": chain("phone", 2, arcs={"sil": "ergodic"}),
        "d": discrete("y", 3, "q"),
        "e": gaussian("e", covariance="full"),
        "x": gaussian("x", "t", "e", project={"splice": 1, "size": 4}, mixtures=2),
    }
    return fit(variables, speech(40), iterations=2)


def with_array(name, key, array):
    sound = model()
    if key == "projection":
        return replace(sound, projections={name: array})
    if name == "t":
        tree = replace(sound.inventory.grown[name], **{key: array})
        return replace(sound, inventory=replace(sound.inventory, grown={name: tree}))
    return replace(
        sound, distributions=sound.distributions | {name: replace(sound.distributions[name], **{key: array})}
    )


def refusal(faulty, path):
    save_model(faulty, path)
    with pytest.raises(UserError, match="is cut or altered") as error:
        load_model(path)
    return str(error.value)


@pytest.mark.parametrize("fault", FAULTS)
def test_any_array_with_a_fault_is_refused(fault, tmp_path):
    arrays = {
        key: array for key, array in (model().arrays() | model().structure()).items() if array.size and array.ndim
    }
    assert ("t", "branches") in arrays
    for number, ((name, key), array) in enumerate(arrays.items()):
        assert name in refusal(with_array(name, key, FAULTS[fault](array)), tmp_path / str(number)), key


@pytest.mark.parametrize(
    ("name", "key", "change", "problem"),
    [
        ("x", "variances", np.negative, "not positive"),
        ("e", "variances", np.negative, "positive definite"),
        ("x", "weights", np.zeros_like, "sum to 1"),
        ("q", "probabilities", lambda table: 2 * table, "sum to 1"),
        ("t", "branches", np.zeros_like, "has a loop"),
        ("t", "branches", lambda nodes: nodes + 1000, "does not have"),
    ],
)
def test_impossible_values_are_refused(name, key, change, problem, tmp_path):
    array = (model().arrays() | model().structure())[name, key]
    assert problem in refusal(with_array(name, key, change(array)), tmp_path / "model")
