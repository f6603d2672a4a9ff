"""Transcripts with times become segments, and every file of a folder is accounted for."""

import contextlib
import logging
import random

import numpy as np
import pytest

from dbnasr.data.importers.folders import read_pairs
from dbnasr.data.importers.layouts import open_corpus
from dbnasr.support.errors import UserError


@pytest.fixture
def read(tmp_path, record):
    """Read the transcript of a stereo recording of six seconds in the folder of the speaker `cy`."""
    recording = record(tmp_path / "cy/talk.wav", np.ones((48000, 2), np.int16))

    def run(text, extension=".txt", tiers=()):
        recording.with_suffix(extension).write_bytes(text if isinstance(text, bytes) else text.encode())
        utterances, words = read_pairs(tmp_path, tiers=tiers)
        assert not any(utterance.channel for utterance in utterances)
        segments = [(u.speaker, u.start, u.end, " ".join(words[u.id])) for u in utterances]
        return sorted(segments, key=lambda segment: segment[1])

    return run


def textgrid(tiers):
    text = f'"ooTextFile" "TextGrid" 0 6 <exists> {len(tiers)}\n'
    for name, intervals in tiers.items():
        text += f'"IntervalTier" "{name}" 0 6 {len(intervals)}\n'
        text += "".join(f'{start} {end} "{label}"\n' for start, end, label in intervals)
    return text


def tier(first, second):
    return [(0.5, 2.25, first), (3, 4, second)]


def said_by(first, second):
    return [(first, 0.5, 2.25, "one café"), (second, 3, 4, "7")]


NAMED = {
    "fave": "A\tAnn\t0.5\t2.25\tone café\nFT\tBob\t3\t4\t7\nA\tAnn\t5\t6\t\n",
    "title": "Entrevista\nid\tquién\tde\ta\ttexto\nA\tAnn\t0.5\t2.25\tone café\nB\tBob\t3\t4\t7\n",
    "numbered speakers": "1\tAnn\t0.5\t2.25\tone café\n2\tBob\t3\t4\t7\n",
    "fave with spaces": "A Ann 0.5 2.25 one café\nB Bob 3.0 4.0 7\n",
    "stm": ";; note\ntalk 1 Ann 0.5 2.25 <o,f0,female> one café\ntalk 1 Bob 3.0 4.0 7\n",
    "elan": '"#file:///talk.wav -- offset: 0"\n'
    "Ann\t\t00:00:00.500\t0.5\t00:00:02.250\t2.25\t00:00:01.750\t1.75\tone café\n"
    "Bob\t\t00:00:03.000\t3.0\t00:00:04.000\t4.0\t00:00:01.000\t1.0\t7\n",
    "elan in milliseconds": "tx@A\tAnn\t500\t2250\tone café\nft@A\tAnn\t500\t2250\tuno\ntx@B\tBob\t3000\t4000\t7\n",
    "elan by tier": "Begin Time - msec\tEnd Time - msec\ttx@Ann\tft@Ann\ttx@Bob\n500\t2250\tone café\tuno\t\n"
    "3000\t4000\t\t\t7\n",
    "praat": "tmin\ttier\ttext\ttmax\n0.5\tAnn\tone café\t2.25\n3\tBob\t7\t4\n",
    "names after times": "0.5\t2.25\tAnn\tone café\n3\t4\tBob\t7\n",
    "names after milliseconds": "500\t2250\tAnn\tone café\n3000\t4000\tBob\t7\n",
    "names after commas": "0.5,2.25,Ann,one café\n3.0,4.0,Bob,7\n",
    "names in labels": "0.5\t2.25\tAnn: one café\n3\t4\tBob: 7\n",
    "semicolons": "Talk 1\nSpeaker;Start;Duration;Text\nAnn;0,5;1,75;one café\nBob;3;1;7\n",
    "commas": 'Ann,0.5,2.25,"one café"\nBob,3.0,4.0,7\n',
    "srt": "1\n00:00:00,500 --> 00:00:02,250\nAnn: one\ncafé\n\n2\n00:00:03,000 --> 00:00:04,000\n[Bob]: 7\n",
    "vtt": "WEBVTT\nKind: captions\n\n00:00.500 --> 00:02.250 align:start\n<v.loud Ann>one <i>caf&eacute;</i>\n\n"
    "NOTE not\nspoken\n\n00:03.000 --> 00:04.000\n<v Bob>7</v>\n",
}
UNNAMED = {
    "audacity": "0.500000\t2.250000\tone café\n\\\t100.0\t200.0\n2.5\t2.9\tsil\n3.000000\t4.000000\t7\n",
    "whisper's table": "start\tend\ttext\n500\t2250\tone café\n3000\t4000\t7\n",
    "whisper's lines": "[00:00.500 --> 00:02.250]  one café\n[00:03.000 --> 00:04.000]  7\n",
    "elan's default": "default\t\t0.5\t2.25\t1.75\tone café\ndefault\t\t3.0\t4.0\t1.0\t7\n",
    "numbered rows": "1\t0.5\t2.25\tone café\n2\t3\t4\t7\n",
    "srt": "1\n00:00:00,500 --> 00:00:02,250\n{\\an8}- one [door\nslams] café\n\n2\n00:00:03,000 --> 00:00:04,000\n"
    "7\n\n3\n00:00:05,000 --> 00:00:06,000\n♪ [Music] ♪\n",
    "sbv": "0:00:00.500,0:00:02.250\none café\n\n0:00:03.000,0:00:04.000\n7\n",
    "rolling": "WEBVTT\n\n00:00.500 --> 00:02.250\n \none<00:01.000><c> café</c>\n\n00:02.250 --> 00:02.260\n"
    "one café\n \n\n00:03.000 --> 00:04.000\none café\n7\n",
}


