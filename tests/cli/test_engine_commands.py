"""train-em, decode, tune, align and infer, on words that are tones."""

import csv
import re
import shutil

import numpy as np
import pytest

from dbnasr.io.ctm import read_ctm
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.model.file import load_model
from tests.features.recordings import data_dir

HERTZ = {"l": 150, "m": 220, "h": 330}
LEXICON = {"up": "l h", "down": "h l", "mid": "m"}
SENTENCES = ["up", "down", "mid", "up mid", "mid down", "down mid up", "mid up", "down mid"]
TOPOLOGY = """\
variables:
  state: {type: chain, unit: phone, states: 1}
  energy: {type: gaussian, stream: energy, parents: [state]}
  acoustics: {type: gaussian, stream: mfcc, parents: [state, energy]}
"""
FRONT_END = "streams: {mfcc: {type: mfcc, cepstra: 8, deltas: 0}, energy: {type: energy, log: true}}"


def corpus(folder, seed):
    """Each phone and the pause at each end lasts 0.15 s."""
    random, time, recordings = np.random.default_rng(seed), np.arange(1200) / 8000, {}
    for index, sentence in enumerate(SENTENCES):
        phones = " ".join(LEXICON[word] for word in sentence.split()).split()
        tones = [sum(2000 * np.sin(2 * np.pi * k * HERTZ[phone] * time) for k in (1, 2, 3)) for phone in phones]
        samples = np.concatenate([0 * time, *tones, 0 * time])
        recordings[f"a{index}"] = np.rint(samples + random.normal(0, 100, len(samples)))
    data_dir(folder, **recordings)
    (folder / "text").write_text("".join(f"a{index} {sentence}\n" for index, sentence in enumerate(SENTENCES)))
    (folder / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for word, phones in LEXICON.items()))
    return folder


@pytest.fixture(scope="module")
def work(tmp_path_factory, cli):
    work = tmp_path_factory.mktemp("tones")
    (work / "front.yaml").write_text(FRONT_END)
    (work / "model.yaml").write_text(TOPOLOGY)
    cli("feat-extract", work / "front.yaml", corpus(work / "train", 0), corpus(work / "test", 1))
    result = cli("train-em", work / "model.yaml", work / "train", "-o", work / "model", *lexicon(work), "--jobs", 1)
    assert re.search(r"Iteration 2.*log-likelihood per frame -?\d", result.stderr)
    assert "left out" not in result.stderr
    assert not result.stdout
    return work


def lexicon(work):
    return "--lexicon", work / "train/lexicon.txt"


def test_training_redoes_only_what_changed(work, cli, tmp_path):
    command = "train-em", work / "model.yaml", work / "train", "-o", tmp_path / "model", *lexicon(work)
    cli(*command, "--jobs", 2)
    assert (tmp_path / "model").read_bytes() == (work / "model").read_bytes()
    assert "up to date" in cli(*command).stderr
    cli(*command, "--iterations", 1, "--set", "variables.acoustics.mixtures=2")
    assert [step.mixtures for step in load_model(tmp_path / "model").provenance.history] == [1, 2]
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["model"]


def test_training_follows_the_speakers_and_settings_that_leave_the_frames_alone(work, cli, tmp_path):
    data, model = shutil.copytree(work / "train", tmp_path / "data"), tmp_path / "model"
    mixtures = "--set", "variables.acoustics.mixtures=2", "--set", "variables.acoustics.min_speakers=1"
    command = "train-em", work / "model.yaml", data, "-o", model, *lexicon(work), "--iterations", 1, *mixtures
    cli(*command)
    assert load_model(model).distributions["acoustics"].components == 1
    (data / "utt2spk").write_text("".join(f"a{index} s{index % 2}\n" for index in range(len(SENTENCES))))
    cli(*command)
    assert load_model(model).distributions["acoustics"].components == 2
    cli("feat-extract", work / "front.yaml", data, "--set", "streams.mfcc.high_hz=4000")
    cli(*command)
    cli("decode", model, data, "-o", tmp_path / "hyp")


def test_the_file_that_a_rate_comes_from_may_have_any_name(work, cli, tmp_path):
    for part in "train", "test":
        data = shutil.copytree(work / part, tmp_path / part)
        cli("align", work / "model", data, "-o", tmp_path / f"{part}-times")
        cli("rate", data, "--alignment", tmp_path / f"{part}-times/phones.ctm")
    rate = "--set", "variables.energy.stream=rate", "--iterations", 1
    cli("train-em", work / "model.yaml", tmp_path / "train", "-o", tmp_path / "model", *lexicon(work), *rate)
    command = "decode", tmp_path / "model", data, "-o", tmp_path / "hyp"
    cli(*command)
    cli("rate", data)
    assert "alignment is None, not ../train-times/phones.ctm" in cli(*command, fails=True).stderr


