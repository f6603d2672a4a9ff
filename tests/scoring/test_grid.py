import csv
import io

import pytest

from dbnasr.scoring.grid import Grid, as_csv, as_latex, as_markdown, as_text

AWKWARD = ["a|b", "*x* _y_ a_b", "<b>&amp;", "[l](u)", "`c` ~~d~~", "a\\|", "# 1", "1. x", "- x", "<0.001", "$x$"]


@pytest.mark.parametrize("text", AWKWARD)
def test_markdown_shows_the_text(text):
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    tokens = parser.parse(as_markdown([text, Grid([text, "n"], [[text, "1"]])]))
    assert [token.type for token in tokens[:4:3]] == ["paragraph_open", "table_open"]
    shown = [[(child.type, child.content) for child in token.children] for token in tokens if token.children]
    assert shown == [[("text", cell)] for cell in (text, text, "n", text, "1")]


def test_csv_holds_no_formula():
    text = as_csv(Grid(["a", "b"], [["=1+1", "-5"], ['x,"y"', "@z"], ["-1+2", "\t+cmd"]]))
    assert list(csv.reader(io.StringIO(text)))[1:] == [["'=1+1", "-5"], ['x,"y"', "'@z"], ["'-1+2", "'+cmd"]]


def test_latex_holds_no_command():
    text = as_latex([Grid(["WER %"], [["[a_b] & \\x{$}--#"]])])
    assert r"{[}a\_b{]} \& \textbackslash{}x\{\$\}-{}-\# \\" in text
    assert r"WER \%" in text


def test_text_aligns_wide_letters():
    assert as_text([Grid(["word", "n"], [["日本", "10"], ["a", "2"]])]) == "word   n\n----  --\n日本  10\na      2\n"
