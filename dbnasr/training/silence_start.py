"""Training on recordings with much silence.

Where long pauses abound, the first and last states of the words learn them, with their breaths and clicks: together
they have far more parameters than silence has. Two things prevent that:

- Silence starts like the pauses. Two Gaussians tell those from speech, of which one starts like the recordings' ends.
- In every E-step a frame of silence gets a bonus, as with Kaldi's `--boost-silence`. A word's state beats silence by
  far more than that on speech, and by less on a pause. A good start alone does not last. Features that hardly tell
  weak speech from silence, such as those without a static energy, would lose the words' ends, so their bonus is less.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.engine.ignored import ignored_frames
from dbnasr.engine.streams import read_columns, scan
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of, expand
from dbnasr.model.chain import Transitions
from dbnasr.model.discrete import Discrete
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Distribution

SAMPLE_FRAMES = 50_000  # in the utterances from which the pauses are learnt
EDGE_FRAMES = 3  # at each end of an utterance, which stand for silence
MIN_FRAMES = 30  # of all the ends together
ROUNDS = 3  # of labelling the frames and fitting the two Gaussians again
VARIANCE_FLOOR = 0.01  # as a share of the variance of all frames
MAX_EVIDENCE = 5.0  # nats that one frame can give for or against silence
SMOOTHING_SECONDS = 0.09  # over which that evidence is added up
PAUSE_SECONDS = 0.2  # the least length of a long pause
# The share of long pauses from which this start is used. Read speech has about 0.15, and one-second clips of words 0.4.
PAUSE_SHARE = 0.22
# Silence has about 0.4 of the variance of speech. Ends that vary much more than the rest are the words' own.
MAX_VARIANCE_RATIO = 1.5

DIVERGENCE_SHARE = 1 / 6  # A Gaussian's bonus is this share of the Kullback-Leibler divergence of silence from speech,
MAX_COLUMN_BONUS = 0.06  # and at most so many nats a frame for each of its columns.
TABLE_BONUS = 0.1  # for each other observed variable
MAX_BONUS = 20.0
_TABLE_SMOOTHING = 0.1  # the share of a flat table that silence keeps

Projections = Mapping[str, np.ndarray]


class _Detector(NamedTuple):
    """The log-likelihood ratio of silence against speech, as a quadratic in each of a variable's columns."""

    centre: np.ndarray  # [columns]
    linear: np.ndarray  # [columns]
    quadratic: np.ndarray  # [columns]
    constant: float

    @classmethod
    def fit(cls, silence: np.ndarray, speech: np.ndarray, floor: np.ndarray) -> "_Detector":
        centre = speech.mean(axis=0)
        offset = silence.mean(axis=0) - centre
        silence_variance = np.maximum(silence.var(axis=0), floor)
        speech_variance = np.maximum(speech.var(axis=0), floor)
        constant = 0.5 * (np.log(speech_variance / silence_variance) - offset**2 / silence_variance).sum()
        return cls(centre, offset / silence_variance, 0.5 * (1 / speech_variance - 1 / silence_variance), constant)

    def ratios(self, frames: np.ndarray) -> np.ndarray:
        offsets = frames - self.centre
        return offsets @ self.linear + offsets**2 @ self.quadratic + self.constant

    def evidence(self, frames: np.ndarray) -> np.ndarray:
        """[frames] the clipped ratio, or 0 in a frame with a NaN."""
        return np.nan_to_num(self.ratios(frames).clip(-MAX_EVIDENCE, MAX_EVIDENCE))


