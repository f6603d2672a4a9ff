"""The warning of training utterances that fit far worse than the rest, as those with a wrong transcript do.

The last E-step's likelihoods only pick the candidates, since noise or an odd voice lowers them too. A candidate is
named if a free phone loop fits it much better than its transcript does.
"""

import logging

import numpy as np

from dbnasr.engine.batches import Words
from dbnasr.engine.frames import load_frames
from dbnasr.engine.phone_loop import SUSPECT, PhoneLoop
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.support.errors import some
from dbnasr.training.em import TrainingSet

log = logging.getLogger(__name__)

MIN_UTTERANCES = 5  # for a speaker to have a median of their own
DEVIATIONS = 1.0  # below that median, for a candidate
MAD_TO_DEVIATION = 1.48  # a normal distribution's standard deviation over its median absolute deviation
CANDIDATE_FRAMES = 20_000  # of all candidates together,
CANDIDATE_SHARES = (0.02, 0.1)  # but between these shares of the corpus
PATIENCE = 10  # candidates in a row that prove sound, after which the better ones are not tried


def warn_of_misfits(
    model: Model, roles: Roles, features: Features, transcripts: dict[int, Words], log_likelihoods: np.ndarray
) -> None:
    """`log_likelihoods` [the features' utterances] are those of the last E-step."""
    candidates = _candidates(features, log_likelihoods)
    if not candidates:
        return
    data = TrainingSet.compile(model, roles, features, {index: transcripts[index] for index in candidates})
    transcript_scores = data.expect(model).log_likelihoods
    phone_loop = PhoneLoop(model, roles)
    misfits = {}  # by utterance: how badly it fits
    sound_in_a_row = 0
    for index in candidates:
        frames = load_frames(model, roles, features, np.array([index]))
        loop_path = phone_loop.decode(frames)
        loop_score = loop_path.emissions.sum() + loop_path.mean_transition * len(frames)
        loss_per_frame = (loop_score - transcript_scores[index]) / max(1, loop_path.is_speech.sum())
        has_known_words = all(word in model.lexicon.pronunciations for word in transcripts[index])
        if loss_per_frame > SUSPECT * loop_path.contrast and has_known_words:
            misfits[features.utterances[index]] = loss_per_frame / loop_path.contrast
            sound_in_a_row = 0
        else:
            sound_in_a_row += 1
        if sound_in_a_row == PATIENCE:
            break
    if misfits:
        message = (
            "%d utterance(s) fit far worse than the rest, and may have wrong transcripts: %s. "
            "`dbnasr align` checks every one."
        )
        log.warning(message, len(misfits), some(sorted(misfits, key=lambda name: -misfits[name])))


def _candidates(features: Features, log_likelihoods: np.ndarray) -> list[int]:
    """The utterances whose likelihood per frame is lowest for their speaker, worst first."""
    lengths = features.sounding_lengths()
    used = np.flatnonzero(np.isfinite(log_likelihoods) & (lengths > 0))
    if len(used) < MIN_UTTERANCES:
        return []
    per_frame = log_likelihoods[used] / lengths[used]
    residuals = per_frame - np.median(per_frame)
    by_speaker: dict[str, list[int]] = {}
    for position, index in enumerate(used):
        by_speaker.setdefault(features.speakers.get(features.utterances[index], ""), []).append(position)
    for positions in by_speaker.values():
        if len(positions) >= MIN_UTTERANCES:
            residuals[positions] -= np.median(residuals[positions])

    threshold = -DEVIATIONS * MAD_TO_DEVIATION * np.median(np.abs(residuals))
    order = np.argsort(residuals, kind="stable")
    worst = used[order[residuals[order] < threshold]]
    max_frames = np.clip(CANDIDATE_FRAMES, *np.multiply(CANDIDATE_SHARES, lengths.sum()))
    return worst[np.cumsum(lengths[worst]) <= max_frames].tolist()
