import contextlib
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.support.blocks import read_blocks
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
        ("naïve\n".encode() + "à l’été\nGröße\n".encode("cp1252"), "a:2: is not UTF-8, though other lines are"),
        ("привет\n".encode() * 9 + b"\xff", "a:10: is not UTF-8, though other lines are"),
        ("привет мир".encode()[:-1], "a:1: is not UTF-8: it is damaged.*iconv"),
        (TEXT.encode("utf-16")[:-1], "cut or damaged"),
        (b"RIFF\0\0\0\0WAVE", "binary"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cannot be read"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(UserError, match=message):
        read_text(tmp_path / "a")


LEGACY = [
    ("cp1250", "u1 dzień dobry\nu2 zażółć gęślą jaźń\n"),
    ("cp1250", "u1 příliš žluťoučký kůň\n"),
    ("cp1251", "one\nдва"),
    ("cp1252", "u1 naïve\n"),
    ("cp1252", "u1 très bien\n"),
    ("cp1252", "à l’été\nGröße\n"),
    ("cp1252", "DÉJÀ  D EY2 JH AA1\n"),
    ("cp1253", "u1 καλημέρα κόσμε\n"),
    ("cp1254", "u1 günaydın nasılsın\nu2 teşekkür ederim\n"),
    ("cp1257", "u1 labas rytas ačiū žmogus ėjo\n"),
    ("gbk", "u1 今天天气很好\n"),
    ("shift-jis", "こんにちは"),
]


@pytest.mark.parametrize("encoding, text", LEGACY)
@pytest.mark.parametrize("ascii_lines", [0, 20_000])
def test_legacy_code_pages_are_read_with_a_notice(tmp_path, caplog, encoding, text, ascii_lines):
    text = "ONE  W AH1 N\n" * ascii_lines + text
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text
    assert "is not UTF-8, and is read as" in caplog.text


@pytest.mark.parametrize("word", ["CAFÉ", "DÉJÀ", "FIANCÉ", "SEÑOR", "café", "naïve"])
def test_one_latin_1_entry_far_into_a_lexicon(tmp_path, word):
    text = "ONE  W AH1 N\n" * 30_000 + f"{word}  K AE0 F EY1\nTWO  T UW1\n"
    (tmp_path / "a").write_bytes(text.encode("latin-1"))
    assert read_text(tmp_path / "a") == text


@given(
    st.sampled_from(["", "GIF89a", "ID3 ", "# coding: cp1251\n", '<?xml version="1.0" encoding="windows-1252"?>']),
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\ufeff")),
)
def test_valid_utf8_is_always_read_as_that(tmp_path, start, text):
    (tmp_path / "a").write_bytes((start + text).encode())
    assert read_text(tmp_path / "a", compose=False) == start + text


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
def test_utf16_whose_letters_hold_the_bytes_of_line_ends(tmp_path, encoding):
    text = "u1 ਸਤਿ ਸ੍ਰੀ ਅਕਾਲ\nu2 ഒന്ന് രണ്ട് 上下 č\n" * 3
    (tmp_path / "a").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "a", compose=False) == text


def test_a_large_utf8_file_that_is_read_in_blocks_never_reaches_chardet(tmp_path, monkeypatch):
    monkeypatch.delattr("chardet.detect_all")
    (tmp_path / "a").write_text(TEXT, "utf-8")
    assert "".join(read_blocks(tmp_path / "a", 100)) == TEXT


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
