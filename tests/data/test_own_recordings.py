import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnasr.audio.files import read_utterance
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.importers.spreadsheet import read_spreadsheet
from dbnasr.support.errors import UserError


def contents(folder):
    data = read_data_dir(folder)
    return {u.id: (u.speaker, " ".join(data.transcripts[u.id])) for u in data.utterances}


def test_a_folder_for_each_word(cli, tmp_path, record):
    for name in ["no/ann_1.wav", "no/bob_1.WAV", "turn on/ann_1.wav", "_noise/a.wav", "no/._ann_1.wav"]:
        record(tmp_path / "in" / name)
    (tmp_path / "in/no/loop").symlink_to(tmp_path / "in")
    cli("prepare", "folders", tmp_path / "in", tmp_path / "o", "--speaker-pattern", "/(.+)_", "--hold-out", 1)
    train, test = contents(tmp_path / "o/train"), contents(tmp_path / "o/test")
    assert train | test == {
        "ann-no-ann_1": ("ann", "no"),
        "bob-no-bob_1": ("bob", "no"),
        "ann-turn_on-ann_1": ("ann", "turn_on"),
    }
    assert {len(train), len(test)} == {1, 2}


@pytest.mark.parametrize(
    "name, text, words",
    [
        ("a.txt", "café au\nlait\n", "café au lait"),
        ("a.wav.txt", "1 2 3\n", "1 2 3"),
        ("a.TXT", "0 46797 she had\n", "she had"),
        ("a.lab", "0 100000 sil -5.0\n100000 900000 seven -71.25\n", "seven"),
        ("a.lab", '#!MLF!#\n"*/a.lab"\ncafé\n.\n', "café"),
    ],
)
def test_a_transcript_beside_each_recording(cli, tmp_path, record, saved, name, text, words):
    record(tmp_path / "in/ann/b.wav")
    record(tmp_path / "in/ann/a.wav").with_name(name).write_bytes(saved(text))
    assert "left out: ann/b.wav" in cli("prepare", "pairs", tmp_path / "in", tmp_path / "o").stderr
    assert contents(tmp_path / "o") == {"ann-a": ("ann", words)}


@pytest.mark.parametrize(
    "text",
    [
        'audio,text,speaker\né.wav,"no, café",Ann Lee\nb.wav,007,null\n',
        'My recordings;;\nsep=;\nFile Name;TEXT;Speaker\n"é.wav";no, café;"Ann Lee"\n;;\nb.wav;"007";null\n',
        "client_id\tpath\tsentence\tvotes\nAnn Lee\té.wav\tno, café\t\nnull\tb.wav\t007\t2\n",
        '"audio", "text", "speaker"\n"é.wav", "no,\ncafé", "Ann Lee"\nb.wav, 007, null,\n',
    ],
)
def test_tables_as_people_save_them(cli, tmp_path, record, saved, text):
    record(tmp_path / "é.wav"), record(tmp_path / "b.wav")
    (tmp_path / "t.csv").write_bytes(saved(text))
    cli("prepare", "table", tmp_path / "t.csv", tmp_path / "o")
    assert contents(tmp_path / "o") == {"Ann_Lee-é": ("Ann_Lee", "no, café"), "null-b": ("null", "007")}


MLF = """#!MLF!#
"*/ann/a.lab"
0 100000 sil -1.0 !ENTER
100000 200000 n -2.0 no
200000 300000 ow -2.5
.
"/their/disk/bob/a.lab"
y yes
.
"*/b.2.lab"
k café
.
"*/one_?.lab"
w one
.
"""


@pytest.mark.parametrize("named", [False, True])
def test_a_master_label_file_for_all_recordings(cli, tmp_path, record, saved, named):
    for name in ["ann/a", "bob/a", "bob/b.2", "bob/one_1", "bob/one_10"]:
        record(tmp_path / f"in/{name}.wav")
    (mlf := tmp_path / ("words" if named else "in/words.mlf")).write_bytes(saved(MLF))
    assert "out: bob/one_10" in cli("prepare", "pairs", tmp_path / "in", tmp_path / "o", *["--mlf", mlf] * named).stderr
    said = {name: words for name, (_, words) in contents(tmp_path / "o").items()}
    assert said == {"ann-a": "no", "bob-a": "yes", "bob-b.2": "café", "bob-one_1": "one"}


