"""The stream `label`, from the file to a trained model."""

import json
import shutil

import numpy as np
import pytest

import dbnasr
from dbnasr.features.conversion import converted
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import load_model
from dbnasr.support.errors import UserError
from tests.cli.tones import tones
from tests.features.recordings import data_dir, front_end, sound

MFCC = {"type": "mfcc", "filters": 12, "cepstra": 3}
GENDER = {"type": "label", "file": "spk2gender"}
TOPOLOGY = """
variables:
  state:     {type: chain, unit: word, states: 3}
  voice:     {type: discrete, values: 2, stream: gender}
  acoustics: {type: gaussian, stream: mfcc, parents: [state, voice]}
training: {iterations: 2}
"""


def labels_in(features, stream="gender"):
    """By utterance: the label on all of its frames, or None."""
    labels = {}
    for index, utterance in enumerate(features.utterances):
        [number] = np.unique(features.streams[stream][features.rows(index)])
        labels[utterance] = None if np.isnan(number) else features.settings[stream]["values"][int(number)]
    return labels


def extracted(folder, text, **keys):
    data_dir(folder)
    keys = GENDER | keys
    if text is not None:
        (folder / keys["file"]).write_text(text)
    extract_features(front_end(mfcc=MFCC, gender=keys), folder)
    return load_features(folder)


def test_each_frame_has_the_number_of_its_speakers_label(tmp_path):
    features = extracted(tmp_path, "b f\nabsent x\na m\n")
    assert features.settings["gender"]["values"] == ["f", "m"]
    np.testing.assert_array_equal(features.streams["gender"], np.repeat([1, 1, 0], [48, 58, 68])[:, None])


def test_values_give_the_numbers_and_numerals_sort_as_numbers(tmp_path):
    given = extracted(tmp_path, "a m\nb m\n", values=["x", "m", "f"])
    assert set(given.streams["gender"][:, 0]) == {1}
    ages = extracted(tmp_path, "a1 10\na2 9\nb1 old\n", file="utt2age")
    assert ages.settings["gender"]["values"] == ["9", "10", "old"]


def test_what_has_no_label_is_unobserved(tmp_path, caplog):
    assert set(labels_in(extracted(tmp_path, None)).values()) == {None}
    assert "has no spk2gender" in caplog.text
    assert labels_in(extracted(tmp_path, "b f\n")) == {"a1": None, "a2": None, "b1": "f"}
    assert "2 of 3 utterance(s) have no label" in caplog.text
    loose = dbnasr.extract(front_end(gender=GENDER), [sound(0) / 32768], sample_rate=8000)
    assert np.isnan(loose.streams["gender"][0]).all()


@pytest.mark.parametrize("edit", ["relabel", "remove", "move an utterance"])
def test_an_edit_makes_the_stream_stale_and_costs_no_audio(tmp_path, edit, monkeypatch):
    extracted(tmp_path, "a m\nb f\n")
    expected = {"a1": "m", "a2": "f", "b1": "f"}
    if edit == "relabel":
        (tmp_path / "spk2gender").write_text("a f\nb m\n")
        expected = {"a1": "f", "a2": "f", "b1": "m"}
    elif edit == "remove":
        (tmp_path / "spk2gender").unlink()
        expected = dict.fromkeys(expected)
    else:
        (tmp_path / "utt2spk").write_text("a1 a\na2 b\nb1 b\n")
    with pytest.raises(UserError, match=r"labels in spk2gender.*feat-extract"):
        load_features(tmp_path)
    monkeypatch.setattr("dbnasr.features.store.filling.read_utterance", None)
    extract_features(front_end(mfcc=MFCC, gender=GENDER), tmp_path)
    assert labels_in(load_features(tmp_path)) == expected


def test_labels_alone_take_their_frames_from_the_audio(tmp_path):
    (data_dir(tmp_path) / "spk2gender").write_text("a m\nb f\n")
    extract_features(front_end(gender=GENDER), tmp_path)
    assert np.diff(load_features(tmp_path).offsets).tolist() == [48, 58, 68]


