import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.data.importers.label_files import parse_words
from dbnasr.support.errors import UserError
from dbnasr.support.text import numbered_lines


def read(text, name="a.txt"):
    labels = parse_words(dict(numbered_lines(text)), Path(name))
    return " ".join(labels.words), labels.doubt


LABELS = {
    "empty label": "0.000000\t0.400000\tYES\n0.400000\t0.600000\t\n0.600000\t1.000000\tNO\n",
    "short times": "0.0 0.4 YES\n0.4 0.95 NO\n",
    "whole seconds": "0 1 YES\n1 2 NO\n",
    "mixed": "0 .5 YES\n5e-1 1 NO\n",
    "decimal commas": "0,000000\t0,400000\tYES\n0,600000\t1,000000\tNO\n",
    "arabic": "٠٫٠\t٠٫٤\tYES\n٠٫٦\t١٫٠\tNO\n",
    "frequencies": "0.1\t0.4\tYES\n\\\t-1.000000\t3400,5\n0.6\t0.6\tNO\n\\\t100.0\t200.0\n",
    "two tracks": "0.6\t1.0\tNO\n0.1\t0.4\tYES\n",
    "one line": "0.250000\t0.900000\tYES NO\n",
    "before zero": "-0.100000\t0.400000\tYES\n0.6\t1.0\tNO\n",
    "commas": 'start,end,label\n0,0.4,"YES"\n0.6,1.0,NO\n',
    "semicolons": "0,0;0,4;YES\n0,6;1,0;NO\n",
    "clock": "00:00:00.0 00:00:59.5 YES\n00:01:00.0 00:01:01.0 NO\n",
    "comment": "# take 2\n0.0 0.4 YES\n0.4 0.95 NO\n",
    "timit": "0 46797 YES NO\n",
    "htk": "0 0 !ENTER\n0 400000 YES\n400000 400000 sp\n400000 900000 NO\n",
    "htk starts": "0 YES\n4000000 NO\n",
    "htk scores": "0 400000 YES -71.25\n400000 900000 NO 3.500000\n",
    "htk scores alone": "YES -71.25\nNO -3.5\n",
    "htk levels": "0 200000 y -1.5 YES -9.0\n200000 400000 s -2.0\n400000 900000 n -7.0 NO\n",
    "htk alternatives": "0 400000 YES\n400000 900000 NO\n///\n0 900000 MAYBE\n",
    "xwaves": "separator ;\nnfields 1\n#\n 0.10 121 sil\n 0.40 121 YES\n 0.95 121 NO ; stressed\n",
}


@pytest.mark.parametrize("name", ["a.txt", "a.lab"])
@pytest.mark.parametrize("kind", LABELS)
def test_times_and_scores_never_become_words(kind, name):
    assert read(LABELS[kind], name) == ("YES NO", "")


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3",
        "0 7\n1 9",
        "1\t2\t3",
        "4 5 6 go\n1 2 3 stop",
        "3 4 please",
        "0 1914",
        "1 2.5 percent",
        "17:00 18:00 lunch",
        "it is -3.5",
        "1 a\n2 b",
    ],
)
def test_spoken_numbers_stay_words(text):
    assert read(text)[0].split() == text.split()


def test_a_label_may_be_a_number():
    assert read("0.0 0.4 7\n0.4 0.9 3.5\n") == ("7 3.5", "")
    assert read("0 400000 7 -71.25\n400000 900000 3 -8.0\n", "a.lab") == ("7 3", "")


@pytest.mark.parametrize(
    "text, words, doubt",
    [
        ("0 1 YES", "0 1 YES", "a.lab:1 (two numbers, read as words)"),
        ("in\n1914 1918 war", "in 1914 1918 war", "a.lab:2 (two numbers, read as words)"),
    ],
)
def test_a_guess_names_its_line(text, words, doubt):
    assert read(text, "a.lab")[0] == words
    assert read(text, "a.lab")[1].startswith(doubt)


@pytest.mark.parametrize(
    "text, message",
    [
        ("1914 1918 war", "may be times or words"),
        ("0 200000 y YES\n200000 400000 s", "may be words or phones"),
        ("[00:01] yes\n[00:04] no", "has a time, but no start and end"),
        ("Ann 00:00:01\nyes\nBob 00:00:04\nno", "has a time, but no start and end"),
    ],
)
def test_no_guess_drops_words_or_makes_them_of_times_and_phones(text, message):
    with pytest.raises(UserError, match=rf"a\.lab:1: .*{message}"):
        read(text, "a.lab")


def test_the_command_reports_a_guess(cli, tmp_path, record):
    record(tmp_path / "a.wav").with_suffix(".txt").write_text("0 1 YES")
    assert "a.txt:1 (two numbers" in cli("prepare", "pairs", tmp_path, tmp_path / "o").stderr


@pytest.mark.parametrize("line", ["0.4 NO", "#VALUE!\t0.9\tNO"])
def test_a_line_that_breaks_the_pattern_is_named(line):
    with pytest.raises(UserError, match=r"a\.txt:2: .* does not begin with two times"):
        read(f"0.0 0.4 YES\n{line}\n0.9 1.2 YES\n")


@given(st.lists(st.sampled_from([*'\n\n\t  ,;.:-"#\\e٫', "0", "12", "400000", "-1.5", "///", "a"]), max_size=14))
def test_fuzzed_labels(pieces):
    with contextlib.suppress(UserError):
        assert read("".join(pieces), "a.lab")[0].count("a") <= pieces.count("a")
