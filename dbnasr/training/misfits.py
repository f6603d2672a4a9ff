"""The warning of training utterances that fit far worse than the rest, as those with a wrong transcript do.

The last E-step's likelihoods only pick the candidates, since noise or an odd voice lowers them too. A candidate is
named if free phones fit it much better than its transcript does.
"""

import logging

import numpy as np

from dbnasr.engine.batches import Words
from dbnasr.engine.frames import load_frames
from dbnasr.engine.free_phones import SUSPECT, FreePhones
from dbnasr.model.model import Model
from dbnasr.support.errors import some
from dbnasr.training.em import TrainingSet

log = logging.getLogger(__name__)

FEWEST = 5  # utterances of a speaker that have a median of their own
DEVIATIONS = 1.0  # below that median, for a candidate
FRAMES, SHARES = 20_000, (0.02, 0.1)  # the candidates have so many frames at most, kept between these shares of all
PATIENCE = 10  # candidates in a row that prove sound, after which the better ones are not tried


def warn_of_misfits(model: Model, data: TrainingSet, spoken: dict[int, Words]) -> None:
    features, roles = data.features, data.engine.roles
    if data.latest is None or not (candidates := _candidates(data.latest, data)):
        return
    chosen = TrainingSet.compile(model, roles, features, {index: spoken[index] for index in candidates})
    likelihoods, free, misfits = chosen.expect(model).log_likelihoods, FreePhones(model, roles), {}
    sound = 0
    for index in candidates:
        heard = free.listen(frames := load_frames(model, roles, features, np.array([index])))
        nats = (heard.emissions.sum() + heard.toll * len(frames) - likelihoods[index]) / max(1, heard.speech.sum())
        if nats > SUSPECT * heard.contrast and all(word in model.lexicon.pronunciations for word in spoken[index]):
            misfits[features.utterances[index]] = nats / heard.contrast
            sound = 0
        elif (sound := sound + 1) == PATIENCE:
            break
    if misfits:
        message = (
            "%d utterance(s) fit far worse than the rest, and may have wrong transcripts: %s. "
            "`dbnasr align` checks every one."
        )
        log.warning(message, len(misfits), some(sorted(misfits, key=lambda name: -misfits[name])))


def _candidates(log_likelihoods: np.ndarray, data: TrainingSet) -> list[int]:
    """The utterances whose likelihood per frame is lowest for their speaker, worst first."""
    features, lengths = data.features, data.features.sounding_lengths()
    used = np.flatnonzero(np.isfinite(log_likelihoods) & (lengths > 0))
    if len(used) < FEWEST:
        return []
    means = log_likelihoods[used] / lengths[used]
    speakers = [features.speakers.get(features.utterances[index], "") for index in used]
    _, groups, sizes = np.unique(speakers, return_inverse=True, return_counts=True)
    residuals = means - np.median(means)
    for own in np.split(np.argsort(groups), np.cumsum(sizes)[:-1]):
        if len(own) >= FEWEST:
            residuals[own] -= np.median(residuals[own])
    order = np.argsort(residuals, kind="stable")
    worst = used[order[residuals[order] < -DEVIATIONS * 1.48 * np.median(np.abs(residuals))]]
    return list(map(int, worst[np.cumsum(lengths[worst]) <= np.clip(FRAMES, *np.multiply(SHARES, lengths.sum()))]))
