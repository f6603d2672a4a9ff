import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.io.ctm import TimedWord, read_ctm, write_ctm
from dbnasr.support.errors import UserError


def test_an_empty_hypothesis_survives_as_the_null_word(tmp_path):
    words = {"b": [TimedWord("007", 0.25, 0.5, 0.75), TimedWord("no", 0.75, 0.125, 1.0)], "a": []}
    write_ctm(tmp_path / "x.ctm", words)
    assert (tmp_path / "x.ctm").read_text().splitlines()[:2] == [
        "a 1 0.000 0.000 @ 0.0000",
        "b 1 0.250 0.500 007 0.7500",
    ]
    assert read_ctm(tmp_path / "x.ctm") == words


def test_words_come_in_order_of_time(tmp_path):
    (tmp_path / "x.ctm").write_text(";; comment\nu A 2 1 late NA lex spk\nu A 0 1 early\n")
    assert read_ctm(tmp_path / "x.ctm") == {"u": [TimedWord("early", 0, 1), TimedWord("late", 2, 1)]}


def test_a_duration_that_was_rounded_below_zero(tmp_path):
    (tmp_path / "x.ctm").write_text("u A 2 -0.01 and\nu A 1.99 1 so\n")
    assert read_ctm(tmp_path / "x.ctm") == {"u": [TimedWord("and", 1.99, 0), TimedWord("so", 1.99, 1)]}


@pytest.mark.parametrize(
    "line", ["u 1 0 1", "u 1 0 -1 a", "u 1 nan 1 a", "u 1 0 1 a b", "u 2 0 1 a", "u 1 * * <ALT_BEGIN>"]
)
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "x.ctm").write_text(f"u 1 0 1 a\n{line}\n")
    with pytest.raises(UserError, match=r"x\.ctm:2: "):
        read_ctm(tmp_path / "x.ctm")


@given(st.lists(st.lists(st.sampled_from(["u", "1", "0.5", "-1", "inf", "1e999", "@", "NA", "*", "é"]), max_size=9)))
def test_fuzz(tmp_path, lines):
    (tmp_path / "x.ctm").write_text("\n".join(map(" ".join, lines)))
    with contextlib.suppress(UserError):
        assert all(word.duration >= 0 for words in read_ctm(tmp_path / "x.ctm").values() for word in words)
