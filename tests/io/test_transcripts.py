import contextlib
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.io.ctm import TimedWord
from dbnasr.io.mlf import read_mlf
from dbnasr.io.transcripts import opened, read_words, timed_words_of, write_words
from dbnasr.scoring.score import score
from dbnasr.scoring.sides import open_references
from dbnasr.support.errors import UserError
from tests.io.mutations import mutations

AWKWARD = ["007", "no", ".", "'em", '"a"', "a\\b", "café", "///", "(uh)", "-1.5"]
TIMED = {"s.1": [TimedWord(word, place / 4, 0.25) for place, word in enumerate(AWKWARD)], "s.2": []}
MLF = '#!MLF!#\n"*/u.lab"\n0 10 w -1.5 1 -3\n10 30 n -2\n30 40 t -1 2\n///\nother\n.\n"/a/v.rec"\n5\n.\n'
TRN = ";; comment\n<s> a b </s> (u)\n(v -120)\n"
STM = ";; comment\nu1 1 ann 0.0 1.5 <o> a { b / @ }\nu1 1 bo 1.5 2 ignore_time_segment_in_scoring\n"


def read_timed_words(path):
    with opened(path) as (file, form):
        return timed_words_of(file, form)


@pytest.mark.parametrize("suffix", [".txt", ".trn", ".mlf", ".ctm"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_form_is_known_by_its_content(tmp_path, suffix, encoding):
    write_words(tmp_path / f"x{suffix}", TIMED)
    (tmp_path / "copy").write_text((tmp_path / f"x{suffix}").read_text(), encoding, newline="\r\n")
    assert {name: list(words) for name, words in read_words(tmp_path / "copy").items()} == {"s.1": AWKWARD, "s.2": []}
    assert (read_timed_words(tmp_path / "copy") == TIMED) == (suffix in (".mlf", ".ctm"))


@pytest.mark.parametrize("text", ["u a (noise)\nv b (noise)\n", "u 1 2 3 4\nv 5 6 7 8\n"])
def test_text_that_looks_like_another_form(tmp_path, text):
    (tmp_path / "text").write_text(text)
    assert read_words(tmp_path / "text") == {line[0]: tuple(line.split()[1:]) for line in text.splitlines()}


def test_mlf_levels(tmp_path):
    (tmp_path / "x").write_text(MLF)
    assert read_mlf(tmp_path / "x")["u"] == [TimedWord("1", 0, 3e-6), TimedWord("2", 3e-6, pytest.approx(1e-6))]
    assert [word.word for words in read_mlf(tmp_path / "x", 0).values() for word in words] == ["w", "n", "t", "5"]


def test_hvites_alignment(shared):
    aligned, said = (read_mlf(shared / f"reference/htk/an4/{name}.mlf") for name in ("aligned", "reference"))
    assert aligned["an406-fcaw-b"][1][:3] == ("RUBOUT", 0.28, pytest.approx(0.9))
    assert all([word.word for word in aligned[name][1:-1]] == [word.word for word in said[name]] for name in said)


def test_sphinx_trn(tmp_path):
    (tmp_path / "x").write_text(TRN)
    assert read_words(tmp_path / "x") == {"u": ("a", "b"), "v": ()}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x", MLF[:-2], ":9: .* may be cut"),
        ("x", MLF.replace("other\n.\n", ""), ":7: .* full stop"),
        ("x", MLF.replace("v.rec", "u.rec"), ":9: .* repeated"),
        ("x", '#!MLF!#\n"*" -> "labels"\n', "folder"),
        ("x", '#!MLF!#\n"*/a*.lab"\n.\n', "one utterance"),
        ("x.trn", "a (u)\nb\n", ":2: "),
        ("x.trn", "a (u)\nb (u)\n", "repeated"),
        ("x.trn", "{ a / b } (u)\n", "alternatives"),
    ],
)
def test_refusals(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(UserError, match=message):
        read_words(tmp_path / name)


@pytest.mark.parametrize(("name", "valid"), [("x.mlf", MLF), ("x.trn", TRN)], ids=["mlf", "trn"])
@given(data=st.data())
def test_fuzz(tmp_path, name, valid, data):
    (tmp_path / name).write_text(data.draw(mutations(valid)))
    with contextlib.suppress(UserError):
        assert all(word.word for words in read_timed_words(tmp_path / name).values() for word in words)


@pytest.mark.parametrize("valid", [STM, "a { b / (c) { @ / d } } (u1)\n"], ids=["stm", "trn"])
@given(data=st.data())
def test_fuzz_of_references(tmp_path, valid, data):
    (tmp_path / "r").write_text(data.draw(mutations(valid)))
    (tmp_path / "h").write_text("u1 1 0.1 0.2 a\n")
    with contextlib.suppress(UserError):
        references, read = open_references(tmp_path / "r")
        assert score(references.words, read(tmp_path / "h")).counts.words


def test_a_pipe_is_known_by_its_content_too():
    source, sink = os.pipe()
    os.write(sink, b"a b (s-1)\n")
    os.close(sink)
    assert read_words(f"/dev/fd/{source}") == {"s-1": ("a", "b")}
    os.close(source)


def test_an_mlf_gives_back_ids_that_look_like_patterns(tmp_path):
    ids = ["a*", "*", "what?", 'say"', '"->x', "ann/1", "bob/1", "a\\b", "a\\", "v1.2", ".x", "é'", "a\\101"]
    write_words(tmp_path / "x.mlf", {name: [TimedWord("one", 0.0, 0.5)] for name in ids})
    assert read_words(tmp_path / "x.mlf") == {name: ["one"] for name in ids}