def test_doubts_about_master_label_files_are_refusals(cli, tmp_path, record):
    record(tmp_path / "cy/a.wav")
    (tmp_path / "words.mlf").write_text(MLF)
    assert "words.mlf:7: this entry and that of line 2" in cli("prepare", "pairs", tmp_path, "o", fails=True).stderr
    (tmp_path / "phones.mlf").write_text(MLF)
    assert "Name the one" in cli("prepare", "pairs", tmp_path, "o", fails=True).stderr


def test_a_master_label_file_as_a_directorys_text(tmp_path):
    (tmp_path / "text").write_text('#!MLF!#\n"*/a.lab"\nSENT-START\nno\nno\n.\n"*/b.lab"\n.\n')
    assert contents(tmp_path) == {"a": ("a", "no no"), "b": ("b", "")}


def test_only_ascii_white_space_divides_the_words_of_text(tmp_path, caplog):
    (tmp_path / "text").write_text("a one\xa0\nb 10\xa0000 cats\n")
    assert read_data_dir(tmp_path).transcripts == {"a": ("one",), "b": ("10\xa0000", "cats")}
    assert "text:2: '10\\xa0000' is one word" in caplog.text


def test_segments_and_lone_quotes(tmp_path, record):
    record(tmp_path / "clips/a.wav")
    (tmp_path / "t").write_text('audio\ttext\tstart\tend\na.wav\t"so\t5,0E-01\t0:00.75\na.wav\tthen"\t1:01\t\n')
    utterances, words = read_spreadsheet(tmp_path / "t", tmp_path / "clips")
    assert [(u.start, u.end, *words[u.id]) for u in utterances] == [(0.5, 0.75, '"so'), (61, None, 'then"')]


@pytest.mark.parametrize(
    "text, message",
    [
        ("a.wav,yes", "has no header"),
        ("audio,text\na.wav,yes, please", "t:2: has 3 field"),
        ('audio,text\na.wav,"yes\na.wav,no', "t:2: cannot be read as a table"),
        ("audio,text\na.wav,yes\nb.wav,no", r"t:3: 1 audio file\(s\) do not exist: b.wav"),
        ("audio,text\na.wav,yes\na.wav,no", "t:3: the id 'a' is on line 2 too"),
        ("audio,text,end\na.wav,yes,soon", "t:2: 'soon' is not a time"),
    ],
)
def test_mistakes_in_a_table_are_named(tmp_path, record, text, message):
    record(tmp_path / "a.wav")
    (tmp_path / "t").write_text(text)
    with pytest.raises(UserError, match=message):
        read_spreadsheet(tmp_path / "t")


@settings(max_examples=200)
@given(st.sampled_from(",;\t"), st.lists(st.sampled_from([*',,;\t\n" ./1:', "a.wav", "é"]), max_size=16))
def test_fuzzed_tables(tmp_path, delimiter, pieces):
    (tmp_path / "a.wav").touch()
    (tmp_path / "t").write_text(delimiter.join(["audio", "text", "start", "id"]) + "\n" + "".join(pieces))
    with contextlib.suppress(UserError):
        assert all(len(utterance.id.split()) == 1 for utterance in read_spreadsheet(tmp_path / "t")[0])


@pytest.mark.parametrize("first, second", [("1", "2"), ("0", "1"), ("A", "b"), ("left", "right"), ("1.0", "2.0")])
def test_a_tables_channels(cli, tmp_path, record, speech, first, second):
    record(tmp_path / "a.wav", np.stack([speech, -speech], 1))
    (tmp_path / "t").write_text(f"audio,text,Channel\na.wav,yes,{first}\na.wav,no,{second}\n")
    cli("prepare", "table", tmp_path / "t", tmp_path / "o")
    left, right = (read_utterance(utterance).samples for utterance in read_data_dir(tmp_path / "o").utterances)
    assert (left == speech).all() and (right == -speech).all()
