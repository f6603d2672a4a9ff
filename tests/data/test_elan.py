"""ELAN's own files beside their recordings."""

import contextlib
import logging
import random

import numpy as np
import pytest

from dbnasr.data.importers.folders import read_pairs
from dbnasr.data.importers.layouts import open_corpus
from dbnasr.support.errors import UserError

# Each slot is named after its milliseconds. The slot `free` has no time.
SLOTS = (500, 2250, 3000, 4000)
TWO_SPEAKERS = [("Ann", 0.5, 2.25, "uno & café"), ("Bob", 3, 4, "dos")]


def tier(name, *annotations, **attributes):
    """An annotation is (id, start, end, text), or (id, its parent's id, text)."""
    xml = f'<TIER TIER_ID="{name}" ' + " ".join(f'{key.upper()}="{value}"' for key, value in attributes.items()) + ">"
    for identifier, *place, text in annotations:
        if len(place) == 2:
            tag, link = "ALIGNABLE_ANNOTATION", f'TIME_SLOT_REF1="{place[0]}" TIME_SLOT_REF2="{place[1]}"'
        else:
            tag, link = "REF_ANNOTATION", f'ANNOTATION_REF="{place[0]}"'
        value = f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>"
        xml += f'\n<ANNOTATION><{tag} ANNOTATION_ID="{identifier}" {link}>{value}</{tag}></ANNOTATION>'
    return xml + "</TIER>\n"


def eaf(*tiers, media=""):
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="{time}" TIME_VALUE="{time}"/>' for time in SLOTS)
    head = f'<HEADER>{media}</HEADER>\n<TIME_ORDER>{slots}<TIME_SLOT TIME_SLOT_ID="free"/></TIME_ORDER>\n'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT>{head}{"".join(tiers)}</ANNOTATION_DOCUMENT>'


@pytest.fixture
def read(tmp_path, record):
    recording = record(tmp_path / "cy/talk.wav", np.ones((48000, 2), np.int16))

    def run(content, tiers=()):
        recording.with_suffix(".eaf").write_bytes(content if isinstance(content, bytes) else content.encode())
        utterances, words = read_pairs(tmp_path, tiers=tiers)
        assert not any(utterance.channel for utterance in utterances)
        return sorted((u.speaker, u.start, u.end, " ".join(words[u.id])) for u in utterances)

    return run


FIRST = ("a", 500, 2250, "uno &amp; café")
SECOND = ("b", 3000, 4000, "dos")
TEMPLATES = {
    "tiers named after speakers": [tier("Ann", FIRST), tier("Bob", SECOND), tier("default")],
    "participants": [tier("A", FIRST, participant="Ann"), tier("B", SECOND, participant="Bob")],
    "a translation of some utterances": [
        tier("Ann", FIRST),
        tier("English", ("c", "a", "one"), parent_ref="Ann"),
        tier("Bob", SECOND),
    ],
    "toolbox": [
        tier("ref@Ann", ("a", 500, 2250, "talk.001")),
        tier("tx@Ann", ("c", "a", "uno &amp; café"), parent_ref="ref@Ann"),
        tier("ft@Ann", ("d", "c", "one"), parent_ref="tx@Ann"),
        tier("tx@Bob", SECOND),
    ],
    "words below empty segments": [
        tier("A", ("a", 500, 2250, ""), participant="Ann"),
        tier("Spanish", ("c", "a", "uno &amp;"), ("d", "a", "café"), parent_ref="A"),
        tier("Bob", SECOND),
    ],
    "a boundary with no time": [
        tier("Ann", ("a", 500, "free", "uno &amp;"), ("c", "free", 2250, "café")),
        tier("Bob", SECOND),
    ],
}


@pytest.mark.parametrize("name", TEMPLATES)
def test_each_speakers_words_become_segments(read, name):
    assert read(eaf(*TEMPLATES[name])) == TWO_SPEAKERS


def test_a_file_as_people_save_it(read, saved):
    assert read(saved(eaf(*TEMPLATES["toolbox"]))) == TWO_SPEAKERS


def test_a_translation_is_named_and_can_be_chosen(read, caplog):
    caplog.set_level(logging.INFO, "dbnasr")
    text = eaf(tier("Spanish", FIRST, participant="Ann"), tier("English", ("c", "a", "one"), parent_ref="Spanish"))
    assert read(text) == TWO_SPEAKERS[:1]
    assert "Left out: English" in caplog.text
    assert read(text, tiers=["English"]) == [("Ann", 0.5, 2.25, "one")]


def test_the_offset_of_a_synchronised_recording(read):
    video = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///x/talk.mp4" MIME_TYPE="video/mp4" TIME_ORIGIN="70"/>'
    audio = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///x/talk.wav" MIME_TYPE="audio/x-wav" TIME_ORIGIN="1500"/>'
    assert read(eaf(tier("Bob", SECOND), media=video + audio)) == [("Bob", 4.5, 5.5, "dos")]


@pytest.mark.parametrize(
    "text, problem",
    [
        (eaf(tier("Ann", FIRST))[:-30], "talk.eaf:.*not whole XML"),
        ("<html/>", "not one of ELAN's"),
        (eaf(tier("Ann", ("a", "a", "uno"))), "missing or damaged"),
        (eaf(tier("Ann", ("a", 500, "free", "uno"))), "'uno' has no time"),
        (eaf(tier("Ann", FIRST, parent_ref="gone")), "missing or damaged"),
    ],
    ids=["cut", "html", "circular", "untimed", "orphan"],
)
def test_a_damaged_file_is_refused(read, text, problem):
    with pytest.raises(UserError, match=problem):
        read(text)


def test_files_that_lack_a_piece_are_read_or_refused(read):
    rng = random.Random(0)
    fields = eaf(*TEMPLATES["toolbox"]).split('"')
    for _ in range(100):
        damaged = list(fields)
        damaged[rng.randrange(1, len(fields), 2)] = rng.choice(fields[1::2])
        with contextlib.suppress(UserError):
            assert all(start < end for _, start, end, _ in read('"'.join(damaged)))


@pytest.mark.parametrize("extension", [".trs", ".cha", ".docx"])
def test_a_form_that_is_not_read_gets_the_remedy_at_once(tmp_path, record, extension):
    record(tmp_path / "corpus/talk.wav").with_suffix(extension).write_bytes(b"PK\0\3")
    with pytest.raises(UserError, match=rf"\{extension}, export them as a TextGrid"):
        read_pairs(tmp_path / "corpus")
    with pytest.raises(UserError, match="export them as a TextGrid"):
        open_corpus([tmp_path / "corpus"], tmp_path / "work")
    with pytest.raises(UserError, match="Export it as a TextGrid"):
        read_pairs(tmp_path / "corpus", extension=extension)
