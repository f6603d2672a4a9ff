"""Alignment with transcripts that are not quite right, against the times at which the words were made."""

import numpy as np
import pytest

import dbnasr
from dbnasr.alignment import path_choice
from dbnasr.alignment.graph import MismatchCosts
from dbnasr.support.errors import UserError
from tests.alignment.windows import shrink_windows
from tests.decoding.babble import LEXICON, TOPOLOGIES, corpus, say, sentence, trained


def aligned(frames, words, name="monophones", **options):
    return trained(name).align(dbnasr.Data({"x": [frames]}, transcripts=[words]), jobs=1, **options)[0]


def spans(segments):
    return np.array([(segment.start, segment.end) for segment in segments])


@pytest.mark.parametrize("name", TOPOLOGIES)
@pytest.mark.parametrize("beam", [None, 5])
def test_speech_that_the_transcript_lacks_is_marked(name, beam, caplog):
    frames, truth = say(words := sentence(24, 100))
    kept = [*range(3, 10), *range(14, 22)]
    tiers = aligned(frames, [words[at] for at in kept], name, beam=beam)
    np.testing.assert_allclose(spans(tiers["words"]), truth[kept], atol=2)
    lacking = [(truth[first, 0], truth[last, 1]) for first, last in ((0, 2), (10, 13), (22, 23))]
    np.testing.assert_allclose(spans(tiers["unmatched"]), lacking, atol=2)
    assert f"speech without words from {tiers['unmatched'][1].start / 100:.2f}" in caplog.text
    assert [phone.label for phone in tiers["phones"] if phone.label != "sil"] == list("".join(words[at] for at in kept))


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_words_that_were_not_spoken_get_no_time(name):
    frames, truth = say(words := sentence(12, 101))
    extra = sentence(7, 102)
    written = [*extra[:2], *words[:6], *extra[2:5], *words[6:], *extra[5:]]
    tiers = aligned(frames, written, name)
    assert [word.label for word in tiers["words"]] == written
    np.testing.assert_allclose(spans(word for word in tiers["words"] if word.end > word.start), truth, atol=2)
    assert [mark.label for mark in tiers["unmatched"]] == extra
    forced = aligned(frames, written, name, strict=True)
    assert "unmatched" not in forced and all(word.end > word.start for word in forced["words"])


@pytest.fixture
def small_windows(monkeypatch):
    shrink_windows(monkeypatch, whole=900, window=600, near=25, far=100, before=80, after=60)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_windows_find_the_path_that_one_search_does(name, request, caplog):
    frames, _ = say(words := sentence(80, 103))
    whole = aligned(frames, words, name, strict=True)
    request.getfixturevalue("small_windows")
    assert aligned(frames, words, name) == whole
    assert "suspect" not in caplog.text


@pytest.mark.usefixtures("small_windows")
def test_gaps_and_additions_that_are_longer_than_a_window():
    frames, truth = say(words := sentence(200, 104))
    kept = [*range(40, 80), *range(125, 200)]
    written = [words[at] for at in kept]
    written[70:70] = ["zz"] * 70
    found = aligned(frames, written + ["zz"] * 150)["words"]
    np.testing.assert_allclose(spans(word for word in found if word.label != "zz"), truth[kept], atol=2)
    assert all(word.start == word.end for word in found if word.label == "zz")


@pytest.mark.usefixtures("small_windows")
def test_a_long_recording_with_another_transcript_or_none(caplog):
    frames, _ = say(sentence(60, 105))
    data = dbnasr.Data({"x": [frames, frames]}, transcripts=[sentence(60, 106), []])
    for tiers in trained().align(data, jobs=1):
        assert sum(mark.end - mark.start for mark in tiers["unmatched"]) > 0.6 * len(frames)
    assert "2 of 2 utterance(s) are suspect" in caplog.text


