"""Tables and manifests as other toolkits write them."""

import gzip
import json

import numpy as np
import pytest

from dbnasr.data.importers.spreadsheet import read_spreadsheet
from dbnasr.support.errors import UserError

SEGMENTS = [("ann", 1.0, 3.0, "one two"), ("bob", 4.0, 5.5, "three")]


@pytest.fixture
def read(tmp_path, record):
    """Read a table beside `talk.wav`, which lasts six seconds at 8 kHz."""
    record(tmp_path / "talk.wav", np.ones(48000, np.int16))

    def run(text, name="table", pattern=None):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        utterances, words = read_spreadsheet(tmp_path / name, speaker_pattern=pattern)
        return [(u.speaker, u.start, u.end, " ".join(words[u.id])) for u in utterances]

    return run


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "header, first, second",
    [
        ("audio,speaker,start,duration,text", "1,2", "4.0,1.5"),
        ("audio_filepath,speaker_id,offset,duration,text", "1,2", "4.0,1.5"),
        ("wav,spk,segment-begin,segment-end,text", "1,3", "4,5.5"),
        ("file,Participant,onset,offset,text", "1,3", "4,5.5"),
        ("path,client_id,Start (ms),End (ms),sentence", "1000,3000", "4000,5500"),
        ("path,talker,start_sample,end_sample,text", "8000,24000", "32000,44000"),
        ("path,spkr,end_time,dur,text", "0:03,2", "5.5,1.5"),
        ("wav,spk_id,duration,start,stop,wrd", "2.0,8000,24000", "1.5,32000,44000"),
        ("wav,spk_id,duration,start,end,wrd", "2.0,1000,3000", "1.5,4000,5500"),
    ],
)
def test_the_usual_names_of_times_and_speakers(read, header, first, second):
    assert read(f"{header}\ntalk.wav,ann,{first},one two\ntalk.wav,bob,{second},three\n") == SEGMENTS


def test_nemos_lines_lists_and_gzip(read, saved):
    records = [
        {"audio_filepath": "talk.wav", "offset": start, "duration": end - start, "text": text, "speaker": speaker}
        for speaker, start, end, text in SEGMENTS
    ]
    assert read(saved(json_lines(*records))) == SEGMENTS
    assert read(gzip.compress(json_lines(*records).encode())) == SEGMENTS
    assert read(json.dumps(records, indent=2)) == SEGMENTS


@pytest.mark.parametrize("duration, end", [(5.98, None), (2.0, 2.0)])
def test_nemo_reads_a_file_up_to_its_duration(read, duration, end):
    record = {"audio_filepath": "talk.wav", "duration": duration, "text": "one"}
    assert read(json_lines(record)) == [("talk", 0, end, "one")]


def test_speechbrains_mapping(read):
    manifest = {
        speaker: {
            "wav": {"file": "{data_root}/talk.wav", "start": int(8000 * start), "stop": int(8000 * end)},
            "spk_id": speaker,
            "words": text,
        }
        for speaker, start, end, text in SEGMENTS
    }
    assert read(json.dumps(manifest, indent=2)) == SEGMENTS


def test_lhotses_cuts_and_supervisions(read, tmp_path):
    recording = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "talk.wav"}]}
    supervisions = [
        {"id": name, "recording_id": "r", "start": start, "duration": end - start, "channel": 1}
        | {"text": text, "speaker": name}
        for name, start, end, text in SEGMENTS
    ]
    (tmp_path / "x_recordings.jsonl").write_text(json_lines(recording))
    assert read(json_lines(*supervisions), "x_supervisions.jsonl") == SEGMENTS
    assert [u.channel for u in read_spreadsheet(tmp_path / "x_supervisions.jsonl")[0]] == [2, 2]
    inside_cut = [each | {"start": each["start"] - 0.5} for each in supervisions]
    cut = {"id": "c", "start": 0.5, "duration": 5.5, "supervisions": inside_cut, "recording": recording}
    assert read(json_lines(cut)) == SEGMENTS


def test_ljspeech_and_common_voice_have_folders_of_audio(read, record, tmp_path):
    for name in ["wavs/a.1.wav", "wavs/b.wav", "clips/c.wav"]:
        record(tmp_path / name)
    assert read('a.1|1 2|one two\nb|"so|"so\n') == [("a.1", 0, None, "one two"), ("b", 0, None, '"so')]
    assert read("client_id\tpath\tsentence_id\tsentence\tsegment\nann\tc.wav\t7f\tno\t\n") == [("ann", 0, None, "no")]


@pytest.mark.parametrize(
    "text, message",
    [
        ("audio,text,from,to\ntalk.wav,one,1,2", "'from' may hold the times"),
        ("audio,text,start,endFrame\ntalk.wav,one,1,200", "'endFrame' may hold the times"),
        ("audio,text,subject no\ntalk.wav,one,7", "'subject no' may name the speakers"),
        ("audio,text,start,end\ntalk.wav,one,1000,3000", "ends at 3000, in a recording of 6.00 s"),
        ("audio,text,start,duration\ntalk.wav,one,,1\ntalk.wav,two,2,1", "table:2: .* no start"),
        ("audio,text,start\ntalk.wav,one,1\ntalk.wav,two,2", "table:2: the segment has no end"),
        ("id,audio,text,time\na,talk.wav,one,1\nb,talk.wav,two,2", "'time' may hold the times"),
        ("wav,wav_opts,wrd\ntalk.wav,start:100 stop:900,one", "'wav_opts' may hold the times"),
        ("talk|ann|one two", "may be a speaker"),
        ("talk|0|one\nb|0|two", "may be a speaker"),
        ("talk|one two|0", "may be a speaker"),
        ('{"audio": "talk.wav", "text": "a"}\n{"audio": "talk.wav"', "table:2: is not valid JSON"),
        ('{"audio": "talk.wav", "text": "a"}\n{"audio": "talk.wav", "text": null}', "table:2: .* has no text"),
        ('{"audio": "talk.wav", "words": [{"word": "a", "start": 1}]}', "has no keys for"),
        ('{"id": "c", "supervisions": [{}]}', "table:1: is not a manifest as lhotse writes it"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)


def test_unused_columns_like_times_or_speakers_are_named(read, caplog):
    assert read("audio,text,speaker_age,timestamp,gender\ntalk.wav,one,31,2024-01-01,f") == [("talk", 0, None, "one")]
    assert caplog.text.rstrip().endswith("are not used: speaker_age, timestamp")


@pytest.mark.parametrize("pattern", ["_(.+)_", r"my_clips/\d_([a-z]+)", "^u-([a-z]+)"])
def test_a_pattern_finds_the_speakers_in_paths_or_ids(read, record, tmp_path, pattern):
    rows = [f"u-{name},{record(tmp_path / f'my_clips/1_{name}_0.wav')},one,x\n" for name in ("ann", "bob")]
    table = "id,audio,text,speaker\n" + "".join(rows)
    assert [speaker for speaker, *_ in read(table, pattern=pattern)] == ["ann", "bob"]
    with pytest.raises(UserError, match=r"finds no speaker in '1_bob_0\.wav'"):
        read(table, pattern="(ann)")
