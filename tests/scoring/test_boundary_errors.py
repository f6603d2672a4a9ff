"""`score --boundaries`, against errors that are put in on purpose."""

import json

import numpy as np
import pytest
import soundfile

from dbnasr.data.annotations import match_names
from dbnasr.io.ctm import TimedWord, write_ctm
from dbnasr.io.mlf import write_mlf
from dbnasr.io.textgrid import write_textgrid
from dbnasr.scoring import boundaries
from dbnasr.scoring.manners import manners_of

NAMES = ["sil", "s", "iy", "sp", "m", "aa", "sil"]
TIMES = np.array([0, 0.2, 0.3, 0.5, 0.7, 0.8, 1.0, 1.2])
ERRORS = np.array([0, 10, -15, 22, 40, 60, 5, 0])  # ms, of each of the times
FORMS = ["TextGrid", "ctm", "mlf", "phn"]


def labels(names, times):
    return list(map(TimedWord, names, times, np.diff(times)))


def write(folder, form, recordings):
    folder.mkdir(exist_ok=True)
    if form in ("ctm", "mlf"):
        (write_ctm if form == "ctm" else write_mlf)(folder / f"all.{form}", recordings)
        return folder / f"all.{form}"
    for name, phones in recordings.items():
        if form == "TextGrid":
            tiers = {"words": [TimedWord("seem", 0.1, 1)], "phones": phones}
            write_textgrid(folder / f"{name}.TextGrid", tiers, phones[-1].end)
        else:
            lines = [f"{round(16000 * item.start)} {round(16000 * item.end)} {item.word}\n" for item in phones]
            (folder / f"{name}.phn").write_text("".join(lines))
    return folder


@pytest.fixture
def score(cli, tmp_path):
    def run(references, alignments, *flags, forms=("ctm", "TextGrid")):
        sides = write(tmp_path / "ref", forms[0], references), write(tmp_path / "hyp", forms[1], alignments)
        return json.loads(cli("score", *sides, "--boundaries", "--json", *flags).stdout)

    return run


@pytest.mark.parametrize("forms", list(zip(FORMS, np.roll(FORMS, 1), strict=True)))
def test_the_figures_are_those_of_the_errors_in_any_form(score, forms):
    references = {"a": labels(NAMES, TIMES), "b": labels(NAMES, TIMES)}
    record = score(references, {"ann-a": labels(NAMES, TIMES + ERRORS / 1000)}, forms=forms)
    assert (record["boundaries"], record["unpaired"], record["missing"]) == (6, 0, ["b"])
    assert list(record["within_ms"].values()) == pytest.approx(100 * np.array([2, 3, 4, 5]) / 6)
    assert (record["mean_error_ms"], record["offset_ms"]) == pytest.approx((152 / 6, 16))
    assert {kind: summary["offset_ms"] for kind, summary in record["kinds"].items()} == {
        "pause-fricative": 10,
        "fricative-vowel": -15,
        "vowel-pause": 13.5,
        "pause-nasal": 40,
        "nasal-vowel": 60,
    }


def test_labels_that_differ_are_paired_and_those_that_are_lacking_are_counted(score):
    aligned = labels(["S", "IH1", "AA0"], [0.21, 0.31, 0.81, 1.01])
    record = score({"a": labels(NAMES, TIMES)}, {"a": aligned})
    assert (record["boundaries"], record["unpaired"], record["offset_ms"]) == (5, 1, 10)


def test_a_closure_is_part_of_its_stop_unless_both_sides_have_closures(score, tmp_path):
    timit = labels(["h#", "kcl", "k", "ae", "epi", "tcl", "h#"], TIMES)
    record = score({"a": timit}, {"a": labels(["k", "ae", "t"], TIMES[[1, 3, 5, 6]])}, forms=("phn", "ctm"))
    assert (record["boundaries"], record["unpaired"], record["mean_error_ms"]) == (4, 0, 0)
    soundfile.write(tmp_path / "ref/a.wav", np.zeros(800), 8000)  # Its sample numbers now mean twice the time.
    record = score({"a": timit}, {"a": labels([label.word for label in timit], 2 * TIMES)}, forms=("phn", "ctm"))
    assert (record["boundaries"], record["mean_error_ms"]) == (6, 0)


def test_a_ctm_of_words_is_compared_with_the_words(score):
    record = score({"a": [TimedWord("seem", 0.12, 0.98)]}, {"a": labels(NAMES, TIMES)})
    assert (record["boundaries"], record["mean_error_ms"]) == (2, 10)


def test_speakers_who_overlap_are_compared_one_by_one(cli, tmp_path):
    for name, delay in ("ref", 0), ("hyp", 0.02):
        tiers = {"ann - phones": labels(NAMES, TIMES + delay), "bob - phones": labels(NAMES, TIMES + 0.01)}
        write_textgrid(tmp_path / f"{name}.TextGrid", tiers, 2)
    text = cli("score", tmp_path / "ref.TextGrid", tmp_path / "hyp.TextGrid", "--boundaries").stdout
    assert text.startswith("12 boundaries of phones in 1 recording(s): 50.0% within 10 ms, 100.0% within 20 ms")


@pytest.mark.parametrize("seed", range(4))
def test_a_long_recording_with_lost_labels_is_paired_in_parts(seed, monkeypatch):
    monkeypatch.setattr(boundaries, "MAX_PAIRED", 20)
    random = np.random.default_rng(seed)
    expected = labels(random.choice(list("abc"), 200), np.cumsum(random.uniform(0.05, 0.2, 201)))
    moved = [label._replace(start=label.start + 0.01) if random.random() < 0.9 else None for label in expected]
    assert boundaries.pair_labels(expected, [label for label in moved if label]) == moved


def test_names_match_by_their_ends_only_where_that_is_sure():
    names = ["sa1", "sa2", "dr1-ann-sx3", "cat-si4", "take1"]
    others = ["ann-sa1", "ann-sa2", "bob-sa2", "ann_SX3", "dan-si4", "retake1"]
    assert match_names(names, others) == {"sa1": "ann-sa1", "dr1-ann-sx3": "ann_SX3"}


def test_a_letter_is_read_by_its_phone_set():
    assert manners_of(["Y", "IY1", "SH"]) == {"Y": "approximant", "IY1": "vowel", "SH": "fricative"}
    expected = {"y": "vowel", "ã": "vowel", "t͡ʃʰ": "stop", "ⁿd": "stop", "ç": "fricative", "!": "other"}
    assert manners_of(expected) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.phn", "0 100 s\n200 150 iy\n", "a.phn:2: '200 150 iy' is not a label"),
        ("a.txt", "a one two\n", "has no times"),
        ("a.mlf", '#!MLF!#\n"*/a.lab"\ns\n.\n', "has no labels with times"),
        ("a.ctm", "b 1 0 1 s\nc 1 0 1 s\n", "has none of the reference's recordings"),
    ],
)
def test_files_that_cannot_be_scored_are_refused(cli, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    reference = write(tmp_path / "ref", "ctm", {"a": labels(NAMES, TIMES)})
    assert message in cli("score", reference, tmp_path / name, "--boundaries", fails=True).stderr
