"""Transcripts as people write them, and lexicons beside a model, through the commands."""

import json
import shutil

import pytest

import dbnasr
from dbnasr.lm.arpa import read_arpa
from tests.cli.tones import tones
from tests.htk.test_htk_models import MMF

FLAGS = "--ignore-case", "--ignore-punctuation"
TOPOLOGY = """\
variables:
  state:     {type: chain, unit: phone, states: 2}
  acoustics: {type: gaussian, stream: mfcc, parents: [state]}
"""
LEXICON = "l' L\neau OW\nकर L\nकरो HH AY\n"
WRITTEN = {"low": "«L’eau»,", "high": "करो।"}


@pytest.fixture
def here(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    data = tones(tmp_path / "data")
    lines = [line.split() for line in (data / "text").read_text().splitlines()]
    (data / "text").write_text("".join(f"{name} {WRITTEN[word]}\n" for name, word in lines))
    (data / "utt2spk").write_text("".join(f"{name} s{index // 2}\n" for index, (name, _) in enumerate(lines)))
    (tmp_path / "hmm.yaml").write_text(TOPOLOGY)
    (tmp_path / "lexicon").write_text(LEXICON)
    cli("feat-extract", "mfcc", "data")
    return tmp_path


def train(cli, *flags, **more):
    return cli("train-em", "hmm.yaml", "data", "--lexicon", "lexicon", "-o", "model", "--iterations", 3, *flags, **more)


def test_every_command_spells_alike(here, cli):
    assert "--ignore-case and --ignore-punctuation" in train(cli, fails=True).stderr
    cli("check", "data", "--lexicon", "lexicon", "--topology", "hmm.yaml", *FLAGS)
    train(cli, *FLAGS)
    cli("train-lm", "data", "--lexicon", "lexicon", "-o", "lm", *FLAGS)
    assert set(read_arpa(here / "lm").vocabulary) == {"<s>", "</s>", "l'", "eau", "कर", "करो"}
    cli("align", "model", "data", "-o", "aligned", *FLAGS)
    assert set((here / "aligned/words.ctm").read_text().split()) >= set(WRITTEN.values())
    phones = [line.split()[4] for line in (here / "aligned/phones.ctm").read_text().splitlines()]
    assert [phones.count(phone) for phone in ("L", "OW", "HH", "AY")] == [4, 4, 4, 4]


def test_compare_trains_and_scores_in_the_lexicons_spelling(here, cli):
    options = "--folds", 2, "--runs", 1, "--set", "training.iterations=3", "--format", "json", *FLAGS
    table = cli("compare", "hmm.yaml", "--data", "data", "--lexicon", "lexicon", "-o", "exp", *options).stdout
    assert json.loads(table)["results"][0]["words"] == 12


def test_letters_need_no_lexicon(here):
    changes = ["variables.state.unit=letter"]
    data = dbnasr.load_data("data")
    model = dbnasr.train("hmm.yaml", data, overrides=changes, iterations=1, ignore_case=True, ignore_punctuation=True)
    assert model.words == ["l'eau", "करो"]
    assert {label.split("/")[0] for label in model.labels("state")} == {*"l'eau", "क", "रो", "sil"}


def test_a_lexicon_with_stress_adds_to_the_models_words(here, cli):
    train(cli, *FLAGS)
    shutil.copytree("data", "new")
    (here / "new/text").write_text((here / "data/text").read_text().replace("करो।", "hi"))
    (here / "more").write_text("hi HH AY1\nzoo Z UW1\n")
    align = "align", "model", "new", "-o", "aligned", "--lexicon", "more", *FLAGS
    assert "not in the model's lexicon" in cli(*align, fails=True).stderr
    assert "1 pronunciation(s) are left out: zoo" in cli(*align, "--keep-words").stderr
    assert "lexicon:" not in cli("check", "new", "--model", "model", "--lexicon", "more", "--keep-words", *FLAGS).stdout
    model = dbnasr.load_model("model").with_lexicon({"hi": "HH AY1"}, keep_words=True)
    assert model.words == ["l'", "eau", "कर", "करो", "hi"]


def test_an_imported_dictionary_loses_only_the_words_without_hmms(tmp_path, cli):
    (tmp_path / "mmf").write_text(MMF)
    (tmp_path / "dict").write_text("no NO1\nnono NO0 NO1\nknow NO1 OW0\n")
    result = cli("import-model", tmp_path / "mmf", "--lexicon", tmp_path / "dict", "-o", tmp_path / "model")
    assert "left out: know" in result.stderr
    assert dbnasr.load_model(tmp_path / "model").words == ["no", "nono"]