def test_a_model_is_not_written_in_the_place_of_a_folder(work, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "train-em", work / "model.yaml", work / "train", "-o", ".", *lexicon(work)
    assert "is a folder" in cli(*command, fails=True).stderr


@pytest.mark.parametrize("flags", [[], ["--hide", "energy"], ["--grammar", "loop", "--beam", 50, "--jobs", 2]])
def test_decode(work, cli, tmp_path, flags):
    hyp, ctm = tmp_path / "hyp.txt", tmp_path / "hyp.ctm"
    cli("decode", work / "model", work / "test", "-o", hyp, "--ctm", ctm, "--nbest", 3, "--word-penalty", -20, *flags)
    assert hyp.read_text() == (work / "test/text").read_text()
    assert [word.word for word in read_ctm(ctm)["a5"] if 0.5 < word.confidence <= 1] == ["down", "mid", "up"]
    assert re.search(r"^a5 1 \S+ down mid up\na5 2 ", (tmp_path / "hyp.txt.nbest").read_text(), re.MULTILINE)


def test_decode_isolated_words_of_a_new_lexicon(work, cli, tmp_path):
    (tmp_path / "new.txt").write_text("rise l h\nwave h l m\nflat m\n")
    flags = "--grammar", "isolated", "--lexicon", tmp_path / "new.txt"
    cli("decode", work / "model", work / "test", "-o", tmp_path / "hyp.txt", *flags)
    found = read_transcripts(tmp_path / "hyp.txt")
    assert [found[name] for name in ("a0", "a2", "a7")] == [("rise",), ("flat",), ("wave",)]


def test_tuned_weights_reach_the_decoder(work, cli, tmp_path):
    arpa, weights, hyp = (tmp_path / name for name in ("lm.arpa", "weights.yaml", "hyp.txt"))
    cli("train-lm", work / "train/text", "-o", arpa)
    assert ": 0 errors in 14 words" in cli("tune", work / "model", work / "test", "--lm", arpa, "-o", weights).stderr
    command = "decode", work / "model", work / "test", "-o", hyp, "--lm", arpa, "--tuned", weights
    cli(*command)
    assert hyp.read_text() == (work / "test/text").read_text()
    assert "up to date" in cli(*command).stderr
    weights.write_text(re.sub("word_penalty: .*", "word_penalty: -9000", weights.read_text()))
    cli(*command)
    # Silence fits a tone so badly that one word can be worth even this penalty.
    assert all(len(words) <= 1 for words in read_transcripts(hyp).values())


def test_align(work, cli, tmp_path):
    cli("align", work / "model", work / "test", "-o", tmp_path)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == [
        "fit.tsv",
        "phones.ctm",
        "state.states.ctm",
        "unmatched.ctm",
        "words.ctm",
    ]
    phones = read_ctm(tmp_path / "phones.ctm")["a3"]
    assert [phone.word for phone in phones] == ["sil", "l", "h", "m", "sil"]
    assert [phone.start for phone in phones] == pytest.approx(0.15 * np.arange(5), abs=0.031)


def test_infer_tells_the_energy_from_the_acoustics(work, cli, tmp_path):
    tables = []
    for flags in ["--fill"], [], ["--transcripts"]:
        cli("infer", work / "model", work / "test", "energy", "-o", tmp_path / "out.tsv", *flags)
        rows = csv.DictReader((tmp_path / "out.tsv").read_text().splitlines(), delimiter="\t")
        tables.append(np.array([[row["seconds"], row["mean"], row["deviation"]] for row in rows], float))
    observed, *inferred = tables
    assert observed[:2, 0].tolist() == [0.0125, 0.0225]
    assert observed[:, 2].max() < 1e-3
    for table in inferred:
        assert np.corrcoef(table[:, 1], observed[:, 1])[0, 1] > 0.98
        assert table[:, 2].min() > 0.01


def test_mistakes_overwrite_nothing(work, cli, tmp_path):
    hyp = tmp_path / "hyp.txt"
    hyp.touch()
    cli("feat-extract", work / "front.yaml", other := corpus(tmp_path / "other", 2), "--set", "streams.mfcc.filters=20")
    for arguments, message in [
        (("decode", work / "model", other), "not what the model was trained on: filters is 20"),
        (("decode", work / "model", work / "test", "--hide", "enrgy"), "Choose from: energy, acoustics"),
        (("decode", work / "absent", work / "test"), "absent: no such model"),
        (("decode", work / "model.yaml", work / "test"), "model.yaml: is not a dbnasr model"),
        (("decode", work / "model", work / "test", "--grammar", "lop"), "lop: no such grammar"),
        (("infer", work / "model", work / "test", "pitch"), "no variable 'pitch'"),
        (("train-em", work / "absent.yaml", work / "train"), "absent.yaml"),
        (("train-em", work / "model.yaml", work / "train"), "model.yaml:2: a chain of phones needs a lexicon"),
    ]:
        assert message in cli(*arguments, "-o", hyp, fails=True).stderr
        assert hyp.read_text() == ""


def test_a_slip_in_the_output_destroys_nothing(work, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(work, tmp_path / "copy"))
    cli("train-lm", "train", "-o", "lm")
    cli("tune", "model", "test", "-o", "weights")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for command, message in [
        ("decode model test --lm lm -o lm", "one of the inputs"),
        ("decode model test --tuned weights -o weights", "one of the inputs"),
        ("decode model test --lexicon train/lexicon.txt -o hyp --ctm train/lexicon.txt", "one of the inputs"),
        ("decode model test -o train/text", "no record of writing it"),
        ("decode model test -o hyp --ctm ./hyp", "two outputs"),
        ("infer model test energy -o model --force", "one of the inputs"),
        ("infer model test energy -o test/wav.scp", "one of the inputs"),
        ("tune model test -o lm", "is a language model"),
        ("tune model test -o model.yaml", "no record of writing it"),
        ("align model test -o model", "not a folder"),
        ("train-lm train -o model", "is a model"),
        ("rover train/text train/text -o test/text", "no record of writing it"),
    ]:
        assert message in cli(*command.split(), fails=True).stderr, command
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_an_earlier_config_beside_an_exported_model_is_pointed_out(work, cli, tmp_path):
    cli("feat-extract", "mfcc", data := corpus(tmp_path / "train", 0))
    cli("train-em", "words", data, "-o", tmp_path / "model", "--iterations", 1)
    (tmp_path / "config").write_text("TARGETKIND = PLP\n")
    assert "does not belong to this model" in cli("export-model", tmp_path / "model", "-o", tmp_path).stderr


def test_an_infinite_beam_is_not_taken_for_the_default(work, cli, tmp_path):
    cli(*(command := ("decode", work / "model", work / "test", "-o", tmp_path / "hyp.txt")))
    assert "up to date" in cli(*command).stderr
    assert "up to date" not in cli(*command, "--beam", "inf").stderr
    assert "Infinity" not in (tmp_path / "hyp.txt.json").read_text()  # Strict readers of JSON refuse it.


def test_another_frame_shift_is_not_up_to_date(work, cli, tmp_path):
    cli("export-features", work / "test", "-o", tmp_path, "--format", "kaldi", "--stream", "mfcc")
    shutil.copy(work / "test/text", tmp_path)
    cli("import-features", tmp_path / "feats.ark", tmp_path)
    cli("train-em", "words", tmp_path, "-o", tmp_path / "model", "--iterations", 1)
    cli(*(command := ("decode", tmp_path / "model", tmp_path, "-o", tmp_path / "hyp.ctm")))
    cli("import-features", tmp_path / "feats.ark", tmp_path, "--shift-ms", 20)
    assert "frame_shift is 0.02, not 0.01" in cli(*command, fails=True).stderr


TIED_TRIPHONES = """\
variables:
  state: {type: chain, unit: phone, states: 3}
  tied: {type: tree, of: state, leaves: 2500}
  acoustics:
    type: gaussian
    stream: mfcc
    columns: [1-13]
    project: {splice: 3, size: 40}
    parents: [tied]
    gaussians: 15000
"""


def test_triphones_sized_for_a_large_corpus_train_on_a_small_one(cli, tmp_path):
    path = tmp_path / "example.yaml"
    path.write_text(TIED_TRIPHONES)
    cli("feat-extract", "recommended", data := corpus(tmp_path / "train", 0))
    result = cli("train-em", path, data, "-o", tmp_path / "model", *lexicon(tmp_path), "--iterations", 3, "--jobs", 1)
    assert "not 2,500: the data bears no more" in result.stderr
    cli("decode", tmp_path / "model", data, "-o", tmp_path / "hyp.txt", "--grammar", "isolated")
    assert (tmp_path / "hyp.txt").read_text().startswith("a0 up\na1 down\na2 mid\n")
