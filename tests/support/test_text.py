import contextlib
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.support.errors import UserError
from dbnasr.support.text import read_bytes, read_lines, read_text, split_fields

TEXT = "one café\n\n two\n"


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", " \t\n")),
        TEXT.replace("é", "e\u0301").encode(),
        TEXT.encode() + b"\x1a",
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert list(read_lines(tmp_path / "a")) == [(1, "one café"), (3, "two")]


@pytest.mark.parametrize(
    "content, message",
    [
        ("one\nдва".encode("cp1251"), r"a:2: is not UTF-8 text \(byte 0xe4\).*iconv"),
        ("一 二 三".encode("gbk"), "a:1: is not UTF-8"),
        ("こんにちは".encode("shift-jis"), "a:1: is not UTF-8"),
        (b"RIFF\0\0\0\0WAVE", "binary"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cannot be read"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(UserError, match=message):
        read_text(tmp_path / "a")


def test_western_legacy_lines_are_read_with_a_notice(tmp_path, caplog):
    (tmp_path / "a").write_bytes("naïve\n".encode() + "à l’été\nGröße\n".encode("cp1252"))
    assert read_text(tmp_path / "a") == "naïve\nà l’été\nGröße\n"
    assert "a:2: is not UTF-8, and is read as Latin-1" in caplog.text


def test_only_ascii_white_space_divides_fields():
    assert split_fields("\xa0a\xa0b\t c\u3000d\xa0 \xa0 e") == ["a\xa0b", "c\u3000d", "e"]


def test_the_limit_counts_unzipped_bytes(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"x" * 10_000))
    assert len(read_bytes(tmp_path / "a", 10_000)) == 10_000
    with pytest.raises(UserError, match="limit of 9,999 bytes"):
        read_bytes(tmp_path / "a", 9_999)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(UserError, match="a: no such file"):
        read_text(tmp_path / "a")
    with pytest.raises(UserError, match="Is a directory"):
        read_text(tmp_path)


@given(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff"]), st.binary())
def test_fuzzed_bytes(tmp_path, start, content):
    (tmp_path / "a").write_bytes(start + content)
    with contextlib.suppress(UserError):
        assert not {"\0", "\r"} & set(read_text(tmp_path / "a"))
