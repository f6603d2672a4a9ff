"""The folder that `align` writes."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from dbnasr.alignment.align import Aligned
from dbnasr.alignment.corpus import SpeechToAlign
from dbnasr.alignment.files import alignment_files, write_by_recording, write_by_utterance
from dbnasr.alignment.fit import Fit
from dbnasr.alignment.frame_labels import frame_label_files, write_frame_labels
from dbnasr.alignment.placed import PlacedUtterance
from dbnasr.alignment.tiers import tier_names
from dbnasr.audio.files import audio_info
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AlignmentFolder:
    path: Path
    form: str  # ctm, mlf, textgrid or npy
    by: str  # utterance or recording
    states: bool  # whether each chain's states get a tier

    def __post_init__(self) -> None:
        if self.by == "recording" and self.form not in ("ctm", "textgrid"):
            raise UserError(f"--format {self.form} goes by utterance", "With --by recording, choose ctm or textgrid.")

    @classmethod
    def chosen(
        cls, path: Path, form: str | None, by: str | None, states: bool | None, trains: bool
    ) -> "AlignmentFolder":
        """With the defaults: for a topology what a phonetician keeps, and for a model what other tools read."""
        form = form or ("textgrid" if trains else "ctm")
        for_praat = trains and form == "textgrid"
        by = by or ("recording" if for_praat else "utterance")
        return cls(path, form, by, not for_praat if states is None else states)

    @property
    def fit_table(self) -> Path:
        return self.path / "fit.tsv"

    @property
    def model(self) -> Path:
        """Where a model that `align` trained is kept."""
        return self.path / "aligner.model"

    def files(self, topology: Topology, speech: SpeechToAlign) -> list[Path]:
        """Those that `write` writes."""
        if self.form == "npy":
            return frame_label_files(self.path, topology, speech.features)
        utterances = [source for source in speech.directory.utterances if source.id in speech.transcripts]
        return alignment_files(self.path, utterances, self._tiers(topology), self.form, self.by, speech.textgrids)

    def fits(self, speech: SpeechToAlign, aligned: dict[str, Aligned]) -> dict[str, Fit]:
        """With their times on the clock that the files have."""
        if self.by == "utterance":
            return {name: utterance.fit for name, utterance in aligned.items()}
        return {placed.source.id: placed.on_recording().fit for placed in _placed(speech, aligned, [])}

    def write(self, model: Model, speech: SpeechToAlign, aligned: dict[str, Aligned]) -> None:
        if self.form == "npy":
            write_frame_labels(self.path, model, speech.features, aligned)
            return
        placed = _placed(speech, aligned, self._tiers(model.topology))
        if self.form == "mlf":
            placed = [utterance.in_htk_time(speech.features.clock) for utterance in placed]
        if self.form == "textgrid":
            placed = [utterance.lasting(_audio_seconds(utterance.source, speech.audio)) for utterance in placed]
        if self.by == "utterance":
            write_by_utterance(self.path, placed, self.form, speech.textgrids)
        else:
            placed = [utterance.on_recording() for utterance in placed]
            audio_seconds = partial(_audio_seconds, audio=speech.audio, warn=True)
            write_by_recording(self.path, placed, self.form, speech.textgrids, audio_seconds)

    def _tiers(self, topology: Topology) -> list[str]:
        return [name for name in tier_names(topology) if self.states or not name.endswith(".states")]


def _placed(speech: SpeechToAlign, aligned: dict[str, Aligned], tiers: list[str]) -> list[PlacedUtterance]:
    features = speech.features
    sources = {source.id: source for source in speech.directory.utterances}
    frame_counts = dict(zip(features.utterances, np.diff(features.offsets).tolist(), strict=True))
    placed = []
    for name, utterance in aligned.items():
        source = replace(sources[name], channel=sources[name].channel or speech.audio.channel)
        kept_tiers = {tier: utterance.tiers[tier] for tier in tiers}
        placed.append(PlacedUtterance(source, kept_tiers, utterance.fit, features.clock.seconds(frame_counts[name])))
    return placed


def _audio_seconds(utterance: Utterance, audio: AudioOptions, warn: bool = False) -> float | None:
    """None if there is no audio: the features were imported, or it has gone since they were extracted."""
    if not utterance.path and not utterance.command:
        return None
    try:
        info = audio_info(utterance, audio)
    except UserError as error:
        if warn:
            name = utterance.recording or utterance.id
            log.warning("The TextGrid of '%s' ends with its last utterance: its audio %s", name, error.problem)
        return None
    return info.length / info.rate
