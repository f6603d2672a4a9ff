"""From loose audio files to words."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path

from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.words.lexicon import Lexicons
from dbnasr.decoding.preparation import Recognition, open_model
from dbnasr.decoding.settings import Settings
from dbnasr.engine.compatibility import typical_speaker
from dbnasr.features.compute import compute_features
from dbnasr.features.features import Features
from dbnasr.features.normalisation import ENOUGH_FRAMES
from dbnasr.graph.roles import check_hide
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor

log = logging.getLogger(__name__)


def recognise_files(
    model_path: Path,
    files: Sequence[Path],
    settings: Settings,
    *,
    audio: AudioOptions,
    grammar: str | None = None,
    lm: Path | None = None,
    lexicon: Lexicons = None,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    executor: Executor | None = None,
) -> list[list[str]]:
    """The words of each file. The files count as one speaker's."""
    model = open_model(model_path, lexicon)
    features = features_of_files(model, model_path, files, audio, hide)
    recognition = Recognition.prepare(
        model, features, grammar=grammar, lm=lm, hide=hide, adapt=adapt, overrides=settings.overrides
    )
    hypotheses = recognition.decode(settings, executor).hypotheses
    return [list(hypotheses[str(file)].words) for file in files]


def features_of_files(
    model: Model, model_path: Path, files: Sequence[Path], audio: AudioOptions, hide: Collection[str]
) -> Features:
    """Compute the files' features by the model's own front end. Each utterance is named by its path."""
    streams = _streams(model, hide, model_path)
    front_end = model.provenance.front_end or {}
    typical = typical_speaker(model)
    features = compute_features(front_end, list(dict.fromkeys(files)), audio, streams, typical)
    if features.typical:
        _notice_of_normalisation(features, bool(typical))
    return features


def _streams(model: Model, hide: Collection[str], path: Path) -> list[str]:
    """The streams that the model observes, if its front end computes them all."""
    hidden = check_hide(model.topology, {*hide, *model.provenance.hidden})
    observed = {name: str(spec.stream) for name, spec in model.topology.observables.items() if name not in hidden}
    computed = (model.provenance.front_end or {}).get("streams", {})
    lacking = [name for name, stream in observed.items() if stream not in computed]
    if lacking:
        lacking_streams = dict.fromkeys(observed[name] for name in lacking)
        problem = f"has no front end for {some(lacking_streams)}, which dbnasr did not compute"
        remedy = "Put the features in a data directory, and use `dbnasr decode` or `align` on that."
        if len(lacking) < len(observed):
            remedy += f" Or go without them: {' '.join(f'--hide {name}' for name in lacking)}"
        raise UserError(problem, remedy, path)
    return list(dict.fromkeys(observed.values()))


def _notice_of_normalisation(features: Features, has_typical: bool) -> None:
    frames = features.offsets[-1]
    message = "The model normalises by speaker, so the %d file(s), of %.1f s, are taken as one speaker's"
    if frames < ENOUGH_FRAMES and has_typical:
        message += f"; the training speakers' average makes up the rest of {ENOUGH_FRAMES * features.frame_shift:.1f} s"
    log.info(message, len(features.utterances), frames * features.frame_shift)
