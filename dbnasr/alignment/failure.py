"""Tells a failed model from a rough one, so that a failed alignment is not written as if it were sound.

A rough model, such as one of letters, gives right transcripts a large misfit too. What counts is that it gives wrong
transcripts a much larger one. So a sample of the utterances is also aligned with transcripts that are not theirs.
"""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np

from dbnasr.alignment.fit import Fit
from dbnasr.alignment.long_utterances import MAX_WHOLE_FRAMES
from dbnasr.data.words.lexicon import SILENCES
from dbnasr.engine.batches import Words
from dbnasr.engine.phone_loop import SUSPECT
from dbnasr.features.features import Features
from dbnasr.model.model import Model
from dbnasr.model.visits import frames_of_units
from dbnasr.support.errors import UserError

MIN_UTTERANCES = 5  # Among fewer, a few wrong transcripts would be most of them.
WRONG_TRANSCRIPTS = 20  # in the sample
MAX_SHARE_OF_WRONG = 0.6  # of their median misfit, which a sound model's median stays below

# A flat start needs one of the two. Short utterances tell more than their length, as each has two known ends.
MIN_TRAINING_SECONDS = 60  # of speech
MIN_TRAINING_UTTERANCES = 25

_OR_ANYWAY = "--anyway writes the alignment all the same."


def wrong_transcripts(features: Features, transcripts: Mapping[int, Words]) -> dict[int, Words]:
    """For a sample of the utterances, the different words of the next shorter one, backwards."""
    lengths = np.diff(features.offsets)
    by_length = sorted(transcripts, key=lambda index: (lengths[index], transcripts[index]))
    wrong = {}
    for shorter, index in pairwise(by_length):
        words = transcripts[shorter][::-1]
        if words and words != transcripts[index] and lengths[index] <= MAX_WHOLE_FRAMES:
            wrong[index] = words
    step = max(1, len(wrong) // WRONG_TRANSCRIPTS)
    return dict(list(wrong.items())[step // 2 :: step])


def misfit_limit(median: float, wrong_median: float, is_training_data: bool) -> float:
    """The misfit above which an utterance is suspect. If the model has failed, that is below the median."""
    if median > MAX_SHARE_OF_WRONG * wrong_median:
        return min(SUSPECT, MAX_SHARE_OF_WRONG * wrong_median)
    halfway = (median + wrong_median) / 2
    return max(SUSPECT, halfway if is_training_data else min(2 * median, halfway))


def check_fits(fits: Mapping[str, Fit], was_trained_here: bool, table: Path) -> None:
    """Refuse an alignment in which most utterances fit badly."""
    bad_fits = [fit for fit in fits.values() if fit.misfit > fit.limit]
    if 2 * len(bad_fits) <= len(fits) or (len(fits) < MIN_UTTERANCES and not was_trained_here):
        return
    problem = f"the model failed: {len(bad_fits)} of {len(fits)} utterances fit their transcripts badly"
    if was_trained_here:
        remedy = "Check that each transcript goes with its recording, cut long recordings short, or add more speech."
    else:
        remedy = "If the transcripts are right, it does not suit this speech: give recommended-aligner in its place."
    raise UserError(problem, f"{remedy} {_OR_ANYWAY}", table)


def check_training_size(model: Model, features: Features, utterance_count: int, corpus: Path) -> None:
    """Refuse a model that had too little speech. It fits each transcript well, wherever it has put the boundaries."""
    speech_frames = sum(frames for unit, frames in frames_of_units(model).items() if unit not in SILENCES)
    seconds = speech_frames * features.frame_shift
    if seconds >= MIN_TRAINING_SECONDS or utterance_count >= MIN_TRAINING_UTTERANCES:
        return
    problem = (
        f"the model failed: {seconds:.0f} s of speech in {utterance_count} utterance(s) is too little to train on, "
        f"which takes {MIN_TRAINING_SECONDS} s or {MIN_TRAINING_UTTERANCES} utterances"
    )
    remedy = f"Add recordings in the same language, by any speakers, or align with a trained model. {_OR_ANYWAY}"
    raise UserError(problem, remedy, corpus)