@dataclass(frozen=True)
class Pauses:
    """The silence of a corpus that has much."""

    features: Features
    topology: Topology
    projections: Projections
    variables: list[str]  # by whose columns, side by side, silence is told
    detector: _Detector
    share: float  # of the frames, which are silent
    rows: np.ndarray  # some silent frames, among those of the features
    speech_rows: np.ndarray  # likewise, some of speech

    def speech_lengths(self) -> np.ndarray:
        """[utterances] the frames that are not silence."""
        scans = [scan(self.topology, self.features, name, self.projections.get(name)) for name in self.variables]
        chunks = (np.hstack([frames for frames, _ in parts]) for parts in zip(*scans, strict=True))
        evidence = np.concatenate([self.detector.evidence(frames) for frames in chunks])
        is_speech = ~_is_silent(evidence, self.features.frame_shift)
        utterances = np.arange(len(self.features.utterances))
        ignored = ignored_frames(self.topology, self.features, self.variables[0], utterances)
        if ignored is not None:
            is_speech &= ~ignored
        return np.diff(bounds_of(is_speech)[self.features.offsets])

    def bonus(self, observed: Collection[str]) -> float:
        """The nats that training adds to a frame of silence."""
        total = 0.0
        for name in observed:
            gaussian = self.topology.gaussians.get(name)
            total += gaussian.weight * self._gaussian_bonus(name) if gaussian else TABLE_BONUS
        return min(total, MAX_BONUS)

    def _gaussian_bonus(self, variable: str) -> float:
        silence = self._frames(variable, self.rows)
        speech = self._frames(variable, self.speech_rows)
        if min(len(silence), len(speech)) < MIN_FRAMES:
            return 0.0
        floor = _variance_floor(np.vstack([silence, speech]))
        divergence = _Detector.fit(silence, speech, floor).ratios(silence).mean()
        return float(np.clip(DIVERGENCE_SHARE * divergence, 0, MAX_COLUMN_BONUS * silence.shape[1]))

    def _frames(self, variable: str, rows: np.ndarray) -> np.ndarray:
        """[frames, columns] a variable's values in those of the rows that have no NaN."""
        frames = read_columns(self.topology, self.features, variable, rows, self.projections.get(variable))
        return frames[~np.isnan(frames).any(axis=1)].astype(float)

    def applied_to(self, inventory: Inventory, name: str, flat: Distribution) -> Distribution:
        """The flat distribution of an observed variable, with its states of silence made like the pauses."""
        silence_rows = _silence_rows(inventory, name)
        if silence_rows is None:
            return flat
        frames = self._frames(self.topology.owner(name), self.rows)
        if len(frames) < MIN_FRAMES:
            return flat
        if isinstance(flat, Gaussian):
            variance = np.maximum(frames.var(axis=0), flat.floor)
            means = flat.means.copy()
            variances = flat.variances.copy()
            means[silence_rows] += frames.mean(axis=0) - flat.centre[-flat.width :]
            variances[silence_rows] = np.diag(variance) if flat.quadratic.full else variance
            return replace(flat, means=means, variances=variances)
        if isinstance(flat, Discrete):
            shares = np.bincount(flat.observe(frames), minlength=flat.spec.size) / len(frames)
            table = flat.probabilities.copy()
            table[silence_rows] *= _TABLE_SMOOTHING / flat.spec.size + (1 - _TABLE_SMOOTHING) * shares
            return replace(flat, probabilities=table / table.sum(axis=-1, keepdims=True))
        return flat


