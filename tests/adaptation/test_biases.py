"""A speaker's bias for each state, on made-up speech in which one sound is moved by a known amount."""

import numpy as np
from numpy.testing import assert_allclose

from dbnasr.adaptation import biases
from dbnasr.decoding import adapt
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.language import Vocabulary
from dbnasr.engine.batches import match_transcripts, transcript_batches
from dbnasr.engine.compatibility import roles_for
from tests.oracle.bridge import features_of
from tests.training.speech import LEXICON, SOUNDS, speech, triphones

SHIFT = np.array([1.5, 0, -1, 0])


def accented(count=40):
    """The first state of `a` is moved."""
    data, utterances = speech(count, seed=3), []
    for own in data.utterances:
        moved = np.linalg.norm(own["y"] - SOUNDS["a"][0], axis=1) < 3.5
        utterances.append(own | {"x": own["x"] + moved[:, None] * SHIFT})
    features = features_of(utterances)
    features.speakers = dict.fromkeys(features.utterances, "one")
    return features, data.transcripts


def estimated():
    model, (features, transcripts) = triphones(), accented()
    spoken = match_transcripts(features, transcripts)
    engine, folds = transcript_batches(model, roles_for(model, features), features, [spoken, {}])
    heard, other = biases.estimate_biases({"x": np.eye(4, 5, 1)}, engine, features, folds)
    assert not heard["x"].any()  # A fold has no say in its own.
    return other


def test_the_moved_state_alone_gets_a_bias_which_all_its_leaves_share(monkeypatch):
    model, shrunk = triphones(), estimated()["x"]
    monkeypatch.setattr(biases, "PRIOR", 1e-3)
    found, moved = estimated(), model.inventory.labels("q").index("a/1")
    assert_allclose(found["x"], np.outer(np.arange(len(shrunk)) == moved, SHIFT), atol=0.35)
    assert 0.5 < shrunk[moved, 0] / found["x"][moved, 0] < 0.95
    change = biases.with_biases(model, found).gaussians["x"].means - model.gaussians["x"].means
    leaves = [at for at, label in enumerate(model.inventory.labels("t")) if label.startswith("a/1")]
    assert len(leaves) > 1
    assert np.flatnonzero(change[:, 0, 0] > 1).tolist() == leaves


def test_a_first_pass_uses_them_for_a_speaker_with_enough_speech(monkeypatch):
    def total():
        found = recognise(triphones(), accented()[0], Vocabulary(list(LEXICON), None), adapt=True)
        return sum(own.score for own in found.values())

    biased = total()
    monkeypatch.setattr(adapt, "CANONICAL_FRAMES", 10**6)
    assert biased > total() + 50
