"""Files such as `spk2gender` go along into every directory that is made from theirs."""

import numpy as np
import pytest

from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.reader import load_features
from tests.cli.tones import tones
from tests.features.recordings import front_end
from tests.features.test_labels import GENDER, MFCC, TOPOLOGY, labels_in

GENDERS = {"s0": "f", "s1": "m", "s2": "m", "s3": "f"}


def table(path):
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())


@pytest.fixture
def data(tmp_path):
    """Four speakers, who each say `low` and `high`."""
    folder = tones(tmp_path / "data")
    (folder / "utt2spk").write_text("".join(f"u{index:02} s{index // 2}\n" for index in range(8)))
    (folder / "spk2gender").write_text("".join(f"{speaker} {gender}\n" for speaker, gender in GENDERS.items()))
    (folder / "utt2word").write_text((folder / "text").read_text())
    (folder / "utt2dur").write_text("".join(f"u{index:02} 0.6\n" for index in range(8)))
    return folder


def test_a_subset_gets_its_lines_and_keeps_the_numbers(cli, data, tmp_path):
    extract_features(front_end(mfcc=MFCC, gender=GENDER), data)
    out = tmp_path / "out"
    cli("data", "subset", data, "-o", out, "--speaker", "s1")
    assert table(out / "spk2gender") == {"s1": "m"} and table(out / "utt2word") == {"u02": "low", "u03": "high"}
    assert not (out / "utt2dur").exists()
    assert set(load_features(out).streams["gender"][:, 0]) == {1}


def test_a_file_that_is_gone_from_the_source_goes_and_the_users_own_stays(cli, data, tmp_path):
    out = tmp_path / "out"
    cli("data", "subset", data, "-o", out)
    (data / "spk2gender").unlink()
    (out / "spk2age").write_text("s0 30\n")
    cli("data", "subset", data, "-o", out)
    assert sorted(path.name for path in out.glob("spk2*")) == ["spk2age", "spk2utt"]
    (data / "spk2age").write_text("s0 31\n")
    assert "spk2age" in cli("data", "subset", data, "-o", out, fails=True).stderr
    assert table(out / "spk2age") == {"s0": "30"}


def test_labels_follow_speakers_who_are_named_anew(cli, data, tmp_path):
    extract_features(front_end(mfcc=MFCC, gender=GENDER), data)
    cli("data", "split", data, "-o", tmp_path / "out", "--speaker-pattern", r"u(\d+)", "--speaker", "02")
    assert table(tmp_path / "out/test/spk2gender") == {"02": "m"}
    expected = {f"u{index:02}": GENDERS[f"s{index // 2}"] for index in range(8) if index != 2}
    assert labels_in(load_features(tmp_path / "out/train")) == expected


def test_a_noisy_copy_follows_an_edit_and_combines_with_its_source(cli, data, tmp_path):
    noisy, both = tmp_path / "noisy", tmp_path / "both"
    add_noise = "add-noise", data, "-o", noisy, "--noise", "white", "--snr", 10
    cli(*add_noise)
    assert table(noisy / "spk2gender") == GENDERS
    cli("data", "combine", data, noisy, "-o", both, "--prefix")
    assert table(both / "spk2gender") == GENDERS
    assert table(both / "utt2word") == table(both / "text") and len(table(both / "text")) == 16

    (data / "spk2gender").write_text("s0 m\ns1 m\n")
    said = cli("data", "combine", data, noisy, "-o", both, "--prefix").stderr
    assert "several labels" in said and table(both / "spk2gender") == {"s1": "m", "s2": "m", "s3": "f"}
    cli(*add_noise)
    assert table(noisy / "spk2gender") == {"s0": "m", "s1": "m"}


def test_a_string_has_the_label_that_its_words_share(cli, data, tmp_path):
    cli("data", "join", data, "-o", tmp_path / "out", "--max-words", 2, "--passes", 3)
    assert table(tmp_path / "out/spk2gender") == GENDERS
    transcripts = read_data_dir(tmp_path / "out").transcripts
    single_words = {name: words[0] for name, words in transcripts.items() if len(words) == 1}
    assert table(tmp_path / "out/utt2word") == single_words and 0 < len(single_words) < len(transcripts)


def test_a_bad_file_is_refused_with_its_line(cli, data, tmp_path):
    (data / "spk2gender").write_text("s0 f\ns1\n")
    assert "spk2gender:2" in cli("data", "subset", data, "-o", tmp_path / "out", fails=True).stderr


@pytest.mark.slow
def test_the_folds_of_a_comparison_have_the_labels(cli, data, tmp_path):
    (tmp_path / "voice.yaml").write_text(TOPOLOGY)
    (tmp_path / "front.yaml").write_text(str(front_end(mfcc=MFCC, gender=GENDER)))
    options = "--front-end", tmp_path / "front.yaml", "--folds", 4, "--runs", 1, "--jobs", 1
    cli("compare", tmp_path / "voice.yaml", "--data", data, "-o", tmp_path / "exp", *options)
    tests = sorted((tmp_path / "exp").glob("sets/*/fold*/test-*"))
    assert len(tests) == 4
    for folder in tests:
        [speaker] = set(read_data_dir(folder).speakers.values())
        assert np.unique(load_features(folder).streams["gender"]).tolist() == ["fm".index(GENDERS[speaker])]
