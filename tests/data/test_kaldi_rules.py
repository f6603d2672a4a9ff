"""The data directories that dbnasr writes keep the rules of Kaldi's `validate_data_dir.sh`."""

import random

import numpy as np
import pytest

from dbnasr.audio.files import read_utterance
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.ids import speaker_sorted_ids

SPEAKERS = ["s1", "s10", "ann", "ann-marie", "Zoë", "bo"]  # A plain prefix does not sort all of these.


def check_kaldis_rules(folder):
    tables = {}
    for name in "utt2spk", "spk2utt", "text", "wav.scp", "segments":
        if name != "segments" or (folder / name).exists():
            tables[name] = [line.split() for line in (folder / name).read_bytes().splitlines()]
    keys = {name: [row[0] for row in rows] for name, rows in tables.items()}
    assert all(names == sorted(set(names)) for names in keys.values())
    assert tables["utt2spk"] == [[name, speaker] for speaker, *names in tables["spk2utt"] for name in names]
    assert keys["utt2spk"] == keys["text"] == keys.get("segments", keys["wav.scp"])
    if "segments" in tables:
        assert all(float(end) > float(start) for _, _, start, end in tables["segments"])
        assert sorted({row[1] for row in tables["segments"]}) == keys["wav.scp"]


@pytest.fixture
def prepared(cli, record, tmp_path):
    for word in "yes", "no":
        for speaker in SPEAKERS:
            record(tmp_path / "in" / word / speaker / "take.wav")
    cli("prepare", "folders", tmp_path / "in", tmp_path / "prepared")
    return tmp_path / "prepared"


def test_folders_and_all_that_is_made_of_them(cli, prepared, tmp_path):
    cli("data", "split", prepared, "-o", tmp_path / "split", "--hold-out", 2)
    cli("data", "join", prepared, "-o", tmp_path / "joined")
    cli("add-noise", prepared, "-o", tmp_path / "noisy", "--noise", "white", "--snr", 10)
    cli("data", "combine", prepared, tmp_path / "noisy", "-o", tmp_path / "both", "--prefix")
    for name in "prepared", "split/train", "split/test", "joined", "noisy", "both":
        check_kaldis_rules(tmp_path / name)
    both = read_data_dir(tmp_path / "both")
    assert len(both.utterances) == 24
    assert all(f"{both.transcripts[each.id][0]}-{each.speaker}-take" in each.id for each in both.utterances)


def test_channels_and_open_ends(cli, record, speech, prepared, tmp_path):
    record(tmp_path / "Jo's call.wav", np.stack([speech, speech // 2], axis=1))
    rows = ["audio,text,speaker,channel,start,end", "Jo's call.wav,a,zed,1,0.1,", "Jo's call.wav,b,abe,2,0,0.5"]
    (tmp_path / "calls.csv").write_text("\n".join(rows))
    cli("prepare", "table", tmp_path / "calls.csv", tmp_path / "calls")
    cli("data", "combine", tmp_path / "calls", prepared, "-o", tmp_path / "both", "--prefix")
    check_kaldis_rules(tmp_path / "calls")
    check_kaldis_rules(tmp_path / "both")
    abe, zed = read_data_dir(tmp_path / "calls").utterances
    assert abe.recording == zed.recording
    assert np.array_equal(read_utterance(abe).samples, speech[:4000] // 2)
    assert np.array_equal(read_utterance(zed).samples, speech[800:])


def test_a_tables_own_ids_are_kept(cli, record, tmp_path):
    record(tmp_path / "a.wav")
    (tmp_path / "t.csv").write_text("id,audio,text,speaker\nu1,a.wav,yes,zed\nu2,a.wav,no,abe\n")
    cli("prepare", "table", tmp_path / "t.csv", tmp_path / "out")
    assert read_data_dir(tmp_path / "out").speakers == {"u1": "zed", "u2": "abe"}


def test_new_ids_sort_by_speaker_and_then_stay():
    draw = random.Random(0)

    def name():
        return "".join(draw.choices("aB1-_.+é", k=draw.randint(1, 3)))

    for _ in range(200):
        voices = [name() for _ in range(4)]
        speakers = {name(): draw.choice(voices) for _ in range(10)}
        renamed = {new: speakers[old] for old, new in speaker_sorted_ids(speakers).items()}
        assert [renamed[new] for new in sorted(renamed)] == sorted(speakers.values())
        assert speaker_sorted_ids(renamed) == {new: new for new in renamed}
