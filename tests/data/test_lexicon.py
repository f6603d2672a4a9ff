import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnasr.data.words.lexicon import check_words, read_lexicon, read_lexicons, write_lexicon
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.support.errors import UserError


def read(tmp_path, text):
    (tmp_path / "dict").write_text(text)
    return read_lexicon(tmp_path / "dict")


def spelt(lexicon):
    return {word: [" ".join(phones) for phones in variants] for word, variants in lexicon.pronunciations.items()}


def test_a_plain_lexicon_as_people_save_it(tmp_path, saved):
    (tmp_path / "dict").write_bytes(saved("café\tk a f é\nno n o\nno n a\nno n o\n007 1 2\n"))
    assert spelt(read_lexicon(tmp_path / "dict")) == {"café": ["k a f é"], "no": ["n o", "n a"], "007": ["1 2"]}


def test_cmudict(tmp_path):
    text = (
        ";;; # CMUdict\n#comment on it\n# more\n#HASH  AH0\n'EM  AH0 M\n\"QUOTE  M\nA  AH0\nA(2)  EY1 # letter\nC# M\n"
    )
    expected = {"#HASH": ["AH0"], "'EM": ["AH0 M"], '"QUOTE': ["M"], "A": ["AH0", "EY1"], "C#": ["M"]}
    assert spelt(read(tmp_path, text)) == expected


def test_htk(tmp_path):
    lexicon = read(tmp_path, "<s> [] sil\n\"'EM\" [them] 0.3 ah m\n\\'EM 1 m\ncaf\\303\\251 1.0 r\\ e\n!NULL []\n")
    assert spelt(lexicon) == {"<s>": ["sil"], "'EM": ["ah m", "m"], "café": ["r\\ e"]}
    assert lexicon.outputs == {"<s>": "", "'EM": "them"}
    assert [lexicon.output("'EM", 0), lexicon.output("'EM", 1), lexicon.output("<s>", 0)] == ["them", "'EM", ""]
    assert lexicon.probabilities == {"'EM": [0.3, 1.0], "café": [1.0]}


@pytest.mark.parametrize(
    "text, one, two",
    [
        ("one\t0.99\t0.12\t1.07\t0.90\tW AH N\ntwo\t1.0\t0.03\t0.98\t1.1\tT UW\n", [0.99], [1.0]),
        ("one\t1\t0.12\t2\t1\tW AH N\ntwo\tT UW\n", [1.0], None),
        ("one 0.5 0.2 W AH N\ntwo 1 T UW\n", [0.5], [1.0]),
        ("one 1 0 1 1 W AH N\ntwo 1 1 1 1 T UW\n", [1.0], [1.0]),
        ("one 0,25 W AH N\ntwo 5E-1 T UW\n", [0.25], [0.5]),
        ("one 1 W AH N\ntwo T UW\n", [1.0], None),
        ("one 12 W AH N\ntwo 7 T UW\n", [1.0], [1.0]),
    ],
)
def test_numbers_never_become_phones(tmp_path, text, one, two):
    lexicon = read(tmp_path, text)
    assert spelt(lexicon) == {"one": ["W AH N"], "two": ["T UW"]}
    assert (lexicon.probabilities["one"], lexicon.probabilities.get("two")) == (one, two)


def test_phones_may_be_whole_numbers(tmp_path, caplog):
    assert spelt(read(tmp_path, "a 3 14\nb 1 5 9 2 6\n")) == {"a": ["3 14"], "b": ["1 5 9 2 6"]}
    assert spelt(read(tmp_path, "oft 0.5 9 f\ner 1 e: 6\n")) == {"oft": ["9 f"], "er": ["e: 6"]}
    assert not caplog.text
    assert spelt(read(tmp_path, "an a n\noft 9 f\n"))["oft"] == ["9 f"]
    assert "dict:2: the 9 after 'oft' is read as a phone" in caplog.text


@pytest.mark.parametrize("entries", ["one W AH N\ntwo T UW\n", "one\tw a n\ntwo\tt u:\n", "one,w a n\ntwo,t u\n" * 3])
@pytest.mark.parametrize(
    "title",
    [
        "Pronunciation lexicon",
        "Word list",
        "My digits, version 2.1\n",
        "Lexicon\nExported by Ann on 2024-03-01",
        "A lexicon of the digits\nWord\tPronunciation",
        "Словарь произношений",
        "Report generated 2024-01-05,,\n,,",
    ],
)
def test_a_title_is_no_entry(tmp_path, caplog, title, entries):
    expected = read(tmp_path, entries)
    assert read(tmp_path, f"{title}\n{entries}") == expected
    is_above_header = "\t" in title
    assert is_above_header or ("dict:1: " in caplog.text and "is read as a title" in caplog.text)