@pytest.mark.parametrize("windows", [False, True])
def test_speech_that_suits_the_model_badly_keeps_its_words(windows, request, monkeypatch):
    frames, _ = say(words := sentence(40, 112))
    frames = np.random.default_rng(0).normal(frames, 1.7)
    forced = spans(aligned(frames, words, strict=True)["words"])
    if windows:
        request.getfixturevalue("small_windows")
    np.testing.assert_array_equal(spans(aligned(frames, words)["words"]), forced)
    monkeypatch.setattr(path_choice, "DEARER_COSTS", MismatchCosts())
    assert any(word.start == word.end for word in aligned(frames, words)["words"])


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_phone_loop_stands_for_an_unknown_word(name, caplog):
    frames, truth = say(words := [*sentence(2, 107), "hgfedcba", *sentence(2, 108)])
    with pytest.raises(UserError, match=r"hgfedcba \(1\).*--unknown garbage"):
        aligned(frames, words, name)
    tiers = aligned(frames, words, name, unknown="garbage")
    assert [word.label for word in tiers["words"]] == words
    np.testing.assert_allclose(spans(tiers["words"]), truth, atol=2)
    assert [(own.start, own.end) for own in tiers["phones"] if own.label == "<garbage>"] == [
        tuple(spans(tiers["words"])[2])
    ]
    assert "suspect" not in caplog.text
    data = dbnasr.Data({"x": [frames, say(words[:2])[0]]}, transcripts=[words, words[:2]])
    assert [len(own["words"]) for own in trained(name).align(data, unknown="skip")] == [0, 2]


def test_an_unknown_word_does_not_hide_speech_that_the_transcript_lacks():
    frames, truth = say(words := sentence(14, 113))
    tiers = aligned(frames, [*words[:2], "unheard", *words[12:]], unknown="garbage")
    assert any(mark.start < truth[7, 0] < mark.end for mark in tiers["unmatched"])


def test_a_word_with_a_unit_that_training_never_saw_is_named(caplog):
    aligned(say(words := sentence(3, 109))[0], [*words, "zz"])
    assert "1 word(s) use a unit that training never saw, so their times are in doubt: zz (z)" in caplog.text


def test_the_output_keeps_the_spelling_of_the_user():
    frames, truth = say(words := sentence(4, 110))
    written = [f"“{words[0].title()},", "—", f"{words[1]}-{words[2].upper()}", f"{words[3]}!”"]
    with pytest.raises(UserError, match="--ignore-case and --ignore-punctuation"):
        aligned(frames, written)
    found = aligned(frames, written, ignore_case=True, ignore_punctuation=True)["words"]
    assert [word.label for word in found] == [written[0], *written[2:]]
    np.testing.assert_allclose(spans(found), [truth[0], (truth[1, 0], truth[2, 1]), truth[3]], atol=2)


def test_frame_labels_of_a_tree_and_a_counter():
    model, (frames, truth) = trained("triphones"), say(words := sentence(8, 111))
    data = dbnasr.Data({"x": [frames]}, transcripts=[words[3:]])
    states, leaves, ages = (model.frame_labels(data, name)[0] for name in ("state", "tied", "age"))
    assert (leaves[truth[0, 0] + 2 : truth[2, 1] - 2] == -1).all()
    states, leaves, ages = (own[truth[3, 0] + 2 :] for own in (states, leaves, ages))
    assert [model.labels("tied")[leaf].rpartition("/")[0] for leaf in leaves] == [
        model.labels("state")[state] for state in states
    ]
    assert len(set(leaves)) > len(set(states))
    np.testing.assert_array_equal(ages[1:], np.diff(states) == 0)


def test_training_names_wrong_transcripts_and_not_a_noisy_recording(caplog):
    frames, words = corpus(80)
    words[2], words[6] = words[6], words[2]
    frames[11] = np.random.default_rng(0).normal(frames[11], 0.7)
    data = dbnasr.Data({"x": frames}, transcripts=words, ids=[f"u{at:02}" for at in range(80)])
    dbnasr.train(TOPOLOGIES["monophones"], data, lexicon=LEXICON, jobs=1)
    (warning,) = [line for line in caplog.messages if "far worse" in line]
    assert warning.startswith("2 utterance(s)") and "u02" in warning and "u06" in warning
