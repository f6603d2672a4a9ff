"""TextGrids as a corpus. praatio writes them."""

import re

import numpy as np
import pytest
from praatio import textgrid

from dbnasr.audio.files import read_utterance
from dbnasr.data.datadir import read_data_dir
from dbnasr.io.textgrid import parse_textgrid
from dbnasr.support.errors import UserError

TALK = {"Ann Lee": [(0.5, 1.25, 'a "café"\nplease'), (3, 3.5, "item [2] = 7 !")], "bob": [(1, 2, "no")]}


def save(path, tiers, form="long_textgrid", start=0):
    grid = textgrid.Textgrid(start, start + 4)
    grid.addTier(textgrid.PointTier("bell", [(start + 1, "ding")], start, start + 4))
    for name, intervals in tiers.items():
        shifted = [(first + start, last + start, text) for first, last, text in intervals]
        grid.addTier(textgrid.IntervalTier(name, shifted, start, start + 4))
    grid.save(str(path), form, includeBlankSpaces=True)
    return path


@pytest.fixture
def grid(tmp_path, record):
    """The place for the TextGrid of a recording of four seconds."""
    return record(tmp_path / "in/cy/talk.wav", np.ones(32000, np.int16)).with_suffix(".TextGrid")


@pytest.fixture
def prepare(cli, tmp_path):
    def run(*flags):
        cli("prepare", "pairs", tmp_path / "in", tmp_path / "o", *flags)
        data = read_data_dir(tmp_path / "o")
        return [(u.speaker, u.start, u.end, " ".join(data.transcripts[u.id])) for u in data.utterances]

    return run


@pytest.mark.parametrize("form, start", [("long_textgrid", 0), ("short_textgrid", 60), ("long_textgrid", -1.5)])
def test_each_tier_is_a_speaker(grid, prepare, saved, form, start):
    grid.write_bytes(saved(save(grid, TALK | {"notes": [(0, 1, "cough")]}, form, start).read_text()))
    assert prepare() == [
        ("Ann_Lee", 0.5, 1.25, 'a "café" please'),
        ("Ann_Lee", 3, 3.5, "item [2] = 7 !"),
        ("bob", 1, 2, "no"),
    ]


def test_tiers_and_speakers_can_be_chosen(cli, grid, prepare):
    save(grid, TALK).with_suffix(".txt").write_text("other words")
    assert prepare() == [("cy", 0, None, "other words")]
    assert prepare("--tier", "bob") == [("bob", 1, 2, "no")]
    assert "Did you mean 'bob'" in cli("prepare", "pairs", grid.parent, "o", "--tier", "bop", fails=True).stderr
    grid.with_suffix(".txt").unlink()
    assert {speaker for speaker, *_ in prepare("--speaker-pattern", "(ta)lk")} == {"ta-Ann_Lee", "ta-bob"}


def test_an_alignment_gives_its_words(grid, prepare):
    words, phones = [(0, 0.5, "sil"), (0.5, 1, "oh"), (1.25, 2, "no"), (3, 3.9, "yes")], [(0.5, 1, "OW")]
    save(grid, {"words": words, "phones": phones, "state.states": phones, "accent": phones})
    assert prepare() == [("cy", 0, None, "oh no yes")]
    save(grid, {"ann - words": words, "ann - phones": phones, "bob - words": words, "bob": [(1, 2, "Oh, no")]})
    assert prepare() == [("ann", 0.3, 2.2, "oh no"), ("ann", 2.8, 4, "yes"), ("bob", 1, 2, "Oh, no")]


def test_two_speakers_in_stereo_have_a_channel_each(grid, prepare, record, tmp_path):
    record(save(grid, TALK).with_suffix(".wav"), np.full((32000, 2), [1, 2], np.int16))
    prepare()
    assert [read_utterance(u).samples[0] for u in read_data_dir(tmp_path / "o").utterances] == [1, 1, 2]


def test_praats_exponents_and_comments(grid):
    text = save(grid, TALK).read_text().replace("0.5 ", '5e-05 ! 3 "x"')
    assert parse_textgrid(text, grid).tiers[0].intervals[0][:2] == (5e-05, 1.25)


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_a_file_that_is_cut_anywhere_is_refused(grid, form):
    text = save(grid, TALK, form).read_text().rstrip()
    for length in range(len(text)):
        with pytest.raises(UserError):
            parse_textgrid(text[:length], grid)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("size = 3 ", "size = 2 ", r"TextGrid:\d+: has "),
        ("xmax = 2 ", "xmax = 0.2 ", r"TextGrid:\d+: 'no' runs from 1 to 0.2 s"),
        ("xmax = 2 ", "xmax = 20 ", "ends at 20 s, in a recording of 4.00 s"),
        ('File type = "ooTextFile"', "ooBinaryFile\0", "binary form"),
        ('"TextGrid"', '"Pitch 1"', "is not a TextGrid"),
    ],
)
def test_mistakes_are_named(cli, grid, old, new, message):
    grid.write_text(save(grid, TALK).read_text().replace(old, new, 1))
    assert re.search(message, cli("prepare", "pairs", grid.parent, grid.parent / "o", fails=True).stderr)