@pytest.mark.parametrize(
    "text",
    [
        "<unk> oov_model\none W AH N\ntwo T UW\n",
        "SIL silence\none W AH N\ntwo T UW\n",
        "UNK garbage\none W AH N\ntwo T UW\n",
        "click click\none W AH N\ntwo T UW\n",
        "7 seven\n1 one\n2 two\n",
        "seven seven_1 seven_2\none one_1 one_2\n",
        "装 zh uang1\n马 m a3\n大 d a4\n",
        "王 w uang\n马 m a\n大 d a\n",
        "about schwa b au t\nbout b au t\ntub t a b\n",
    ],
)
def test_a_first_entry_with_unusual_phones_is_no_title(tmp_path, caplog, text):
    assert list(read(tmp_path, text).pronunciations) == [line.split()[0] for line in text.splitlines()]
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "word,phones,status\none,W AH N,checked\ntwo,T UW,\n",
        "IPA;Word\nW AH N;one\nT UW;two\n;\n",
        "Digits\nid\tword\tgloss\tpronunciation\n1\tone\ta number\tW AH N\n\ttwo\t\tT UW\n",
        "word,phones,probability\none,W AH N,1.0\ntwo,T UW,0.5\n",
    ],
)
def test_a_header_says_which_columns_hold_the_entries(tmp_path, caplog, text):
    assert spelt(read(tmp_path, text)) == {"one": ["W AH N"], "two": ["T UW"]}
    assert not caplog.text


def test_counts_become_probabilities(tmp_path, caplog):
    assert read(tmp_path, "a 30 x\na 15 y\n").probabilities == {"a": [1.0, 0.5]}
    assert "counts" in caplog.text


def test_one_entry_in_latin_1(tmp_path, caplog):
    (tmp_path / "dict").write_bytes(";;; a comment\nCAFÉ  K AE0 F EY1\nONE  W AH1 N\n".encode("latin-1"))
    assert list(read_lexicon(tmp_path / "dict").pronunciations) == ["CAFÉ", "ONE"]
    assert "dict:2: is not UTF-8, and is read as cp1252" in caplog.text


@pytest.mark.parametrize("line", ["bad", "bad\t0.5", "bad\tx 0.5", "bad\t-2.3 x", "bad\t0.0 x", "a\t[b c] x"])
def test_an_unusable_line_is_left_out_and_named(tmp_path, caplog, line):
    assert spelt(read(tmp_path, f"a\tx\n{line}\nb\tx y\n")) == {"a": ["x"], "b": ["x y"]}
    assert "1 unusable line(s) are left out: line 2" in caplog.text


@pytest.mark.parametrize(
    "text, expected",
    [
        ("an\tx\nan com\tx y\nba ngoai\ty x\n", {"an": "x", "an_com": "x y", "ba_ngoai": "y x"}),
        ("x y\tx y\ny x\ty x\n", {"x_y": "x y", "y_x": "y x"}),
        ("a\t0.5\tx\nroute 66\t1.0\tx y\n", {"a": "x", "route_66": "x y"}),
        ("a x\nb y\nc x y\nnew york\tx y\nd x\ty\n", {"a": "x", "b": "y", "c": "x y", "new_york": "x y", "d": "x y"}),
        ("a 1.0\tx\nb 0.5\ty\n", {"a": "x", "b": "y"}),
        ("a 1\tx\nb 1\ty\n", {"a": "x", "b": "y"}),
        ("A [a]\tx\nB [b]\ty\n", {"A": "x", "B": "y"}),
        ("a\tx\nb\ty\na_b\tx # y\n#\tpau\n", {"a": "x", "b": "y", "a_b": "x y", "#": "pau"}),
        ("# words\n#\tword\tphones\na\tx # a note\nb\ty\t# x is rare\n", {"a": "x", "b": "y"}),
        ("a\tAH\nab\tAH # B IY\nb\tAH # ok\n", {"a": "AH", "ab": "AH B IY", "b": "AH"}),
        ('Word,Pronunciation\na,x y\n"1,000",y\n,\n', {"a": "x y", "1,000": "y"}),
        ("a;0,5;x y\nb;1;y\n", {"a": "x y", "b": "y"}),
        ('"a"\t"x y"\n"b"\t"y"\n', {"a": "x y", "b": "y"}),
        ("# SIL\na x #1\nb x #2\n", {"#": "SIL", "a": "x", "b": "x"}),
        ("kAr\\d\tx\n'n'\ty\nr\\\tr\\\n", {"kAr\\d": "x", "'n'": "y", "r\\": "r\\"}),
        ("'n' x\n'em y\n", {"'n'": "x", "'em": "y"}),
        ("'n' x sp\n\\.POINT y sp\n", {"n": "x sp", ".POINT": "y sp"}),
        ("## Sphinx\n;; too\n<sil> SIL\n[noise] [noise]\n", {"<sil>": "SIL", "[noise]": "[noise]"}),
        ("; File: timitdic.txt\n;\n'em  /ax m/\na  /ax/\n", {"'em": "ax m", "a": "ax"}),
        ("; x y\nslash / x /\na x\nb y\n", {";": "x y", "slash": "/ x /", "a": "x", "b": "y"}),
        ("hello\th ə ˈ l oʊ\n", {"hello": "h ə l oʊ"}),
    ],
)
def test_each_file_is_read_in_its_own_dialect(tmp_path, caplog, text, expected):
    lexicon = read(tmp_path, text)
    assert spelt(lexicon) == {word: [phones] for word, phones in expected.items()}
    assert not caplog.text
    write_lexicon(tmp_path / "copy", lexicon)
    assert spelt(read_lexicon(tmp_path / "copy")) == spelt(lexicon)


