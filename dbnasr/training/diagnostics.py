"""The warnings that a trained model's parameters call for."""

import logging

import numpy as np

from dbnasr.data.words.lexicon import GARBAGE
from dbnasr.model.gaussian import MIN_OCCUPANCY
from dbnasr.model.model import Model
from dbnasr.model.visits import unseen_units
from dbnasr.support.errors import some

log = logging.getLogger(__name__)

MAX_FLOORED = 0.5  # share of a variable's variances
MAX_FLOORED_IN_COLUMN = 0.99


def warn_of_unseen_units(model: Model) -> None:
    opening, between, _ = model.topology.silence.units
    expected = {GARBAGE}
    if model.provenance.isolated and between != opening:  # Single words have no pause between them.
        expected.add(between)
    unseen = [unit for unit in unseen_units(model) if unit not in expected]
    if unseen:
        log.warning("%d unit(s) got no data, and keep their earlier parameters: %s", len(unseen), some(unseen, 30))


def warn_of_empty_components(model: Model) -> None:
    """One warning for each variable with components that got no data, in mixtures that got some."""
    for name, gaussian in model.gaussian_distributions.items():
        axes = model.topology.axes[name]
        if gaussian.components == 1 or len(axes) != 1 or not gaussian.spec.learn:
            continue
        mixture_frames = gaussian.occupancy[:, None]
        component_frames = mixture_frames * gaussian.weights
        empty = np.argwhere((component_frames < MIN_OCCUPANCY) & (mixture_frames >= 0.5) & (gaussian.weights > 0))
        if len(empty):
            labels = [*model.inventory.labels(axes[0].name), "the first frame"]
            listed = some((f"{labels[row]} no. {component + 1}" for row, component in empty), 5)
            message = "%d component(s) of %s got no data, and keep their earlier values: %s"
            log.warning(message, len(empty), name, listed)


def warn_of_floors(model: Model) -> None:
    """Warn of each variable that has most of its variances on the floor, or nearly all of some column's."""
    remedy = "Look for wild values and constant columns, or lower `variance_floor`."
    for name, gaussian in model.gaussians.items():
        if not gaussian.occupancy.any() or name in model.provenance.hidden:
            continue
        component_frames = (gaussian.occupancy[..., None] * gaussian.weights).ravel()
        floored = gaussian.floored.reshape(len(component_frames), -1)
        shares = component_frames @ floored / component_frames.sum()  # [columns]
        columns = np.flatnonzero(shares > MAX_FLOORED_IN_COLUMN)
        if shares.mean() > MAX_FLOORED:
            log.warning("%.0f%% of the variances of %s are on the floor. %s", 100 * shares.mean(), name, remedy)
        elif len(columns):
            log.warning("The variances of %s are on the floor in its column(s) %s. %s", name, some(columns + 1), remedy)
