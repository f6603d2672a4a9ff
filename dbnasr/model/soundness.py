"""Checks that a model's arrays fit its topology, and hold values that the engine can use.

Training's own models always pass. These checks are for a model that was edited, or packed by another program.
"""

import numpy as np

from dbnasr.model.chain import InitialStates, Transitions
from dbnasr.model.discrete import Discrete
from dbnasr.model.function import Deterministic
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import DISTRIBUTION_SETS, Model
from dbnasr.model.neural import Neural
from dbnasr.model.scores import Scores
from dbnasr.model.tree import PLACE, PLACES, Tree
from dbnasr.model.variable import Distribution, column_indices

SUM_TOLERANCE = 0.01  # Other toolkits' files round their probabilities.


def check_model(model: Model) -> None:
    """Raise a ValueError that names the first array at fault."""
    for (name, key), array in (model.arrays() | model.structure()).items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise ValueError(f"`{key}` of {name} holds a value that is not a finite number")
    for name, tree in model.inventory.grown.items():
        _check_tree(model, name, tree)
    for name, spec in model.topology.gaussians.items():
        if spec.project:
            columns = column_indices(spec.columns, model.provenance.widths[spec.stream])
            inputs = (2 * spec.project.splice + 1) * len(columns)
            _check_shape(name, "projection", model.projections[name], (spec.project.size, inputs))
    for set_name in DISTRIBUTION_SETS:
        for name, distribution in getattr(model, set_name).items():
            _check_distribution(model, name, distribution)


def _check_distribution(model: Model, name: str, distribution: Distribution) -> None:
    rows = model.inventory.shapes[name]
    _check_shape(name, "occupancy", distribution.occupancy, rows)
    if isinstance(distribution, Gaussian):
        _check_gaussian(model, name, distribution)
    elif isinstance(distribution, Transitions | Discrete | Deterministic):
        _check_shape(name, "probabilities", distribution.probabilities, (*rows, model.inventory.outcomes(name)))
        _check_probabilities(name, "probabilities", distribution.probabilities, distribution.probabilities.sum(axis=-1))
    elif isinstance(distribution, InitialStates):
        _check_shape(name, "probabilities", distribution.probabilities, rows)
        _check_shape(name, "units", distribution.units, rows)
        sums = np.bincount(distribution.units.astype(int), distribution.probabilities)
        _check_probabilities(name, "probabilities", distribution.probabilities, sums)
    elif isinstance(distribution, Neural):
        _check_network(model, name, distribution)
    elif isinstance(distribution, Scores):
        _check_shape(name, "probabilities", distribution.probabilities, rows)
        _check_positive(name, "probabilities", distribution.probabilities)
    if isinstance(distribution, Discrete) and distribution.spec.stream:
        columns = model.columns(model.topology.owner(name))
        _check_shape(name, "prototypes", distribution.prototypes, (distribution.spec.size, columns))
        _check_shape(name, "scale", distribution.scale, (columns,))
        _check_positive(name, "scale", distribution.scale)


def _check_gaussian(model: Model, name: str, gaussian: Gaussian) -> None:
    topology = model.topology
    rows = model.inventory.shapes[name]
    components = (*rows, *(gaussian.weights.shape[-1:] or [1]))
    columns = model.columns(topology.owner(name))
    regressors = sum(model.columns(ref.name) for ref in gaussian.spec.refs if ref.name not in topology.finite)
    covariance = (columns, columns) if gaussian.spec.covariance == "full" else (columns,)
    shapes = {
        "weights": components,
        "means": (*components, columns),
        "regression": (*components, columns, regressors),
        "variances": (*components, *covariance),
        "mask": (columns, regressors),
        "shared": (len(rows),),
        "floor": (columns,),
        "centre": (regressors + columns,),
        "scale": (regressors + columns,),
    }
    for key, shape in shapes.items():
        _check_shape(name, key, getattr(gaussian, key), shape)
    _check_probabilities(name, "weights", gaussian.weights, gaussian.weights.sum(axis=-1))
    _check_positive(name, "scale", gaussian.scale)
    if gaussian.spec.covariance == "diagonal":
        _check_positive(name, "variances", gaussian.variances)
        return
    scale = gaussian.scale[-columns:]
    standardised = gaussian.variances / np.outer(scale, scale)
    if not np.allclose(standardised, standardised.mT) or np.linalg.eigvalsh(standardised).min() <= 0:
        raise ValueError(f"`variances` of {name} holds a matrix that is not symmetric and positive definite")


def _check_network(model: Model, name: str, neural: Neural) -> None:
    variable = model.topology.owner(name)
    _check_shape(name, "probabilities", neural.probabilities, model.inventory.shapes[name])
    _check_positive(name, "probabilities", neural.probabilities)
    _check_shape(name, "centre", neural.centre, (model.columns(variable),))
    _check_shape(name, "scale", neural.scale, (model.columns(variable),))
    _check_positive(name, "scale", neural.scale)
    if not neural.is_trained:
        return
    inputs = model.topology.network_inputs(name)
    has_sizes = neural.sizes.dtype.kind == "i" and neural.sizes.shape == (3 + len(inputs),)
    if not has_sizes or neural.shape.columns != tuple(map(model.columns, inputs)) or not 0 < neural.shape.layers < 100:
        raise ValueError(f"`sizes` of {name} does not fit its inputs")
    _check_shape(name, "network", neural.network, (neural.shape.weight_count(),))
    if neural.network.dtype != np.float32:
        raise ValueError(f"`network` of {name} is not of the type float32")


def _check_tree(model: Model, name: str, tree: Tree) -> None:
    chain = model.topology.chain_of(name)
    questions = tree.asks.size
    contexts = max(len(PLACES), 1 + len(model.inventory.units[chain]))
    _check_shape(name, "roots", tree.roots, (model.inventory.size(chain),))
    _check_shape(name, "asks", tree.asks, (questions,))
    _check_shape(name, "branches", tree.branches, (questions, 2))
    has_indices = all(array.dtype.kind == "i" for array in (tree.roots, tree.asks, tree.branches))
    has_sets = tree.members.dtype == bool and tree.members.ndim == 2 and len(tree.members) == questions
    if not has_indices or not has_sets or (questions and tree.members.shape[1] < contexts):
        raise ValueError(f"the questions of the tree {name} do not fit its units")
    last_question = max(tree.roots.max(), tree.branches.max(initial=-1))
    if last_question >= questions or not np.isin(tree.asks, range(PLACE + 1)).all():
        raise ValueError(f"the tree {name} asks a question that it does not have")
    nodes = tree.roots
    for _ in range(questions + 1):  # No way down is longer than that, unless it is a loop.
        nodes = np.unique(tree.branches[nodes[nodes >= 0]])
        if not len(nodes):
            return
    raise ValueError(f"the tree {name} has a loop")


def _check_shape(name: str, key: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"`{key}` of {name} has the shape {list(array.shape)}, and needs {list(shape)}")


def _check_positive(name: str, key: str, array: np.ndarray) -> None:
    if (array <= 0).any():
        raise ValueError(f"`{key}` of {name} holds a value that is not positive")


def _check_probabilities(name: str, key: str, probabilities: np.ndarray, sums: np.ndarray) -> None:
    if (probabilities < 0).any() or np.abs(sums - 1).max() > SUM_TOLERANCE:
        raise ValueError(f"`{key}` of {name} has a row that is not probabilities which sum to 1")
