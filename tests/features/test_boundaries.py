from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.features.extractors.boundaries import read_boundaries
from dbnasr.support.errors import UserError


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("speech", "u 0.25 1.5\n"),
        ("speech.tsv", "\ufeffutterance\tstart\tend\twords\r\n\r\nu\t.25\t1.5\t3\r\n"),
        ("words.ctm", "u 1 0 0.25 sil\nu 1 0.25 0.5 one\nu 1 1 0.5 two\nu 1 1.5 1 sil_end\n"),
    ],
)
def test_forms(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_boundaries(tmp_path / name) == {"u": (0.25, 1.5)}


@pytest.mark.parametrize("line", ["v 1", "v 0,2,1 5", "v 2 1", "v -1 1", "v nan 1", "v 0 inf", "u 0 1", "v 1 0 0.1 a"])
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "speech").write_text(f"u 0 1\n{line}\n")
    with pytest.raises(UserError, match="speech:2: "):
        read_boundaries(tmp_path / "speech")


@given(st.lists(st.lists(st.sampled_from(["u", "#", "0", "1.5", "-1", "nan", "1e999"]) | st.text(max_size=3))))
def test_fuzz(tmp_path, rows):
    (tmp_path / "speech").write_text("\n".join(map(" ".join, rows)))
    with suppress(UserError):
        assert all(0 <= start < end for start, end in read_boundaries(tmp_path / "speech").values())


@pytest.mark.parametrize(
    "text",
    ["id,start,end\nu,0.25,1.5", "u, 0.25, 1.5", '"u";"0,25";"1,5"', "u\t0,25\t1,5", "id start duration\nu 0.25 1.25"],
)
def test_boundaries_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "marks").write_text(text)
    assert read_boundaries(tmp_path / "marks") == {"u": (0.25, 1.5)}