def find_pauses(
    topology: Topology, features: Features, widths: Mapping[str, int], projections: Projections
) -> Pauses | None:
    """None unless long pauses make up PAUSE_SHARE of the frames. `widths` has the observed variables' columns."""
    if topology.silence.ends == "none" or not widths:
        return None
    variables = _telling_variables(topology, widths)
    stride = 1 + features.offsets[-1] // SAMPLE_FRAMES
    utterances = np.arange(len(features.utterances))[::stride]
    utterance_of_row, rows = expand(features.offsets, utterances)
    parts = [read_columns(topology, features, name, rows, projections.get(name)) for name in variables]
    frames = np.hstack(parts, dtype=float)
    is_usable = ~np.isnan(frames).any(axis=1)
    for name in widths:
        ignored = ignored_frames(topology, features, name, utterances)
        if ignored is not None:
            is_usable &= ~ignored
    frames = frames[is_usable]
    is_end = _is_at_an_end(utterance_of_row[is_usable])
    if is_end.sum() < MIN_FRAMES:
        return None

    floor = _variance_floor(frames)
    detector = _Detector.fit(frames[is_end], frames, floor)
    is_silent = _is_silent(detector.evidence(frames), features.frame_shift)
    for _ in range(ROUNDS):
        if (~is_silent).sum() < MIN_FRAMES:
            return None
        detector = _Detector.fit(frames[is_silent | is_end], frames[~is_silent], floor)
        is_silent = _is_silent(detector.evidence(frames), features.frame_shift)

    run_bounds = np.flatnonzero(np.diff(is_silent, prepend=False, append=False))
    pause_lengths = run_bounds[1::2] - run_bounds[::2]
    in_long_pauses = pause_lengths[pause_lengths * features.frame_shift >= PAUSE_SECONDS].sum()
    if in_long_pauses < PAUSE_SHARE * len(frames) or is_silent.all() or is_silent[is_end].mean() < 0.5:
        return None
    silence_variance = np.maximum(frames[is_silent].var(axis=0), floor)
    speech_variance = np.maximum(frames[~is_silent].var(axis=0), floor)
    if np.log(silence_variance / speech_variance).mean() > np.log(MAX_VARIANCE_RATIO):
        return None
    rows = rows[is_usable]
    share = float(is_silent.mean())
    return Pauses(features, topology, projections, variables, detector, share, rows[is_silent], rows[~is_silent])


def with_silence_boosted(model: Model) -> Model:
    """A model for an E-step alone: the first chain's transitions from silence carry the bonus, and sum to over 1."""
    bonus = model.provenance.silence_bonus
    if not bonus:
        return model
    chain = model.topology.first_chain
    transitions = cast(Transitions, model.distributions[chain])
    probabilities = transitions.probabilities.copy()
    probabilities[model.inventory.states_of(chain, SILENCES)] *= np.exp(bonus)
    return replace(
        model, distributions=model.distributions | {chain: replace(transitions, probabilities=probabilities)}
    )


def _telling_variables(topology: Topology, widths: Mapping[str, int]) -> list[str]:
    """The widest observed variable; or, if that has a codebook, all that quantise several columns.

    Codebooks share out one vector of features. Its static cepstra alone, without the energy, would take fricatives for
    silence, and training would not win them back.
    """
    widest = max(widths, key=widths.__getitem__)
    if widest not in topology.finite:
        return [widest]
    return [name for name, width in widths.items() if name in topology.finite and (width > 1 or name == widest)]


def _variance_floor(frames: np.ndarray) -> np.ndarray:
    return np.maximum(VARIANCE_FLOOR * frames.var(axis=0), 1e-30)


def _is_silent(evidence: np.ndarray, frame_shift: float) -> np.ndarray:
    """bool [frames] whether the evidence around each frame favours silence."""
    reach = round(SMOOTHING_SECONDS / 2 / frame_shift)
    sums = np.cumsum(np.pad(evidence, (reach + 1, reach)))
    return sums[2 * reach + 1 :] > sums[: len(evidence)]


def _is_at_an_end(utterance_of_frame: np.ndarray) -> np.ndarray:
    """bool [frames] the first and the last few frames of each utterance that has others between them."""
    _, first_frames, lengths = np.unique(utterance_of_frame, return_index=True, return_counts=True)
    length = np.repeat(lengths, lengths)
    time = np.arange(len(utterance_of_frame)) - np.repeat(first_frames, lengths)
    return (length > 2 * EDGE_FRAMES) & ((time < EDGE_FRAMES) | (time >= length - EDGE_FRAMES))


def _silence_rows(inventory: Inventory, name: str) -> tuple[slice | list[int], ...] | None:
    """An index to the states of silence, on a distribution's first axis that is a chain or a tree."""
    topology = inventory.topology
    for axis, parent in enumerate(topology.axes[name]):
        # A tree starts with a leaf for each state.
        chain = topology.chain_of(parent.name) if parent.name in inventory.trees else parent.name
        if chain in topology.chains and not parent.previous:
            return (*[slice(None)] * axis, inventory.states_of(chain, SILENCES))
    return None
