"""`decoding: {compensate: vts}`: each utterance is scored by the model as it would be in that utterance's noise."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from dbnasr.adaptation.environment import MIN_FRAMES, EnvironmentEstimator
from dbnasr.adaptation.log_spectra import LogSpectrum, NotLogSpectralError, log_spectrum_of
from dbnasr.adaptation.vts import MovableGaussian
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.support.errors import some

# Streams that are no measure of a spectrum, and whose Gaussians stay as they were trained.
UNMOVED_KINDS = ("sift", "pyin", "rate", "label", "file")
_WITHOUT = "Or set decoding.compensate=none."


class Compensation:
    """Scores frames for a model, with its Gaussians moved if its topology asks for that."""

    def __init__(self, model: Model, hidden: Collection[str]) -> None:
        self.model = model
        self.distributions: dict[str, MovableGaussian] = {}
        self.estimators: dict[str, EnvironmentEstimator] = {}  # by variable
        for name, spectrum in compensated_variables(model, hidden).items():
            for key, gaussian in model.distributions.items():
                if model.topology.owner(key) == name:
                    gaussian = cast(Gaussian, gaussian)
                    self.distributions[key] = MovableGaussian(gaussian, spectrum)
            self.estimators[name] = EnvironmentEstimator(self.distributions[name])

    def __bool__(self) -> bool:
        return bool(self.estimators)

    def scores(self, engine: Engine, frames: Frames, active: ActivePdfs) -> np.ndarray:
        """What `engine.scores` gives, with a model for each utterance. `active` has one run, or one utterance."""
        if not self:
            return engine.scores(frames, active)
        if len(frames.bounds) == 2:
            return self.engine_for(engine, frames).scores(frames, active)
        scores = np.empty((engine.pdf_count, len(frames)), np.float32)
        for span, utterance in _utterances(frames):
            utterance_active = active._replace(bounds=utterance.bounds)
            scores[:, span] = self.engine_for(engine, utterance).scores(utterance, utterance_active)
        return scores

    def engine_for(self, engine: Engine, utterance: Frames) -> Engine:
        """An engine of the same pieces, whose model is in the environment of one utterance."""
        moved = {}
        for name, estimator in self.estimators.items():
            values = self._usable_values(name, utterance)
            if len(values) < MIN_FRAMES:
                continue
            environment = estimator.estimate(values)
            for key, distribution in self.distributions.items():
                if self.model.topology.owner(key) == name:
                    moved[key] = distribution.moved(environment)
        if not moved:
            return engine
        return Engine(replace(self.model, distributions=self.model.distributions | moved), engine.roles, engine.pieces)

    def _usable_values(self, name: str, utterance: Frames) -> np.ndarray:
        """[frames, orders × statics] in the stream's units, without the frames that are missing or ignored."""
        distribution = self.distributions[name]
        gaussian = distribution.gaussian
        is_usable = np.ones(len(utterance), bool)
        for mask in utterance.missing.get(name), utterance.ignored.get(name):
            if mask is not None:
                is_usable &= ~mask
        values = utterance.values[name].T[is_usable]
        return distribution.by_order(values * gaussian.scale[-gaussian.width :] + gaussian.centre[-gaussian.width :])


def compensated_variables(model: Model, hidden: Collection[str]) -> dict[str, LogSpectrum]:
    """The variables that decoding will move, if any. One whose stream VTS cannot model is refused."""
    topology = model.topology
    if topology.spec.decoding.compensate == "none":
        return {}
    spectra = {}
    for name, spec in topology.gaussians.items():
        if name in hidden or not _is_moved_by_noise(model, name):
            continue
        subject = f"VTS cannot compensate {name}: the stream '{spec.stream}'"
        if spec.project:
            problem = f"{subject} is projected, which loses its spectrum"
            raise topology.error(name, "project", problem, f"Use derivatives in place of `project`. {_WITHOUT}")
        try:
            spectra[name] = log_spectrum_of(model.provenance.settings.get(spec.stream, {}), spec.columns)
        except NotLogSpectralError as error:
            problem, remedy = error.args
            raise topology.error(name, "stream", f"{subject} {problem}", f"{remedy} {_WITHOUT}") from None

    for name in spectra:
        for parent in topology.parents[name]:
            if parent.name in topology.gaussians and _is_moved_by_noise(model, parent.name):
                stream = topology.gaussians[parent.name].stream
                problem = f"VTS cannot compensate {name}: its means follow {parent}, and noise moves '{stream}' too"
                raise topology.error(name, "parents", problem, f"Remove that edge. {_WITHOUT}")
    if not spectra:
        observed = {name: str(spec.stream) for name, spec in topology.observables.items() if name not in hidden}
        streams = some(dict.fromkeys(f"'{stream}'" for stream in observed.values()))
        problem = f"VTS moves Gaussians of cepstra or of a filterbank, and there are none on {streams}"
        raise topology.error(next(iter(observed)), "stream", problem, f"Add such a variable. {_WITHOUT}")
    return spectra


def _is_moved_by_noise(model: Model, name: str) -> bool:
    settings = model.provenance.settings.get(model.topology.gaussians[name].stream, {})
    return settings.get("type") not in UNMOVED_KINDS


def _utterances(frames: Frames) -> Iterator[tuple[slice, Frames]]:
    for first, end in pairwise(frames.bounds.tolist()):
        yield slice(first, end), frames.part(first, end)