def test_labels_join_imported_features_without_audio(tmp_path, cli):
    (tmp_path / "text").write_text("one yes\ntwo no\n")
    (tmp_path / "feats.ark").write_text("one [\n 1 2\n 3 4 ]\ntwo [\n 5 6 ]\n")
    cli("import-features", tmp_path / "feats.ark", tmp_path, "--stream", "x", "--shift-ms", 30)
    for text, expected in ("one b\ntwo a\n", [1, 1, 0]), ("one a\ntwo b\n", [0, 0, 1]):
        (tmp_path / "utt2kind").write_text(text)
        extract_features(front_end(kind={"type": "label", "file": "utt2kind"}), tmp_path)
        features = load_features(tmp_path)
        assert features.streams["kind"][:, 0].tolist() == expected
        assert features.streams["x"].shape == (3, 2) and features.frame_shift == 0.03
    (tmp_path / "utt2kind").write_text("one a\n")
    with pytest.raises(UserError, match="feat-extract"):
        load_features(tmp_path)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a m\n\nb\n", {}, r"spk2gender:3: 'b' is not followed by a label"),
        ("a,m\nb,f\n", {}, r"spk2gender:1: 'a,m' is not followed by a label"),
        ("a m\nb f 34\n", {}, r"spk2gender:2: 'f 34' is more than one label"),
        ("a m\nb f\na f\n", {}, r"spk2gender:3: .*repeat"),
        ("a m\nb F\n", {"values": ["f", "m"]}, r"spk2gender:2: the label 'F' is not among .*\(f, m\)"),
        ("a m\n", {"values": ["m", "m"]}, "listed 2 times"),
        ("a m\n", {"file": "genders.txt"}, "not the name of a file of labels"),
        ("a m\n", {"file": "spk2utt"}, "not the name of a file of labels"),
        ("a m\n", {"normalise": "mean"}, "take no `normalise`"),
        ("a m\n", {"deltas": 1}, "take no `deltas`"),
        ("a m\n", {"smooth_ms": 50}, "take no `smooth_ms`"),
    ],
)
def test_mistakes_are_refused(tmp_path, text, keys, message):
    with pytest.raises(UserError, match=message):
        extracted(tmp_path, text, **keys)


def test_renumbering_keeps_every_label_or_changes_nothing(tmp_path):
    features = extracted(tmp_path, "a1 q\nb1 s\n", file="utt2kind", values=["s", "r", "q"])
    random = np.random.default_rng(0)
    for _ in range(30):
        values = random.permutation(list("pqrst"))[: random.integers(1, 6)].tolist()
        result = converted(features, {"gender": features.settings["gender"] | {"values": values}})
        assert labels_in(result) == {"a1": "q", "a2": None, "b1": "s"}
        assert result.settings["gender"]["values"] == (values if {"q", "s"} <= set(values) else ["s", "r", "q"])


def speak(folder, genders):
    """Eight tones, by as many speakers as `genders` has letters. A dash is a speaker without a label."""
    tones(folder)
    (folder / "utt2spk").write_text("".join(f"u{index:02} s{index // 2 % len(genders)}\n" for index in range(8)))
    lines = [f"s{speaker} {gender}\n" for speaker, gender in enumerate(genders) if gender != "-"]
    if lines:
        (folder / "spk2gender").write_text("".join(lines))
    extract_features(front_end(mfcc=MFCC, gender=GENDER), folder)
    return folder


