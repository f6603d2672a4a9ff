"""The pictures that `align` and `infer` draw of one utterance."""

import logging
from pathlib import Path

import numpy as np

from dbnasr.alignment.posteriors import has_no_path
from dbnasr.alignment.tiers import Tiers
from dbnasr.audio.files import Audio
from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.datadir import DataDir
from dbnasr.decoding.results import Posterior
from dbnasr.engine.streams import read_columns
from dbnasr.features.features import Features
from dbnasr.features.tracks import find_utterance, stored_audio
from dbnasr.model.model import Model
from dbnasr.report.alignment import alignment_figure
from dbnasr.report.figure import check_picture, save_figure
from dbnasr.report.posterior import posterior_figure
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)


def check_plot(path: Path | None, features: Features, utterance: str | None) -> str | None:
    """Refuse a bad --plot or --utterance before the long work. Returns the utterance's id as the data spells it."""
    if path:
        check_picture(path)
    elif utterance:
        raise UserError("--utterance chooses what --plot draws", "Give both, or leave it out.")
    return utterance and features.utterances[find_utterance(features, utterance)]


def plot_alignment(path: Path, aligned: dict[str, Tiers], data: DataDir, utterance: str | None = None) -> None:
    """Draw this utterance, or the first that could be aligned."""
    chosen = _chosen([name for name, tiers in aligned.items() if any(tiers.values())], utterance)
    save_figure(alignment_figure(chosen, aligned[chosen], _audio(data, chosen)), path)


def plot_posterior(
    path: Path,
    model: Model,
    name: str,
    posteriors: dict[str, Posterior],
    features: Features,
    data: DataDir,
    utterance: str | None = None,
) -> None:
    """Draw this utterance, or the first that has a posterior."""
    usable = [key for key, posterior in posteriors.items() if len(posterior.mean) and not has_no_path(posterior)]
    chosen = _chosen(usable, utterance)
    posterior = posteriors[chosen]
    observed = _observed_values(model, name, features, chosen)
    if observed is None:
        observed = np.full(posterior.mean.shape, np.nan)
    frame_edges = (np.arange(len(observed) + 1) - 0.5) * features.frame_shift + features.window / 2
    labels = model.inventory.labels(name) if name in model.topology.finite else []
    tracks = np.array([posterior.mean, posterior.deviation, observed])
    audio = _audio(data, chosen)
    save_figure(posterior_figure(chosen, name, frame_edges, labels, posterior.probabilities, tracks, audio), path)


def _observed_values(model: Model, name: str, features: Features, utterance: str) -> np.ndarray | None:
    """[frames, columns] a variable's values, if the features have its stream. A hidden variable needs none."""
    spec = model.topology.observables.get(name)
    if spec is None or spec.stream not in features.streams:
        return None
    if features.streams[spec.stream].shape[1] != model.provenance.widths.get(spec.stream):
        return None
    rows = features.rows(features.utterances.index(utterance))
    return read_columns(model.topology, features, name, np.arange(rows.start, rows.stop), model.projections.get(name))


def _chosen(usable: list[str], utterance: str | None) -> str:
    if not usable or (utterance and utterance not in usable):
        which = f"'{utterance}'" if utterance else "each utterance"
        problem = f"there is nothing to draw: {which} has no transcript, or fewer frames than states"
        raise UserError(problem, "Choose another with --utterance. The other output is written.")
    return utterance or usable[0]


def _audio(data: DataDir, name: str) -> Audio | None:
    """An utterance's audio, or None if it cannot be read. The picture then has no spectrogram."""
    utterance = next(item for item in data.utterances if item.id == name)
    if utterance.path is None:
        return None
    try:
        return stored_audio(data, utterance, AudioOptions())
    except UserError as error:
        log.warning("The picture has no spectrogram: %s %s", utterance.path, error.problem)
        return None
