import json

import pytest

import dbnasr
from dbnasr.scoring.spelling import ScoringRules


@pytest.mark.parametrize(
    "reference, hypothesis, errors, words",
    [
        ("İki elma", "iki elma", 0, 2),
        ("iki ışık", "İKİ IŞIK", 0, 2),
        ("Irmak", "ırmak", 0, 1),
        ("sık", "sik", 1, 1),
        ("STRASSE", "straße", 0, 1),
        ("t'an g̱'an", "t’an g̱’an", 0, 2),
        ("करो, तीन।", "कर तीन", 1, 2),
        ("L’eau, John's", "l' eau john 's", 0, 2),
        ("l' eau", "L'eau", 0, 2),
        ("we're", "were", 1, 1),
        ("Hawai‘i ʻae", "hawaiʻi ae", 1, 2),
        ("می\u200cروم \u200f", "میروم", 0, 1),
        ("C", "C++", 1, 1),
    ],
)
def test_case_and_punctuation_in_any_script(reference, hypothesis, errors, words):
    score = dbnasr.score([reference], [hypothesis], ignore_case=True, ignore_punctuation=True)
    assert (score.errors, score.words) == (errors, words)


def test_the_references_do_not_depend_on_the_hypotheses():
    rules = ScoringRules(ignore_case=True, ignore_punctuation=True)
    said = {"u": ["Irmak", "l'eau"]}
    assert rules.apply(said, {"u": ["ırmak", "l'", "eau"]})[0] == rules.apply(said, {"u": ["x"]})[0]


@pytest.mark.parametrize(
    "rival, flags",
    [
        ("ONE TWO", "--ignore-case"),
        ("one, two.", "--ignore-punctuation"),
        ("One, Two.", "--ignore-case --ignore-punctuation"),
    ],
)
def test_a_table_of_spellings_is_refused(tmp_path, cli, rival, flags):
    for name, words in {"ref": "one two", "a": "one two", "b": rival}.items():
        (tmp_path / name).write_text("".join(f"u{number} {words}\n" for number in range(8)))
    table = "table", tmp_path / "ref", tmp_path / "a", tmp_path / "b"
    assert f"Give {flags} or" in cli(*table, fails=True).stderr

    def rates(*options):
        return [row["wer"] for row in json.loads(cli(*table, "--format", "json", *options).stdout)["results"]]

    assert rates(*flags.split()) == [0, 0]
    assert rates("--verbatim") == [0, 100]
    assert "CER" in cli(*table, *flags.split(), "--characters").stdout


def test_pythons_table_takes_the_same_rules():
    systems = {"a": ["one"] * 4, "b": ["ONE"] * 4}
    with pytest.raises(dbnasr.UserError, match="only of letter case"):
        dbnasr.table(["one"] * 4, systems)
    assert [row["wer"] for row in dbnasr.table(["one"] * 4, systems, ignore_case=True).table["results"]] == [0, 0]