@pytest.fixture(scope="module")
def trained(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("labels")
    (folder / "voice.yaml").write_text(TOPOLOGY)
    cli("train-em", folder / "voice.yaml", speak(folder / "train", "fmmm"), "-o", folder / "model", "--jobs", 1)
    return folder


def test_a_label_is_the_value_of_its_number(trained):
    voice = load_model(trained / "model").distributions["voice"]
    assert voice.observe(np.array([[0], [1]], np.float32)).tolist() == [0, 1]
    np.testing.assert_allclose(voice.probabilities, [0.25, 0.75], atol=0.01)


def test_a_label_that_training_lacks_keeps_its_value(trained, tmp_path, cli):
    data = speak(tmp_path / "data", "m")
    extract_features(front_end(gender=GENDER | {"values": ["f", "m"]}), data)
    cli("train-em", trained / "voice.yaml", data, "-o", tmp_path / "model", "--jobs", 1)
    voice = load_model(tmp_path / "model").distributions["voice"]
    assert voice.observe(np.array([[0], [1]], np.float32)).tolist() == [0, 1]
    assert voice.probabilities[1] > 0.99


def test_one_speakers_directory_is_scored_with_the_numbers_of_training(trained, tmp_path, cli):
    model = dbnasr.load_model(trained / "model")
    alone = speak(tmp_path / "alone", "m")
    assert set(load_features(alone).streams["gender"][:, 0]) == {0}
    by_model = shutil.copytree(alone, tmp_path / "by-model")
    cli("feat-extract", trained / "model", by_model, "--jobs", 1)
    assert set(load_features(by_model).streams["gender"][:, 0]) == {1}
    as_woman = speak(tmp_path / "woman", "f")
    scores = [model.log_likelihood(dbnasr.load_data(data)) for data in (alone, by_model, as_woman)]
    np.testing.assert_array_equal(scores[0], scores[1])
    assert not np.allclose(scores[0], scores[2])


@pytest.mark.parametrize("genders", ["-", "f-"])
def test_speech_without_labels_is_decoded(trained, tmp_path, cli, genders):
    data = speak(tmp_path / "data", genders)
    cli("decode", trained / "model", data, "-o", tmp_path / "hyp", "--jobs", 1)
    assert (tmp_path / "hyp").read_text() == (data / "text").read_text()
    assert cli("recognize", trained / "model", data / "u01.wav", "--jobs", 1).stdout.split()[-1] == "high"


def test_a_new_label_is_refused_unless_it_is_hidden(trained, tmp_path, cli):
    arguments = "decode", trained / "model", speak(tmp_path / "data", "mx"), "-o", tmp_path / "hyp", "--jobs", 1
    assert "not trained with: x" in cli(*arguments, fails=True).stderr
    cli(*arguments, "--hide", "voice")


@pytest.mark.parametrize(
    ("voice", "message"),
    [
        ("type: discrete, values: 2", "has 2 values, but the stream 'gender' has 3 labels"),
        ("type: discrete, values: 4, reserve: 0", "none is reserved"),
        ("type: gaussian", "would take for measurements"),
    ],
)
def test_a_variable_that_would_blur_labels_is_refused(tmp_path, cli, voice, message):
    (tmp_path / "voice.yaml").write_text(TOPOLOGY.replace("type: discrete, values: 2", voice))
    data = speak(tmp_path / "data", "fmM")
    said = cli("train-em", tmp_path / "voice.yaml", data, "-o", tmp_path / "model", fails=True).stderr
    assert "voice.yaml:4" in said and message in said


def test_a_comparison_of_arrays_keeps_each_sets_labels(trained, tmp_path):
    men = speak(tmp_path / "men", "m-")
    (men / "utt2spk").write_text((men / "utt2spk").read_text().replace(" s", " other"))
    (men / "spk2gender").write_text("other0 m\n")
    train = dbnasr.load_data(trained / "train")[:4]
    test = dbnasr.load_data(men)[4:]
    dbnasr.compare({"voice": trained / "voice.yaml"}, train=train, test=test, output=tmp_path / "exp", runs=1, jobs=1)
    [folder] = (tmp_path / "exp").glob("sets/*/*/test-*")
    assert labels_in(load_features(folder)) == {"u04": "m", "u05": "m", "u06": None, "u07": None}


def test_info_prints_a_front_end_with_the_values(trained, cli):
    record = json.loads(cli("info", trained / "model", "--json").stdout)
    assert record["front_end"]["streams"]["gender"] == GENDER | {"values": ["f", "m"]}
