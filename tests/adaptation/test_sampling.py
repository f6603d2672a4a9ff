"""A speaker's sample is spread over the speaker's utterances, whatever their order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.adaptation import speakers
from dbnasr.adaptation.sampling import leading, sampling_order
from dbnasr.engine.batches import match_transcripts, sum_paths, transcript_batches
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import load_frames
from dbnasr.graph.roles import Roles
from tests.oracle.bridge import features_of
from tests.training.speech import speech, triphones


def sample_of(utterances, frames):
    features = features_of([{"x": values, "y": values[:, :2]} for values in utterances])
    order = sampling_order(Roles(triphones().topology), features, np.arange(len(utterances)))
    return leading(features, order, frames)


@pytest.mark.parametrize("lengths", [[20] * 10, range(20, 30)], ids=["one length", "a length for each word"])
def test_a_corpus_that_is_sorted_by_word_gives_each_word_its_share(lengths):
    random = np.random.default_rng(0)
    utterances = [random.normal(word, 1, (length, 4)) for word, length in enumerate(lengths) for _ in range(50)]
    counts = np.bincount(sample_of(utterances, 2000) // 50, minlength=10)
    assert counts.min() >= 6 and counts.max() <= 12


def test_neither_shuffling_nor_rounding_changes_the_sample():
    random = np.random.default_rng(0)
    utterances = [random.normal(size=(length, 4)) for length in random.integers(0, 30, 100)]
    shuffled = random.permutation(100)
    again = sample_of([utterances[index] + 1e-7 for index in shuffled], 400)
    spoken = [
        [index for index in sample if len(utterances[index])]
        for sample in (shuffled[again], sample_of(utterances, 400))
    ]
    assert spoken[0] == spoken[1]


@pytest.mark.parametrize("banded", [False, True])
def test_training_fits_a_transform_to_that_sample_alone(banded, monkeypatch):
    data, model = speech(40, seed=3), triphones()
    features = features_of([streams | {"x": 1.1 * streams["x"] + 0.3} for streams in data.utterances])
    roles = roles_for(model, features)
    spoken = match_transcripts(features, data.transcripts)
    limit = int(features.offsets[-1]) // 3

    def transform(transcripts):
        engine, (batches,) = transcript_batches(model, roles, features, [transcripts])
        if banded:
            alignment = np.zeros(features.offsets[-1], np.float32)
            for batch in batches:
                frames = load_frames(model, roles, features, batch.utterances)
                alignment[batch.rows(features)] = sum_paths(engine, batch, frames).progress(batch, frames)
            batches = [batch.within(features, alignment) for batch in batches]
        return speakers.improved({"x": np.eye(4, 5, 1)}, engine, features, batches, [False, True])["x"]

    sample = leading(features, sampling_order(roles, features, np.array(list(spoken))), limit)
    of_sample = transform({index: spoken[index] for index in sample.tolist()})
    assert np.abs(transform(spoken) - of_sample).max() > 1e-3
    monkeypatch.setattr(speakers, "ENOUGH_FRAMES", limit)
    assert_allclose(transform(spoken), of_sample, atol=1e-4)
