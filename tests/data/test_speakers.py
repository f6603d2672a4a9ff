"""No voice on both sides of a split: speakers must be known, however the directory came to be."""

import numpy as np
import pytest

import dbnasr
from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.speakers import unknown_speakers
from dbnasr.support.errors import UserError

DERIVATIONS = {
    "subset": lambda data: ["data", "subset", data, "--count", 9],
    "combine": lambda data: ["data", "combine", data, data, "--prefix"],
    "join": lambda data: ["data", "join", data, "--passes", 2],
    "noise": lambda data: ["add-noise", data, "--noise", "white", "--snr", 10],
}


def speakers(folder):
    return set(read_data_dir(folder).speakers.values())


def without_speakers(data):
    (data / "utt2spk").unlink()


def with_recordings_as_speakers(data):
    recordings = sorted(read_data_dir(data).speakers)
    segments = {f"{recording}.{half}": (recording, half) for recording in recordings for half in (0, 1)}
    lines = {"segments": [], "text": [], "utt2spk": []}
    for name, (recording, half) in segments.items():
        lines["segments"].append(f"{name} {recording} {0.4 * half} {0.4 * half + 0.4}\n")
        lines["text"].append(f"{name} no\n")
        lines["utt2spk"].append(f"{name} {recording}\n")
    for file, content in lines.items():
        (data / file).write_text("".join(content))


def split(cli, data, *flags, fails=False):
    out = data.with_name(f"{data.name}-split")
    messages = cli("data", "split", data, "-o", out, *(flags or ["--hold-out", 1]), fails=fails).stderr
    assert out.exists() != fails
    return messages if fails else out


@pytest.mark.parametrize("flags", ["--hold-out 20%", "--folds 2", "--each-speaker", "--speaker ann_no"])
def test_every_split_needs_speakers(cli, data, flags):
    without_speakers(data)
    assert "--speaker-pattern" in split(cli, data, *flags.split(), fails=True)


@pytest.mark.parametrize("forget", [without_speakers, with_recordings_as_speakers])
@pytest.mark.parametrize("derivation", DERIVATIONS)
def test_unknown_speakers_stay_unknown(cli, data, tmp_path, forget, derivation):
    forget(data)
    cli(*DERIVATIONS[derivation](data), "-o", tmp_path / "derived")
    assert "--speaker-pattern" in split(cli, tmp_path / "derived", fails=True)


@pytest.mark.parametrize("derivation", DERIVATIONS)
def test_known_speakers_stay_known(cli, data, tmp_path, derivation):
    cli(*DERIVATIONS[derivation](data), "-o", tmp_path / "derived")
    out = split(cli, tmp_path / "derived")
    assert sorted([*speakers(out / "train"), *speakers(out / "test")]) == ["ann", "bob", "cy"]


@pytest.mark.parametrize("derivation", DERIVATIONS)
def test_the_users_word_that_each_file_is_another_voice_is_kept(cli, data, tmp_path, derivation):
    with_recordings_as_speakers(data)
    train = split(cli, data, "--hold-out", 1, "--speaker-pattern", r"^(\w+)\.[01]$") / "train"
    assert speakers(train) == {utterance.recording for utterance in read_data_dir(train).utterances}
    cli(*DERIVATIONS[derivation](train), "-o", tmp_path / "derived")
    assert len(speakers(split(cli, tmp_path / "derived") / "test")) == 1


def test_a_pattern_names_the_speakers_of_a_split(cli, data):
    without_speakers(data)
    out = split(cli, data, "--speaker", "bob", "--speaker-pattern", "^[a-z]+")
    assert (speakers(out / "train"), speakers(out / "test")) == ({"ann", "cy"}, {"bob"})


def test_one_unknown_speaker_among_known_ones_is_named(cli, data):
    (data / "utt2spk").write_text((data / "utt2spk").read_text().replace("cy_no cy", "cy_no cy_no"))
    assert "(cy_no)" in split(cli, data, fails=True)


def test_names_that_differ_in_letter_case_are_ambiguous(cli, data):
    (data / "utt2spk").write_text((data / "utt2spk").read_text().replace("cy_no cy", "cy_no Cy"))
    assert "'Cy' and 'cy'" in split(cli, data, fails=True)


def test_stand_ins_in_directories_of_release_2(tmp_path):
    generated = tmp_path / "audio/0123456789ab/00000_x.wav"
    stand_ins = [
        Utterance("2-1-a", "a"),
        Utterance("1-b-00000500", "b", recording="1-b"),
        Utterance("c-00000500", "c", generated),
        Utterance("1-d_joined_0001", "d", generated),
    ]
    real = [
        Utterance("e-00000500", "e", tmp_path / "e.wav"),
        Utterance("f_joined_0001", "f", generated),
        Utterance("f_joined_0002", "f", generated),
        Utterance("7-g", "g", tmp_path / "7-g.wav"),
        Utterance("7-h", "h", tmp_path / "7/h.wav"),
        Utterance("19-198-0019", "19"),
    ]
    assert unknown_speakers(stand_ins + real) == set("abcd")


def test_ids_of_a_number_and_a_speaker_are_not_taken_for_a_combined_directory(cli, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/utt2spk").write_text("1-ann ann\n2-ann ann\n1-bob bob\n2-bob bob\n1-cy cy\n")
    assert len(speakers(split(cli, split(cli, tmp_path / "data") / "train") / "test")) == 1


def test_python_splits_need_speakers_too():
    streams = {"x": [np.zeros(3)] * 4}
    data = dbnasr.Data(streams, ids=list("abcd"))
    for unnamed in data, data[1:], dbnasr.Data(streams, speakers=data.speakers):
        for hold_out in 1, 0.5, ["b"]:
            with pytest.raises(UserError, match="speakers="):
                unnamed.split(hold_out)
    assert len(dbnasr.Data(streams, ids=data.ids, speakers=data.ids).split(1)[1]) == 1
    with pytest.raises(UserError, match="letter case"):
        dbnasr.Data(streams, speakers=["Theo", "theo", "ann", "bo"]).split(1)