@pytest.mark.parametrize("form", NAMED)
def test_names_become_speakers(read, form):
    for saved in (NAMED[form], NAMED[form].replace("\n", " \r\n\r\n").encode("utf-16")):
        assert read(saved) == said_by("Ann", "Bob")


@pytest.mark.parametrize("form", UNNAMED)
def test_without_names_the_folder_is_the_speaker(read, form):
    assert read(UNNAMED[form]) == said_by("cy", "cy")


def test_a_cues_id_and_a_colon_in_speech(read):
    text = "WEBVTT\n\nintro\n00:00.500 --> 00:02.250\nHe said: no\n\nlast one\n00:03.000 --> 00:04.000\nLook: 7\n"
    assert read(text, ".VTT") == [("cy", 0.5, 2.25, "He said: no"), ("cy", 3, 4, "Look: 7")]


def test_a_video_calls_names_may_have_any_form(read):
    text = "00:00.500 --> 00:02.250\nAnn: one café\n\n00:03.000 --> 00:04.000\nBob van der Meer (he/him): 7\n"
    assert read(text) == said_by("Ann", "Bob_van_der_Meer")


def test_running_words_are_one_utterance_and_words_apart_are_several(read):
    assert read("0.1\t0.4\tyes\n0.6\t1.0\tno\n") == [("cy", 0, None, "yes no")]
    assert read("0.1\t0.4\tyes\n2.6\t3.0\tno\n") == [("cy", 0.1, 0.4, "yes"), ("cy", 2.6, 3, "no")]
    assert read("0.1\t0.1\tyes please\n2.6\t2.6\tno\n") == [("cy", 0, None, "yes please no")]


@pytest.mark.parametrize("text", ["1\t2\t3", "one, 2, 3, four", "from 1.5 2.5 percent", "start, end, and so on"])
def test_plain_text_stays_words(read, text):
    assert read(text) == [("cy", 0, None, " ".join(text.split()))]