@pytest.mark.parametrize(
    "phones, counts, expected",
    [
        ("W AH1 N", {"W": 1, "AH": 1, "N": 1}, "W AH N"),
        ("W AH1 N", {"w": 1, "ah": 1, "n": 1}, "w ah n"),
        ("W AH N", {"W": 1, "AH0": 5, "AH1": 2, "N": 1}, "W AH0 N"),
        ("W AH1 N", {"W": 1, "AH0": 5, "AH1": 2, "N": 1}, "W AH1 N"),
        ("w ˈʌ n", {"w": 1, "ʌ": 1, "n": 1}, "w ʌ n"),
        ("S i p", {"s": 1, "i": 1, "p": 1}, "S i p"),
        ("u12 12", {"u1": 1, "1": 1}, "u12 12"),
    ],
)
def test_stress_and_case_follow_the_model(tmp_path, phones, counts, expected):
    assert spelt(read(tmp_path, f"one {phones}").in_phones(counts)) == {"one": [expected]}


def test_a_no_break_space_lies_within_a_word_unless_a_phone_follows(tmp_path):
    lexicon = read(tmp_path, "a x y\n10\xa0000 x\xa0y\nb\xa0x y\n")
    assert spelt(lexicon) == {"a": ["x y"], "10\xa0000": ["x y"], "b": ["x y"]}


def test_outputs_and_probabilities_stay_with_their_pronunciations(tmp_path):
    lexicon = read(tmp_path, "DIGIT [1] 0.5 W AH N\nDIGIT [2] 0.3 T UW\nDIGIT [6] 0.2 S IH K S\nOH OW\n")
    assert [lexicon.output("DIGIT", variant) for variant in range(3)] == ["1", "2", "6"]
    two = lexicon.keeping(lambda word, phones: not {"W", "OW"} & set(phones))
    assert (two.variant_outputs, two.probabilities) == ({"DIGIT": ["2", "6"]}, {"DIGIT": [0.3, 0.2]})
    one = lexicon.keeping(lambda word, phones: "S" in phones)
    assert (spelt(one), one.outputs, one.variant_outputs) == ({"DIGIT": ["S IH K S"]}, {"DIGIT": "6"}, {})


def test_lexicons_add_up(tmp_path):
    (tmp_path / "a").write_text("one x\ntwo y\n")
    (tmp_path / "b").write_text("one [1] 0.5 z\ntwo y\nsix x\n")
    lexicon = read_lexicons([tmp_path / "a", tmp_path / "b"])
    assert spelt(lexicon) == {"one": ["x", "z"], "two": ["y"], "six": ["x"]}
    assert (lexicon.probabilities, lexicon.variant_outputs) == ({"one": [1.0, 0.5]}, {"one": ["one", "1"]})


def test_htks_dictionary_of_an4(shared):
    lexicon = read_lexicon(shared / "reference/htk/an4/dict")
    assert lexicon.outputs == {"!ENTER": "", "!EXIT": ""}
    assert spelt(lexicon)["A"] == ["AH", "AH sil", "EY", "EY sil"]


@pytest.mark.parametrize(
    "text, message",
    [("a x\nb\n", "dict:2: 'b' has no phones"), ("# x\n", "no words"), ('"a b" x', "space"), ("caf\\351 x", "legacy")],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)


def test_missing_words_are_listed_with_counts_and_causes():
    transcripts = Transcripts({"a": ("yes",), "b": ("Yes", "no,", "Yes", "maybe")}, "text", {"a": 1, "b": 2})
    check_words({"yes", "Yes", "no,", "maybe"}, transcripts)
    with pytest.raises(UserError) as caught:
        check_words({"yes", "no"}, transcripts)
    for part in ["text:2:", "Yes (2), no, (1), maybe (1)", "letter case, as 'Yes' against 'yes'", "punctuation"]:
        assert part in str(caught.value)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"ab#;'\"\\[]  \n", "(2)", "\\040", "\\351", " x y\n", " 0.5 "]), max_size=12))
def test_fuzzed_lexicons_are_refused_or_keep_their_words_when_written(tmp_path, pieces):
    lexicon = None
    with contextlib.suppress(UserError):
        lexicon = read(tmp_path, "".join(pieces))
    if lexicon and set(lexicon.phones) <= {"x", "y"}:
        write_lexicon(tmp_path / "copy", lexicon)
        copy = read_lexicon(tmp_path / "copy")
        assert sorted(copy.entries()) == sorted(lexicon.entries())
