import hashlib
import shutil
import tarfile
from dataclasses import replace

import pytest

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.download import checksum
from dbnasr.data.known import cmudict, librispeech, speech_commands

CMUDICT = "a AH0\na(2) EY1\nno N OW1\nthe DH AH0\nthe(2) DH AH1\nyes Y EH1 S # a comment\n"


def chapter(part, speaker, number, utterances):
    (folder := part / str(speaker) / str(number)).mkdir(parents=True)
    names = [f"{speaker}-{number}-{index:04}" for index in range(utterances)]
    (folder / f"{speaker}-{number}.trans.txt").write_text("".join(f"{name} THE A\n" for name in names))
    for name in names:
        (folder / f"{name}.flac").touch()


def commands(folder):
    for name in ["yes/aa_nohash_0", "no/aa_nohash_1", "no/bb_nohash_0", "yes/cc_nohash_0", "_unknown_/x_aa_nohash_0"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.wav").touch()


def publish(folder, top, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(path, "w:gz") as file:
        file.add(folder, top)
    return path.read_bytes()


@pytest.fixture
def served_cmudict(tmp_path, www, monkeypatch):
    (folder := tmp_path / "published/cmudict").mkdir(parents=True)
    (folder / "cmudict.dict").write_text(CMUDICT)
    source = replace(cmudict.SOURCE, checksum=checksum(folder, cmudict.SOURCE.files))
    monkeypatch.setattr(cmudict, "SOURCE", source)
    publish(folder, "top", www / source.repository / "archive" / f"{source.commit}.tar.gz")


def test_librispeechs_sets_follow_their_rule(cli, tmp_path):
    top = tmp_path / "in/LibriSpeech"
    for speaker in (84, 174, 251, 422, 1272):
        chapter(top / "dev-clean", speaker, 7, 2)
        chapter(top / "dev-clean", speaker, 8, 3)
    for part, speaker in [("train-clean-5", 19), ("train-clean-100", 19), ("train-clean-100", 26)]:
        chapter(top / part, speaker, 1, 1)
    cli("prepare", "librispeech", tmp_path / "in", tmp_path)
    dev, test, train = (read_data_dir(tmp_path / name) for name in ("dev", "test", "train"))
    assert set(dev.speakers) == {"84-7-0000", "84-8-0001", "1272-7-0000", "1272-8-0001"}
    assert set(test.speakers.values()) == {"174", "251", "422"} and len(test.utterances) == 6
    assert train.transcripts == {"19-1-0000": ("THE", "A"), "26-1-0000": ("THE", "A")}
    cli("prepare", "librispeech", top / "train-clean-5", tmp_path / "one")
    assert sorted(path.name for path in (tmp_path / "one").iterdir()) == ["train", "train-clean-5"]
    assert "no part 'dev-other'" in cli("prepare", "librispeech", top, tmp_path, "--part=dev-other", fails=True).stderr


@pytest.mark.parametrize("flags, expected", [([], "THE DH AH\n"), (["--stress"], "THE DH AH0\nTHE DH AH1\n")])
def test_a_lexicon_from_cmudict(cli, tmp_path, flags, expected):
    chapter(tmp_path / "in/test-clean", 1, 1, 1)
    (tmp_path / "dict").write_text("the DH AH0\nthe(2) DH AH1\n")
    cli("prepare", "librispeech", tmp_path / "in", tmp_path, "--cmudict", tmp_path / "dict", *flags)
    assert (tmp_path / "lexicon.txt").read_text() == expected


def test_librispeech_is_downloaded_part_by_part(cli, tmp_path, www, monkeypatch, served_cmudict):
    for part, resource in [("train-clean-5", 31), ("dev-clean", 12)]:
        chapter(tmp_path / "published" / part, resource, 1, 2)
        archive = www / f"resources/{resource}/{part}.tar.gz"
        content = publish(tmp_path / "published" / part, f"LibriSpeech/{part}", archive)
        if part == "train-clean-5":
            monkeypatch.setitem(librispeech.PARTS, part, (resource, 2, hashlib.md5(content).hexdigest()))
    command = ["prepare", "librispeech", tmp_path / "in", tmp_path / "out", "--download"]
    assert "expected files" in cli(*command, fails=True).stderr
    assert [path.name for path in (tmp_path / "in").iterdir()] == ["train-clean-5"]
    monkeypatch.setitem(librispeech.PARTS, "dev-clean", (12, 2, hashlib.md5(content).hexdigest()))
    shutil.rmtree(www / "resources/31")
    cli(*command)
    assert read_data_dir(tmp_path / "out/train").speakers == {"31-1-0000": "31", "31-1-0001": "31"}
    assert "A EY\n" in (tmp_path / "out/lexicon.txt").read_text()


@pytest.mark.parametrize("whole", [False, True])
def test_speech_commands(cli, tmp_path, www, monkeypatch, served_cmudict, whole):
    commands(folder := tmp_path / "published/commands")
    expected = {"test": {"aa_yes_0": "aa", "aa_no_1": "aa", "bb_no_0": "bb", "cc_yes_0": "cc"}}
    if whole:
        (folder / "validation_list.txt").write_text("no/bb_nohash_0.wav\n")
        (folder / "testing_list.txt").write_text("yes/cc_nohash_0.wav\n")
        expected = {"train": {"aa_yes_0": "aa", "aa_no_1": "aa"}, "dev": {"bb_no_0": "bb"}, "test": {"cc_yes_0": "cc"}}
    source = getattr(speech_commands, name := "WHOLE" if whole else "TEST_SET")
    content = publish(folder, ".", www / source.url.split("/", 3)[3])
    monkeypatch.setattr(speech_commands, name, replace(source, checksum=hashlib.sha256(content).hexdigest()))
    cli("prepare", "speech-commands", tmp_path / "in", tmp_path / "out", "--download", *["--whole"] * whole)
    assert {path.name: read_data_dir(path).speakers for path in (tmp_path / "out").glob("*/")} == expected
    assert (tmp_path / "out/lexicon.txt").read_text() == "no N OW\nyes Y EH S\n"
