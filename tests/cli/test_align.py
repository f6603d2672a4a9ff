"""The files of `dbnasr align`, on words that are tones at known times."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import dbnasr
from dbnasr.data.datadir import read_data_dir
from dbnasr.io.ctm import ctm_lines, read_ctm
from dbnasr.io.textgrid import parse_textgrid
from tests.cli.tones import tones

RATE, LENGTH = 8000, 6.0
# Each utterance's speaker, channel, segment, transcript, and the words that it really has, 0.6 s apart.
TALK = {
    "a1": ("ann", 0, 0.6, 1.8, "low high", "low high"),
    "a2": ("ann", 0, 1.7, 2.4, "high", "high"),
    "a3": ("ann", 0, 3.6, 4.8, "low", "low high"),
    "b1": ("bob", 1, 1.2, 1.8, "high low", "high"),
    "b2": ("bob", 1, 4.2, 4.8, "low", "low"),
}
SCRIPT = """form Open
sentence path
endform
Read from file: path$
tiers = Get number of tiers
finish = Get end time
writeInfoLine: tiers, " ", finish
"""


def read_textgrid(path):
    return parse_textgrid(path.read_text(), path)


def starts(name):
    *_, end, _, said = TALK[name]
    return [end - 0.6 * count + 0.15 for count in range(len(said.split()), 0, -1)]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A model, and a stereo recording with its segments."""
    folder = tmp_path_factory.mktemp("align")
    data = read_data_dir(tones(folder / "train"))
    samples = [soundfile.read(own.path, dtype="int16")[0] for own in data.utterances]
    features = dbnasr.extract("mfcc", samples, sample_rate=RATE, transcripts=["low", "high"] * 4)
    overrides = ["variables.state.states=3", "variables.acoustics.mixtures=1"]
    dbnasr.train("baseline/words", features, overrides=overrides).save(folder / "model")
    sound = np.random.default_rng(1).normal(0, 100, (round(LENGTH * RATE), 2)).astype(np.int16)
    for name, (_, channel, *_, said) in TALK.items():
        for start, word in zip(starts(name), said.split(), strict=True):
            first = round((start - 0.15) * RATE)
            sound[first : first + len(samples[0]), channel] = samples[word == "high"]
    (talk := folder / "talk").mkdir()
    soundfile.write(talk / "talk.wav", sound, RATE)
    (talk / "wav.scp").write_text("talk talk.wav\n")
    for file, form in {"segments": "talk {2} {3} {1}", "text": "{4}", "utt2spk": "{0}"}.items():
        (talk / file).write_text("".join(f"{name} {form.format(*row)}\n" for name, row in TALK.items()))
    return folder


@pytest.fixture
def align(work, cli, tmp_path):
    cli("feat-extract", "mfcc", work / "talk")
    return lambda *flags, **more: cli("align", work / "model", work / "talk", "-o", tmp_path, *flags, **more)


def test_fit_names_the_suspects_and_their_places(align, tmp_path):
    stderr = align().stderr
    rows = {row["utterance"]: row for row in csv.DictReader((tmp_path / "fit.tsv").open(), delimiter="\t")}
    assert [row["suspect"] for row in rows.values()] == ["no", "no", "yes", "yes", "no"]
    assert float(rows["a3"]["unmatched_seconds"]) == pytest.approx(0.3, abs=0.1)
    assert rows["b1"]["unspoken_words"] == "1"
    assert float(rows["b2"]["slowest_ratio"]) == pytest.approx(1, abs=0.15)
    assert "2 of 5 utterance(s) are suspect" in stderr and "'low' not spoken at" in stderr.split("b1: ")[1]
    marks = read_ctm(tmp_path / "unmatched.ctm")
    assert {name: [mark.word for mark in own] for name, own in marks.items()} == {"a3": ["<speech>"], "b1": ["low"]}


