"""`align` with a topology: from a folder of recordings to TextGrids."""

import json
import shutil

import numpy as np
import pytest
import soundfile

from dbnasr.alignment import run
from dbnasr.io.ctm import TimedWord, read_ctm, write_ctm
from dbnasr.io.textgrid import parse_textgrid, write_textgrid
from dbnasr.model.file import load_model
from tests.alignment.sung import RATE, WORDS, sung_corpus

QUICK = "--set", "training={anneal: false, boost_silence: false, iterations: 4}"


def read_textgrid(path):
    return parse_textgrid(path.read_text(), path)


@pytest.fixture(scope="module")
def work(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("corpus")
    write_ctm(folder / "truth.ctm", sung_corpus(folder / "corpus", beep=True))
    (folder / "log").write_text(cli("align", "recommended-aligner", folder / "corpus", "-o", folder / "out").stderr)
    return folder


def test_the_boundaries_are_where_the_sounds_change(work, cli):
    record = json.loads(cli("score", work / "truth.ctm", work / "out", "--boundaries", "--json").stdout)
    assert (record["recordings"], record["unpaired"]) == (26, 0)
    assert record["within_ms"]["20"] > 95
    assert "units are letters" in (work / "log").read_text() and "suspect" not in (work / "log").read_text()


def test_silence_gets_no_bonus_that_would_shorten_the_words(cli, tmp_path):
    sung_corpus(tmp_path / "corpus", count=8)
    command = "align", "recommended-aligner", tmp_path / "corpus", "-o", tmp_path / "out", "--anyway"
    for flags, is_boosted in ((), False), (("--set", "training.boost_silence=true"), True):
        cli(*command, *flags)
        assert (load_model(tmp_path / "out/aligner.model").provenance.silence_bonus > 0) == is_boosted


def test_a_textgrid_lies_as_its_recording_does_and_has_words_and_phones(work):
    recordings = sorted(path.relative_to(work / "corpus") for path in (work / "corpus").rglob("*.wav"))
    grids = sorted(path.relative_to(work / "out") for path in (work / "out").rglob("*.TextGrid"))
    assert grids == [path.with_suffix(".TextGrid") for path in recordings]
    words, phones = read_textgrid(work / "out/bob/take 1.TextGrid").tiers
    assert (words.name, phones.name) == ("words", "phones")
    assert [word.text for word in words.intervals] == (work / "corpus/bob/take 1.txt").read_text().split()
    assert (phones.intervals[0].start, phones.intervals[-1].end) == pytest.approx(
        (0, soundfile.info(work / "corpus/bob/take 1.wav").duration), abs=1e-6
    )
    assert {path.suffix for path in (work / "corpus").rglob("*.*")} == {".wav", ".txt"}


def test_the_model_is_kept_and_aligns_a_folder_again(work, cli, tmp_path):
    flags = "--ignore-case", "--ignore-punctuation"
    cli("align", work / "out/aligner.model", work / "corpus", "-o", tmp_path, *flags)
    phones = read_textgrid(work / "out/ann/take 2.TextGrid").tiers[1].intervals
    assert [phone.start for phone in read_ctm(tmp_path / "phones.ctm")["take_2"]] == [phone.start for phone in phones]
    refusal = cli("align", work / "out/aligner.model", work / "corpus", "-o", tmp_path, *QUICK, fails=True).stderr
    assert "--set goes with a topology" in refusal


def test_a_lexicon_gives_phones_and_an_unknown_word_is_blamed_on_the_corpus(work, cli, tmp_path):
    lines = [f"{word} {' '.join(word.upper())}\n" for word in WORDS]
    command = "align", "recommended-aligner", work / "corpus", "-o", tmp_path / "out", "--lexicon", tmp_path / "words"
    (tmp_path / "words").write_text("".join(lines[1:]))
    assert f"{work / 'corpus'}: " in cli(*command, fails=True).stderr
    (tmp_path / "words").write_text("".join(lines))
    cli(*command, *QUICK, "--states")
    grid = read_textgrid(tmp_path / "out/ann/take 0.TextGrid")
    assert [tier.name for tier in grid.tiers] == ["words", "phones", "state.states"]
    assert {phone.text for phone in grid.tiers[1].intervals} <= {"sil", *"ABCD"}


@pytest.fixture
def interview(work, tmp_path):
    """All the takes as one recording, with each a sentence of its TextGrid, and the letters on its clock."""
    truth = read_ctm(work / "truth.ctm")
    sounds = []
    sentences = []
    letters = []
    for path in sorted((work / "corpus").rglob("*.wav")):
        start = sum(map(len, sounds)) / RATE
        sounds.append(soundfile.read(path, dtype="int16")[0])
        sentences.append(TimedWord(path.with_suffix(".txt").read_text().strip(), start, len(sounds[-1]) / RATE))
        letters += [letter._replace(start=start + letter.start) for letter in truth[path.stem.replace(" ", "_")]]
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/talk.wav", np.concatenate(sounds), RATE)
    write_textgrid(tmp_path / "in/talk.TextGrid", {"ann": sentences}, sentences[-1].end)
    return tmp_path / "in", letters


def test_a_long_recording_with_its_sentences_marked_and_a_few_corrected(interview, cli, tmp_path):
    corpus, letters = interview
    write_ctm(tmp_path / "truth.ctm", {"talk": letters})
    write_textgrid(tmp_path / "talk.TextGrid", {"phones": letters[:30]}, 1)
    command = "align", "recommended-aligner", corpus, *QUICK, "--boundaries", tmp_path / "talk.TextGrid", "-o"
    assert "of 26 utterance(s), of " in cli(*command, tmp_path / "out").stderr
    score = cli("score", tmp_path / "truth.ctm", tmp_path / "out/talk.TextGrid", "--boundaries", "--json")
    assert json.loads(score.stdout)["within_ms"]["20"] > 95
    before = (corpus / "talk.TextGrid").read_bytes()
    assert "talk.TextGrid" in cli(*command, corpus, fails=True).stderr
    assert (corpus / "talk.TextGrid").read_bytes() == before


def test_too_little_speech_is_refused_unless_it_is_wanted_anyway(cli, tmp_path, monkeypatch):
    sung_corpus(tmp_path / "corpus", count=6)
    command = "align", "recommended-aligner", tmp_path / "corpus", "-o", tmp_path / "out", *QUICK
    assert "s of speech in 6 utterance(s) is too little" in cli(*command, fails=True).stderr
    assert not list(tmp_path.glob("out/*"))
    cli(*command, "--anyway")
    assert len(list(tmp_path.glob("out/*/*.TextGrid"))) == 6
    monkeypatch.setattr(run, "MAX_TRAINING_SECONDS", 0.5)
    assert "no utterance of under 0.5 s" in cli(*command, fails=True).stderr


@pytest.mark.parametrize("trains", [True, False])
def test_wrong_transcripts_throughout_give_no_alignment(work, cli, tmp_path, trains):
    corpus = shutil.copytree(work / "corpus", tmp_path / "corpus")
    random = np.random.default_rng(1)
    for path in sorted(corpus.rglob("*.txt")):
        path.write_text(" ".join(random.choice(WORDS, 2)))
    source = ["recommended-aligner", *QUICK] if trains else [work / "out/aligner.model"]
    assert "the model failed" in cli("align", *source, corpus, "-o", tmp_path / "out", fails=True).stderr
    assert [path.name for path in tmp_path.glob("out/[!.]*")] == ["fit.tsv"]


def test_a_topology_whose_streams_no_bundled_front_end_has(work, cli, tmp_path):
    stderr = cli("align", "single-plp", work / "corpus", "-o", tmp_path, fails=True).stderr
    assert "needs the streams plp" in stderr and "--front-end" in stderr


def test_an_unreadable_recording_can_be_skipped_and_no_temporary_folder_is_named(work, cli, tmp_path):
    corpus = shutil.copytree(work / "corpus/ann", tmp_path / "corpus")
    (corpus / "take 0.wav").write_text("no audio")
    command = "align", work / "out/aligner.model", corpus, "-o", tmp_path, "--ignore-case", "--ignore-punctuation"
    assert "add --skip-unreadable" in cli(*command, fails=True).stderr
    stderr = cli(*command, "--skip-unreadable").stderr
    assert f"{corpus}: skipped 1" in stderr and "dbnasr-" not in stderr
