"""The recommended configs and --adapt, on words that are tones."""

import shutil

import pytest

from dbnasr.io.kaldi_text import read_transcripts
from tests.cli.test_engine_commands import corpus


@pytest.fixture(scope="module")
def work(tmp_path_factory, cli):
    work = tmp_path_factory.mktemp("recommended")
    for seed, part in enumerate(["train", "test"]):
        text = corpus(work / part, seed) / "text"
        text.with_name("utt2spk").write_text("".join(f"{name} {part}\n" for name in read_transcripts(text)))
    cli("feat-extract", "recommended", work / "train", work / "test")
    for unit in "words", "phones":
        cli(
            "train-em",
            f"recommended-{unit}",
            work / "train",
            "--lexicon",
            work / "train/lexicon.txt",
            "-o",
            work / unit,
        )
    return work


@pytest.mark.parametrize("unit", ["words", "phones"])
def test_a_recommended_model_adapts_unless_told_not_to_and_reads_no_transcript(work, unit, cli, tmp_path):
    data = shutil.copytree(work / "test", work / f"untranscribed-{unit}")
    (data / "text").unlink()
    command = "decode", work / unit, data, "-o", tmp_path / "hyp", "--nbest", 1

    def best_score(*flags):
        cli(*command, *flags)
        return (tmp_path / "hyp.nbest").read_text().split()[2]

    unadapted, adapted = best_score("--no-adapt"), best_score()
    assert unadapted != adapted
    assert read_transcripts(tmp_path / "hyp") == read_transcripts(work / "test/text")
    assert "up to date" in cli(*command, "--adapt").stderr


def test_tune_adapts_too(work, cli, tmp_path):
    command = "tune", work / "phones", work / "test", "-o", tmp_path / "weights.yaml"
    cli(*command, "--no-adapt")
    assert ": 0 errors in 14 words" in cli(*command).stderr
    assert "up to date" in cli(*command, "--adapt").stderr
