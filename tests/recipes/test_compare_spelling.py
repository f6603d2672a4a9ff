"""Letter case in `compare`, and in `table` and `report` of its folder."""

import json
from pathlib import Path

import pytest

from tests.recipes.test_compare import HMM, QUICK, here, rows  # noqa: F401

pytestmark = pytest.mark.usefixtures("here")


def test_ignore_case_holds_in_scoring_where_the_lexicon_has_both_spellings(cli):
    cli("prepare", "folders", "words", "all")
    cli("data", "split", "all", "-o", "data", "--hold-out", 1)
    lines = Path("data/test/text").read_text().splitlines(keepends=True)
    lines[::2] = [line.replace(" one", " One").replace(" six", " Six") for line in lines[::2]]
    Path("data/test/text").write_text("".join(lines))
    Path("lexicon.txt").write_text("one A\nOne A\ntwo B\nsix C\nSix C\neight D\n")
    Path("hmm.yaml").write_text(HMM.replace("word", "phone"))
    compare = "compare", "hmm.yaml", "--train", "data/train", "--test", "data/test", "--lexicon", "lexicon.txt"
    flags = "--runs", 1, "-o", "exp", "--format", "json", *QUICK

    assert rows(cli(*compare, *flags))["hmm", "observed"]["errors"] >= 2
    cli("report", "exp", "-o", "verbatim.html")
    cli("report", "exp", "-o", "caseless.html", "--ignore-case")
    assert ">0/12<" in Path("caseless.html").read_text() and ">0/12<" not in Path("verbatim.html").read_text()

    assert rows(cli(*compare, *flags, "--ignore-case"))["hmm", "observed"]["errors"] == 0
    (result,) = json.loads(cli("table", "exp", "--systems", "hmm", "--format", "json").stdout)["results"]
    assert result["errors"] == 0
