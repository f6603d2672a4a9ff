import sys
from xml.etree import ElementTree

import pytest

from dbnasr.model.model import Iteration
from dbnasr.report.curves import learning_figure
from dbnasr.report.figure import check_picture, literal, new_figure, save_figure
from dbnasr.support.errors import UserError


def titled(text):
    figure = new_figure(2, 1)
    figure.suptitle(literal(text))
    return figure


@pytest.mark.parametrize(("name", "mark"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_each_format_is_the_same_bytes_again(tmp_path, name, mark):
    for folder in "12":
        save_figure(titled("a"), tmp_path / folder / name)
    assert (tmp_path / "1" / name).read_bytes().startswith(mark)
    assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.parametrize("text", [r"$\nonsense{$", r"a\$b$c$", "not UTF-8: \udce9"])
def test_a_users_text_is_no_formula(tmp_path, text):
    save_figure(titled(text), tmp_path / "a.svg")
    assert text.replace(chr(0xDCE9), "?") in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(UserError, match=r"\.png, \.svg or \.pdf"):
        check_picture(tmp_path / "a.jpg")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UserError, match=r"dbnasr\[plot\].* -m pip install '?matplotlib"):
        check_picture(tmp_path / "a.png")


def test_a_learning_curve_changes_colour_by_stage_where_there_are_stages():
    staged = [Iteration(size, -9.0 + size, 100, 0, "first" if size < 3 else "final") for size in range(1, 7)]
    (legend,) = learning_figure([staged, [Iteration(size, -9.0, 100, 0) for size in (1, 2)]]).legends
    assert [text.get_text() for text in legend.texts] == ["1", "2 Gaussians", "first", "final"]
