import contextlib
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnasr.audio.files import audio_fingerprint, read_utterance
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import read_data_dir, write_data_dir
from dbnasr.data.problems import find_problems
from dbnasr.io.kaldi_text import read_transcripts, write_transcripts
from dbnasr.support.errors import UserError


def test_lists_as_people_save_them(tmp_path, record, saved):
    audio = record(tmp_path / "my café.wav")
    files = {
        "wav.scp": "ré\tmy café.wav\n",
        "segments": "zé ré 0.5 -1\na ré 0 0.25\n",
        "text": "zé café  007\na\n",
        "utt2spk": "a rené\nzé\trené\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(saved(text))
    data = read_data_dir(tmp_path)
    assert data.utterances == [
        Utterance("a", "rené", audio, recording="ré", end=0.25),
        Utterance("zé", "rené", audio, recording="ré", start=0.5),
    ]
    assert data.transcripts == {"zé": ("café", "007"), "a": ()}
    write_data_dir(tmp_path / "copy", data.utterances, data.transcripts)
    copy = read_data_dir(tmp_path / "copy")
    assert (copy.utterances, copy.transcripts) == (data.utterances, data.transcripts)


def test_a_path_is_relative_to_the_directory_or_else_to_the_working_one(tmp_path, record, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [record(tmp_path / "data/a.wav"), record(tmp_path / "b.wav"), record(tmp_path / "a.wav")]
    (tmp_path / "data/wav.scp").write_text('a a.wav\nb "b.wav"\nc sox x.wav -t wav - |\n')
    data = read_data_dir("data")
    assert [utterance.path for utterance in data.utterances] == [*paths[:2], None]
    assert data.utterances[2].command == "sox x.wav -t wav -"
    with pytest.raises(UserError, match="has no file 'text'"):
        data.transcripts  # noqa: B018


def test_a_directory_may_have_no_audio(tmp_path):
    write_transcripts(tmp_path / "text", {"b": ["x"], "a": []})
    assert read_data_dir(tmp_path).speakers == {"a": "a", "b": "b"}
    assert read_transcripts(tmp_path / "text").lines == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("wav.scp", "a x.wav\nb y.wav\na z.wav", r"wav.scp:3: 1 line\(s\) repeat an id: 'a' \(lines 1 and 3\)"),
        ("wav.scp", "a\n", "wav.scp:1: 'a' has no audio file"),
        ("wav.scp", "", "lists no utterances"),
        ("segments", "u ann_no 0,5 1,5", "segments:1: 'u' is not followed by a recording and two times"),
        ("segments", "u ann_no 2 1", "segments:1: 'u' runs from 2 to 1 s"),
        ("segments", "u ann_no nan 1", "segments:1: 'u' runs from nan"),
        ("segments", "u nobody 0 1", "'nobody' is not in wav.scp"),
        ("utt2spk", "ann_no ann", r"11 utterance\(s\) have no speaker"),
        ("origin.json", '{"format": "dbnasr-data", "version": 2}', "version 2 of dbnasr-data"),
        ("origin.json", '{"format": "dbn', "is damaged"),
    ],
)
def test_mistakes_are_named(data, name, text, message):
    (data / name).write_text(text)
    with pytest.raises(UserError, match=message):
        read_data_dir(data)


def test_the_users_own_directory_is_not_replaced(data):
    before = (data / "text").read_text()
    with pytest.raises(UserError, match="no record of writing it"):
        write_data_dir(data, [Utterance("a", "a")], {"a": ["x"]})
    assert (data / "text").read_text() == before


def test_audio_inside_a_directory_moves_with_it_and_stale_lists_go(tmp_path, record):
    audio = record(tmp_path / "old/a.wav")
    write_data_dir(tmp_path / "old", [Utterance("a", "s", audio, recording="r", end=0.5)], {"a": ["x"]})
    write_data_dir(tmp_path / "old", [Utterance("a", "s", audio)])
    moved = read_data_dir(shutil.move(tmp_path / "old", tmp_path / "new"))
    assert moved.utterances == [Utterance("a", "s", tmp_path / "new/a.wav")] and not moved.has_text


def test_every_problem_is_listed_at_once(data, record, speech):
    clean = find_problems(data)
    assert clean.errors == clean.warnings == [] and sum(clean.seconds.values()) == pytest.approx(10.8)
    for path in [*data.glob("ann*"), *data.glob("bob n*"), data / "bob on.wav"]:
        path.unlink()
    (data / "bob 007.wav").write_bytes(b"")
    record(data / "cy no.wav", speech * 0)
    record(data / "cy on.wav", rate=16000)
    (data / "text").write_text((data / "text").read_text().replace("cy_no no", "cy_on again\nghost"))
    found = find_problems(data)
    errors, warnings = ("\n".join(map(str, problems)) for problems in (found.errors, found.warnings))
    for expected in ["repeat an id: 'cy_on'", "no transcript: cy_no", "007.wav: is empty", "2 more of that kind, 7 in"]:
        assert expected in errors
    for expected in ["no audio: ghost", "no words: ghost", "digital silence: cy_no", "1 at 16000 Hz (such as cy_on)"]:
        assert expected in warnings


FIELDS = st.sampled_from(["a", "b", "0", "1.5", "-1", "1e308", "inf", "|", '"', "~", "é", "/", "\n", "\n", "x" * 300])


@settings(max_examples=150)
@given(st.dictionaries(st.sampled_from(["segments", "text", "utt2spk", "wav.scp"]), st.lists(FIELDS, max_size=9)))
def test_fuzzed_lists(tmp_path, record, files):
    shutil.rmtree(tmp_path / "d", ignore_errors=True)
    record(tmp_path / "d/b")
    for name, fields in ({"wav.scp": ["a", "b"]} | files).items():
        (tmp_path / "d" / name).write_text(" ".join(fields))
    found = find_problems(tmp_path / "d", AudioOptions())
    with contextlib.suppress(UserError):
        assert read_data_dir(tmp_path / "d").utterances == found.data.utterances


def test_segments_name_a_channel_and_wav_scp_a_place_in_an_archive(tmp_path, record, speech):
    mono, stereo = record(tmp_path / "m.wav", speech // 2), record(tmp_path / "s.wav", np.stack([speech, -speech], 1))
    (tmp_path / "wav.ark").write_bytes(b"s " + stereo.read_bytes() + b"m " + mono.read_bytes())
    (tmp_path / "wav.scp").write_text(f"s wav.ark:2\nm wav.ark:{stereo.stat().st_size + 4}\nx wav.ark:3\n")
    (tmp_path / "segments").write_text("a s 0.1 -1 0\nb s 0.1 -1 1\nc s 0.1 -1 B\nd m 0.1 -1\ne x 0 1\n")
    write_data_dir(tmp_path / "copy", read_data_dir(tmp_path).utterances)
    *good, bad = read_data_dir(tmp_path / "copy").utterances
    for utterance, expected in zip(good, [speech, -speech, -speech, speech // 2], strict=True):
        np.testing.assert_array_equal(read_utterance(utterance).samples, expected[800:])
    assert len({audio_fingerprint(utterance) for utterance in good}) == 3
    with pytest.raises(UserError, match=r"wav\.ark: has no WAV file at byte 3"):
        read_utterance(bad)
    (tmp_path / "segments").write_text("a s 0 1 left side\n")
    with pytest.raises(UserError, match="segments:1: 'a' has 'left side' after its times"):
        read_data_dir(tmp_path)
