import tarfile
from collections import Counter
from dataclasses import replace

import pytest

from dbnasr.audio.files import read_utterance
from dbnasr.data import espeak
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.download import checksum
from dbnasr.data.importers.layouts import open_corpus
from dbnasr.data.known import an4, fsdd
from dbnasr.data.words.lexicon import check_words, read_lexicon


def parts(folder):
    return read_data_dir(folder / "train"), read_data_dir(folder / "test")


def test_fsdd(cli, shared, tmp_path):
    cli("prepare", "fsdd", shared / "corpora/fsdd", tmp_path)
    train, test = parts(tmp_path)
    assert (len(train.utterances), len(test.utterances)) == (2700, 300)
    assert test.transcripts["jackson_7_0"] == ("seven",)
    check_words(read_lexicon(tmp_path / "lexicon.txt").pronunciations, train.transcripts)
    train, test = parts(tmp_path / "folds/theo")
    assert Counter(test.speakers.values()) == {"theo": 500} and len(train.utterances) == 2500


@pytest.mark.parametrize("takes, present, absent", [((0, 3), "test", "train"), ((5, 9), "train", "test")])
def test_a_part_of_fsdd_that_lacks_one_side_of_the_official_split(cli, tmp_path, record, takes, present, absent):
    for speaker in ("theo", "lucas"):
        for take in takes:
            record(tmp_path / f"corpus/7_{speaker}_{take}.wav")
    cli("prepare", "fsdd", tmp_path / "corpus", tmp_path / "out")
    assert len(read_data_dir(tmp_path / "out" / present).utterances) == 4
    assert not (tmp_path / "out" / absent).exists()
    assert [len(part.utterances) for part in parts(tmp_path / "out/folds/theo")] == [2, 2]
    corpus = open_corpus([tmp_path / "corpus"], tmp_path / "work")
    assert Counter(corpus.data.speakers.values()) == {"theo": 2, "lucas": 2}
    assert "seven" in read_lexicon(corpus.lexicon).pronunciations


def test_the_test_disc_of_tidigits_alone(cli, tmp_path, record):
    record(tmp_path / "corpus/test/man/ae/1z7a.wav")
    cli("prepare", "tidigits", tmp_path / "corpus", tmp_path / "out")
    assert read_data_dir(tmp_path / "out/test").transcripts == {"man-ae_1z7a": ("one", "zero", "seven")}


def test_an4(cli, shared, tmp_path):
    cli("prepare", "an4", shared / "corpora/an4", tmp_path)
    train, test = parts(tmp_path)
    assert len(train.utterances) == 948 and sum(map(len, test.transcripts.values())) == 773
    assert not set(train.speakers.values()) & set(test.speakers.values())
    lexicon = read_lexicon(tmp_path / "lexicon.txt")
    check_words(lexicon.pronunciations, train.transcripts)
    assert len(lexicon.phones) == 33 and "<s>" not in lexicon.pronunciations


def test_the_checksums_are_those_of_the_real_corpora(shared):
    for name, source in {"fsdd": fsdd.SOURCE, "an4": an4.SOURCE}.items():
        assert checksum(shared / "corpora" / name, source.files) == source.checksum


def test_tidigits(cli, tmp_path, record):
    for name in ["cd1/train/man/ae/1zoa.wav", "cd1/train/boy/ae/2b.wav", "CD2/TEST/WOMAN/BC/9B.WAV"]:
        record(tmp_path / "in" / name)
    cli("prepare", "tidigits", tmp_path / "in", tmp_path)
    train, test = parts(tmp_path)
    assert train.transcripts == {"man-ae_1zoa": ("one", "zero", "oh")} and test.speakers == {"woman-bc_9b": "woman-bc"}
    cli("prepare", "tidigits", tmp_path / "in", tmp_path, "--children")
    assert len(parts(tmp_path)[0].utterances) == 2


@pytest.mark.parametrize("order", [">i2", "<i2"])
def test_aurora2_in_either_byte_order_needs_no_flags(cli, tmp_path, speech, order):
    multi = "TRAIN/MULTI/N1_SNR20/FAC_1ZA.08", "TRAIN/MULTI/CLEAN3/FAC_2B.08"
    for name in ["TRAIN/CLEAN/FAC_1ZA.08", "TESTA/CLEAN1/MAH_OB.08", "TESTC/N2_SNR-5/MAH_OB.08", *multi]:
        (path := tmp_path / "in/SPEECHDATA" / name).parent.mkdir(parents=True)
        path.write_bytes(speech.astype(order).tobytes())
    cli("prepare", "aurora2", tmp_path / "in", tmp_path)
    assert read_data_dir(tmp_path / "train").transcripts == {"fac_1za": ("one", "zero")}
    assert read_data_dir(tmp_path / "multi").transcripts == {"fac_1za": ("one", "zero"), "fac_2b": ("two",)}
    cli("data", "combine", tmp_path / "testa/clean1", tmp_path / "testc/n2_snr-5", "-o", tmp_path / "o", "--prefix")
    samples, rate = read_utterance(read_data_dir(tmp_path / "o").utterances[1])
    assert rate == 8000 and (samples == speech).all()


