"""Labels for a speaker's isolated words, given that they were said about equally often.

A new speaker's errors are systematic: every "two" is heard as "four". A transform that is fitted to those labels only
confirms them. But the words' counts show the fault, and a bonus for the word that is missed wins its examples back.
"""

import numpy as np

from dbnasr.decoding.decoder import Search
from dbnasr.engine.frames import Frames

FLATTENING = 4.0  # times the language-model weight; it keeps a poor word's posterior within float32
LARGEST_BONUS = 50.0  # times the language-model weight
TOLERANCE, USUAL_SHARE = 0.2, 0.4  # counts look even if this share of them is this close to their mean
STEPS = 200


def word_scores(search: Search, words: list[str], frames: Frames) -> np.ndarray:
    """[utterances, words] log-posteriors, with all scores divided by the language-model weight. NaN if no path fits."""
    recogniser, scale = search.recogniser, 1 / (FLATTENING * max(1.0, search.weights.lm_weight))
    rows = {word: row for row, word in enumerate(words, 1)}
    labels = np.array([rows.get(instance.word or "", 0) for instance in recogniser.instances] + [0])
    spans, scores = recogniser.score(frames)
    likelihoods, occupancy, *_ = recogniser.engine.posteriors(
        recogniser.trellis,
        spans,
        scale * scores,
        np.inf,
        scale * search.log_weights,
        labels[recogniser.trellis.instances],
    )
    peaks = np.maximum.reduceat(np.pad(occupancy[len(scores) + 1 :], ((0, 0), (0, 1))), spans[:, 0], axis=1).T
    return np.where(np.isfinite(likelihoods)[:, None], FLATTENING * np.log(peaks.astype(float) + 1e-30), np.nan)


def looks_even(scores: np.ndarray) -> bool:
    """Whether many of the words are heard about as often as the average one, as with a list that was read out."""
    counts = np.bincount(scores.argmax(axis=1), minlength=scores.shape[1])
    usual = np.abs(counts - counts.mean()) <= TOLERANCE * counts.mean()
    return bool(counts.mean() >= 1 and usual.mean() >= USUAL_SHARE)


def balanced(scores: np.ndarray) -> np.ndarray:
    """[utterances] the best words, once a bonus for each has evened out their expected counts, as Sinkhorn has it."""
    posteriors, factors = np.exp(scores - scores.max(axis=1, keepdims=True)), np.ones(scores.shape[1])
    for _ in range(STEPS):
        counts = factors * ((1 / (posteriors @ factors)) @ posteriors)
        factors *= (counts.mean() + 1e-3) / (counts + 1e-3)
        factors = np.maximum(factors / factors.max(), np.exp(-LARGEST_BONUS))
    return (posteriors * factors).argmax(axis=1)