def test_ctm_files_by_recording_have_its_clock_and_channels(align, tmp_path):
    align("--by", "recording")
    lines = [line[1:] for line in ctm_lines(tmp_path / "words/talk.ctm") if line[3].duration]
    assert [(name, channel) for name, channel, _ in lines] == [("talk", channel) for channel in "111122"]
    assert [word.start for *_, word in lines] == pytest.approx([0.75, 1.35, 1.95, 3.75, 1.35, 4.35], abs=0.06)
    assert (tmp_path / "words.ctm").read_text() == (tmp_path / "words/talk.ctm").read_text()
    assert "goes by utterance" in align("--by", "recording", "--format", "npy", fails=True).stderr


def test_a_textgrid_covers_its_recording_and_is_a_corpus_again(align, work, cli, tmp_path):
    align("--by", "recording", "--format", "textgrid")
    grid = read_textgrid(tmp_path / "talk.TextGrid")
    kinds = "words", "state.states", "unmatched"
    assert [tier.name for tier in grid.tiers] == [f"{who} - {kind}" for who in ("ann", "bob") for kind in kinds]
    assert (grid.start, grid.end) == (0, LENGTH)
    assert [own.start for own in grid.tiers[0].intervals] == pytest.approx([0.75, 1.35, 1.95, 3.75], abs=0.06)
    assert [own.text for own in grid.tiers[5].intervals] == ["<not spoken: low>"]
    shutil.copy(work / "talk/talk.wav", tmp_path)
    cli("prepare", "pairs", tmp_path, tmp_path / "again")
    again = read_data_dir(tmp_path / "again")
    assert [(own.speaker, own.channel, " ".join(again.transcripts[own.id])) for own in again.utterances] == [
        ("ann", 1, "low high high"),
        ("ann", 1, "low"),
        ("bob", 2, "high"),
        ("bob", 2, "low"),
    ]


def test_overlapping_utterances_of_one_speaker_lose_no_word(work, cli, tmp_path):
    data = shutil.copytree(work / "talk", tmp_path / "data", ignore=shutil.ignore_patterns("features", "utt2spk"))
    (data / "segments").write_text("a1 talk 0.6 1.8\na2 talk 1.2 1.8\n")
    cli("feat-extract", "mfcc", data)
    cli("align", work / "model", data, "-o", tmp_path, "--by", "recording", "--format", "textgrid")
    tiers = {
        tier.name: [own.text for own in tier.intervals] for tier in read_textgrid(tmp_path / "talk.TextGrid").tiers
    }
    assert (tiers["words"], tiers["overlap 2 - words"]) == (["low", "high"], ["high"])


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
def test_praat_opens_the_textgrids(align, tmp_path):
    (tmp_path / "open.praat").write_text(SCRIPT)
    for by, name, expected in ("recording", "talk", [6, LENGTH]), ("utterance", "b1", [3, 0.6]):
        align("--by", by, "--format", "textgrid")
        command = ["praat", "--run", "--no-pref-files", tmp_path / "open.praat", tmp_path / f"{name}.TextGrid"]
        assert list(map(float, subprocess.check_output(command).split())) == pytest.approx(expected)


def test_one_file_with_its_text(work, cli, tmp_path):
    sound = soundfile.read(work / "talk/talk.wav", dtype="int16")[0]
    soundfile.write(tmp_path / "talk.wav", sound[round(0.6 * RATE) : round(1.8 * RATE), ::-1], RATE)
    command = "align", work / "model", tmp_path / "talk.wav", "-o", tmp_path
    cli(
        *command,
        "--text",
        "Low, high.",
        "--ignore-case",
        "--ignore-punctuation",
        "--channel",
        2,
        "--plot",
        tmp_path / "a.png",
    )
    words = read_ctm(tmp_path / "words.ctm")["talk"]
    assert [word.word for word in words] == ["Low,", "high."]
    assert [word.start for word in words] == pytest.approx([0.15, 0.75], abs=0.06)
    assert "add --text" in cli(*command, fails=True).stderr
    assert "has no words" in cli(*command, "--text", " ", fails=True).stderr
    assert "one audio file" in cli(*command[:2], work / "talk", *command[3:], "--text", "low", fails=True).stderr
