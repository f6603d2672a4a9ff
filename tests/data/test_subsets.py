import pytest

from dbnasr.data.datadir import read_data_dir


def speakers(folder):
    return set(read_data_dir(folder).speakers.values())


@pytest.mark.parametrize("flags, count", [("--hold-out 2", 2), ("--hold-out 30%", 1), ("--speaker bob", 1)])
def test_holding_out(cli, data, tmp_path, flags, count):
    cli("data", "split", data, "-o", tmp_path, *flags.split())
    assert len(speakers(tmp_path / "test")) == count
    assert speakers(tmp_path / "train") == {"ann", "bob", "cy"} - speakers(tmp_path / "test")
    cli("data", "combine", tmp_path / "test", tmp_path / "train", "-o", tmp_path / "all")
    whole, original = read_data_dir(tmp_path / "all"), read_data_dir(data)
    assert (whole.utterances, whole.transcripts) == (original.utterances, original.transcripts)


@pytest.mark.parametrize("flags, names", [("--folds 2", ["1", "2"]), ("--each-speaker", ["%2E%2E", "ann", "bob"])])
def test_folds_hold_out_each_speaker_once(cli, data, tmp_path, flags, names):
    (data / "utt2spk").write_text((data / "utt2spk").read_text().replace(" cy", " .."))
    cli("data", "split", data, "-o", tmp_path / "folds", *flags.split())
    folds = sorted((tmp_path / "folds").iterdir())
    assert [fold.name for fold in folds] == names
    assert sorted(name for fold in folds for name in speakers(fold / "test")) == ["..", "ann", "bob"]
    assert not any(speakers(fold / "test") & speakers(fold / "train") for fold in folds)


def test_a_subset_meets_every_condition(cli, data, tmp_path):
    (data / "text").write_text((data / "text").read_text().replace("ann_no no", "ann_no no no"))
    (tmp_path / "ids").write_text("ann_no\nann_on words\nbob_on\n")
    cli("data", "subset", data, "-o", tmp_path / "o", "--speaker", "ann", "--ids", tmp_path / "ids", "--max-words", 1)
    assert read_data_dir(tmp_path / "o").transcripts == {"ann_on": ("on",)}


def test_repeated_ids_need_a_prefix(cli, data, tmp_path):
    assert "--prefix" in cli("data", "combine", data, data, "-o", tmp_path / "o", fails=True).stderr
    cli("data", "combine", data, data, "-o", tmp_path / "o", "--prefix")
    combined = read_data_dir(tmp_path / "o")
    assert len(combined.utterances) == 24 and combined.transcripts["cy-2-cy_007"] == ("007",)


@pytest.mark.parametrize(
    "flags, message",
    [("--hold-out 3", "3 of 3"), ("--speaker Bob", "Did you mean 'bob'"), ("--folds 4", "4 fold"), ("", "Give one of")],
)
def test_mistakes_are_named(cli, data, tmp_path, flags, message):
    assert message in cli("data", "split", data, "-o", tmp_path / "o", *flags.split(), fails=True).stderr
    assert not (tmp_path / "o").exists()