@pytest.mark.parametrize(
    "text, message",
    [
        ("A\tAnn\t0.5\t2\tone\nA\tAnn\t3\tsoon\ttwo\nA\tAnn\t4\t5\tsix", "talk.txt:2: has no times"),
        ("A\tAnn\t2.5\t2\tone", "talk.txt:1: runs from 2.5 to 2"),
        ("A\tAnn\t0.5\t20\tone", "ends at 20 s, in a recording of 6.00 s"),
        ("0.5\t2\tuno dos tres\tone two three", "unclear which column holds the words"),
        ("1\n00:00:01,000 --> 00:00:02,000\na\n\n2\n00:00:03,000 -> 00:00:04,000\nb", "talk.txt:6: .* not a subtitle"),
        ('<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT>', "Export it"),
        (textgrid({"Spanish": tier("uno", "dos"), "English": tier("one", "two")}), "hardly two speakers"),
        (textgrid({"es@Ann": tier("uno", "dos"), "en@Ann": tier("one", "two")}), "either 'es@Ann' or 'en@Ann'"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)


@pytest.mark.parametrize(
    "speech, others, speaker",
    [
        ("tx@Ann", ["ref@Ann", "ft@Ann", "mb@Ann", "wd@Ann", "gaze@Ann", "ft@Bob"], "Ann"),
        ("po@Ann", ["ref@Ann", "ft-eng@Ann"], "Ann"),
        ("Ann@transcription", ["Ann@translation"], "Ann"),
        ("Ann_tx", ["Ann_ref", "ft_Ann"], "Ann"),
        ("Transcription (Ann)", ["Translation (Ann)"], "Ann"),
        ("tx", ["ref", "ft"], "cy"),
        ("Transcription", ["Free Translation"], "cy"),
        ("A_phrase-txt-es", ["A_phrase-segnum-en", "A_phrase-gls-en", "A_morph-txt-es", "A_word-txt-es"], "A"),
        ("mb", [], "mb"),
    ],
)
def test_of_elans_tiers_only_the_speech_is_read(read, speech, others, speaker):
    tiers = {name: tier("not", "said") for name in others} | {speech: tier("one café", "7")}
    assert read(textgrid(tiers), ".TextGrid") == said_by(speaker, speaker)


@pytest.mark.parametrize("label", ["<SIL>", "<eps>", "<p:>", "SIL", "!SIL", "[pause]", "{SL}", "h#", "#", "..."])
def test_silence_labels_are_no_words(read, label):
    words = [(0, 1, label), (1, 2, "pause"), (2, 2, label), (2, 2, "a"), (2, 3, "<unk>")]
    assert read(textgrid({"words": words}), ".TextGrid") == [("cy", 0, None, "pause a <unk>")]


def test_an_utterance_of_no_duration_is_named(read, caplog):
    assert read(textgrid({"Ann": [(1, 1, "lost"), (1, 2, "kept")]}), ".TextGrid") == [("Ann", 1, 2, "kept")]
    assert "left out: 'lost' in" in caplog.text


def test_damaged_transcripts_are_read_or_refused(read):
    rng = random.Random(0)
    for text in [*NAMED.values(), *UNNAMED.values()] * 10:
        cut = rng.randrange(len(text))
        damaged = text[:cut] + rng.choice(["", "\t", "\n", "5", ","]) + text[cut + rng.randrange(12) :]
        with contextlib.suppress(UserError):
            assert all(end is None or start < end for _, start, end, _ in read(damaged))


def test_every_file_that_is_not_read_is_named(tmp_path, record, caplog):
    for name in "abc":
        record(tmp_path / f"{name}.wav")
    for name in ["a.txt", "a.srt", "b.mb.cleaned", "gone.lab", "d.dss"]:
        (tmp_path / name).write_text(name)
    with caplog.at_level(logging.INFO, "dbnasr"):
        assert read_pairs(tmp_path)[1] == {"a": ["a.txt"]}
    assert "left out: b.wav, c.wav. If the words are in the files that end in .mb.cleaned," in caplog.text
    assert "have no recording, and are left out: gone.lab" in caplog.text
    assert "are not read: a.srt; b.mb.cleaned; d.dss" in caplog.text
    assert read_pairs(tmp_path, extension="mb.cleaned")[1] == {"b": ["b.mb.cleaned"]}


def test_the_commands_take_an_extension_and_a_speaker_pattern(cli, tmp_path, record):
    record(tmp_path / "in/ann_1.wav").with_suffix(".mb").write_text("one")
    (tmp_path / "in/list.csv").write_text("audio,text\nann_1.wav,one")
    pattern = ["--speaker-pattern", "(.+)_"]
    cli("prepare", "pairs", tmp_path / "in", tmp_path / "pairs", "--extension", ".mb", *pattern)
    cli("prepare", "table", tmp_path / "in/list.csv", tmp_path / "table", *pattern)
    for out in ("pairs", "table"):
        assert (tmp_path / out / "text").read_text() == "ann_1 one\n"
        assert (tmp_path / out / "utt2spk").read_text() == "ann_1 ann\n"


def test_folders_with_unknown_transcripts_or_a_table_are_no_words(tmp_path, record):
    record(tmp_path / "in/wavs/a.wav").with_suffix(".mb").write_text("one")
    with pytest.raises(UserError, match=r"end in \.mb, name one with `prepare pairs --extension`"):
        open_corpus([tmp_path / "in"], tmp_path / "work")
    (tmp_path / "in/metadata.csv").write_text("a|2|two")
    assert open_corpus([tmp_path / "in"], tmp_path / "work").data.transcripts == {"a": ("two",)}


def test_a_speaker_pattern_applies_to_data_directories_and_tables(data, tmp_path):
    (data / "utt2spk").unlink()
    (data / "table.csv").write_text("audio,text\nann no.wav,no\nbob no.wav,no\ncy on.wav,on\n")
    for source in (data, data / "table.csv"):
        corpus = open_corpus([source], tmp_path / "work", "^([a-z]+) ")
        assert set(corpus.data.speakers.values()) == {"ann", "bob", "cy"}