@pytest.mark.parametrize(
    "name", ["fsdd", "an4", "tidigits", "aurora2", "librispeech", "speech-commands", "folders", "pairs"]
)
def test_the_wrong_folder_is_refused(cli, tmp_path, record, name):
    record(tmp_path / "in/a.wav")
    assert "in: h" in cli("prepare", name, tmp_path / "in", tmp_path / "o", fails=True).stderr
    assert not (tmp_path / "o").exists()


def test_synthetic_speech_is_seeded_and_its_test_set_is_unseen(cli, tmp_path):
    pytest.importorskip("espeakng_loader")
    for name in "ab":
        cli("prepare", "synthetic", tmp_path / name, "--train", 150, "--test", 24)
    train, test = parts(tmp_path / "a")
    assert train.labels == test.labels == ("generated",)
    assert not set(train.speakers.values()) & set(test.speakers.values())
    assert not set(train.transcripts.values()) & set(test.transcripts.values())
    lexicon = read_lexicon(tmp_path / "a/lexicon.txt").pronunciations
    heard = Counter(phone for (word,) in train.transcripts.values() for phone in lexicon[word][0])
    assert min(heard[phone] for phone in read_lexicon(tmp_path / "a/test-lexicon.txt").phones) >= 3
    for ours, again in zip(test.utterances, parts(tmp_path / "b")[1].utterances, strict=True):
        assert ours.path.read_bytes() == again.path.read_bytes()
        assert 0.3 < len(read_utterance(ours).samples) / 8000 < 2


@pytest.fixture
def archive(tmp_path, record, monkeypatch, www):
    """A miniature FSDD on a local server, which takes the place of the public one."""
    for name in ["1_ann_0", "1_ann_9"]:
        record(tmp_path / f"top/recordings/{name}.wav")
    monkeypatch.setattr(fsdd, "SOURCE", replace(fsdd.SOURCE, checksum=checksum(tmp_path / "top", fsdd.SOURCE.files)))
    path = www / fsdd.SOURCE.repository / "archive" / f"{fsdd.SOURCE.commit}.tar.gz"
    path.parent.mkdir(parents=True)
    pack(tmp_path / "top", path)
    return path


def pack(folder, path):
    with tarfile.open(path, "w:gz") as file:
        file.add(folder, "top")
        file.addfile(tarfile.TarInfo("top/../stray.wav"))


def test_a_corpus_is_downloaded_once(cli, tmp_path, archive):
    for _ in range(2):
        cli("prepare", "fsdd", tmp_path / "corpora/fsdd", tmp_path / "o", "--download")
        archive.unlink(missing_ok=True)
    assert parts(tmp_path / "o")[1].transcripts == {"ann_1_0": ("one",)}
    assert not list(tmp_path.rglob("stray.wav"))


@pytest.mark.parametrize(
    "fault, message", [("altered", "expected files"), ("cut", "downloaded"), ("gone", "not found")]
)
def test_a_bad_download_leaves_nothing(cli, tmp_path, archive, record, fault, message):
    if fault == "altered":
        record(tmp_path / "top/recordings/1_ann_0.wav", rate=16000)
        pack(tmp_path / "top", archive)
    elif fault == "cut":
        archive.write_bytes(archive.read_bytes()[:5000])
    else:
        archive.unlink()
    result = cli("prepare", "fsdd", tmp_path / "corpora/fsdd", tmp_path / "o", "--download", fails=True)
    assert message in result.stderr.splitlines()[-1].lower()
    assert not list((tmp_path / "corpora").iterdir())


def test_ctrl_c_is_not_lost_in_the_synthesisers_callback(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    pytest.importorskip("espeakng_loader")
    monkeypatch.setattr(espeak.Synthesiser, "_receive", interrupt)
    with espeak.open_synthesiser() as synthesiser, pytest.raises(KeyboardInterrupt):
        synthesiser.speak("cat", 150, 50, 50, 0)
