import json
import random
import re
import shutil
import subprocess
import sys

import jiwer
import pytest

from dbnasr.io.trn import write_trn
from dbnasr.scoring.result import Result, difference
from dbnasr.scoring.score import pooled, score
from dbnasr.support.errors import UserError


def random_strings(seed, count, shortest=0, longest=12):
    draw = random.Random(seed)
    return {f"s_{number:04}": draw.choices("abcdef", k=draw.randint(shortest, longest)) for number in range(count)}


@pytest.mark.parametrize("size", [(500, 0, 12), (1, 2000, 2500)])
def test_the_same_errors_as_jiwer(size):
    said, heard = random_strings(1, *size), random_strings(2, *size)
    for utterance in score(said, heard).utterances:
        theirs = jiwer.process_words(" ".join(said[utterance.id]), " ".join(heard[utterance.id]))
        assert utterance.counts.errors == theirs.substitutions + theirs.deletions + theirs.insertions
        sides = [[pair[side] for pair in utterance.alignment if pair[side]] for side in (0, 1)]
        assert sides == [said[utterance.id], heard[utterance.id]]


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_sclite_differs_only_where_its_costs_buy_more_errors(tmp_path):
    said, heard = random_strings(1, 1000), random_strings(2, 1000)
    write_trn(tmp_path / "r", said)
    write_trn(tmp_path / "h", heard)
    report = subprocess.check_output(
        ["sctk", "sclite", "-r", "r", "-h", "h", "-i", "rm", "-o", "pra", "stdout"], cwd=tmp_path, text=True
    )
    theirs = [tuple(map(int, row)) for row in re.findall(r"#I\) \d+ (\d+) (\d+) (\d+)", report)]
    ours = [utterance.counts[1:] for utterance in score(said, heard).utterances]
    different = [(mine, other) for mine, other in zip(ours, theirs, strict=True) if mine != other]
    assert 0 < len(different) < 30
    for mine, other in different:
        assert sum(mine) < sum(other)
        assert 3 * sum(other) + other[0] <= 3 * sum(mine) + mine[0]


def test_the_same_counts_as_hresults(shared, cli):
    folder = shared / "reference/htk/an4"
    record = json.loads(cli("score", folder / "reference.mlf", folder / "loop.rec.mlf", "--json").stdout)
    assert [record[key] for key in ("deletions", "substitutions", "insertions", "words")] == [11, 101, 7, 773]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "text").write_text("u1 one two three\nu2 four\nu3\nu4 five\n")
    (tmp_path / "utt2spk").write_text("u1 ann\nu2 ann\nu3 bo\nu4 cy\n")
    (tmp_path / "hyp").write_text("u1 one too three\nu3 oh oh\nu4 five\nu9 nine\n")
    return tmp_path


def test_command(data, cli):
    result = cli("score", data, data / "hyp", "--json")
    record = json.loads(result.stdout)
    expected = {"wer": 80, "accuracy": 20, "errors": 4, "words": 5, "substitutions": 1, "deletions": 1, "insertions": 2}
    assert record.items() >= (expected | {"sentence_errors": 3, "missing": ["u2"]}).items()
    assert {name: part["wer"] for name, part in record["speakers"].items()} == {"ann": 50, "bo": None, "cy": 0}
    assert record["confusions"][0] == {"reference": None, "hypothesis": "oh", "count": 2}
    assert "not scored: u9" in result.stderr
    assert "count as deleted: u2" in result.stderr
    assert cli("score", data / "text", data / "hyp").stdout.startswith("WER 80.00% (4/5)")


def test_letter_case_and_silence_are_named(data, cli):
    (data / "hyp").write_text("u1 sil ONE TWO THREE\nu2 FOUR\nu3\nu4 FIVE\n")
    result = cli("score", data, data / "hyp")
    assert "letter case" in result.stderr
    assert "--ignore WORD" in result.stderr
    result = cli("score", data, data / "hyp", "--ignore-case", "--ignore", "SIL")
    assert result.stdout.startswith("WER 0.00% (0/5)")
    assert not result.stderr


def test_refusals():
    with pytest.raises(UserError, match="no words at all"):
        score({"u": []}, {"u": ["a"]})
    with pytest.raises(UserError, match="none of its ids"):
        score({"ab": ["a"], "Ab": ["a"]}, {"AB": ["a"]})
    with pytest.raises(UserError, match="Split the utterance"):
        score({"u": ["a", "b"] * 20_000}, {"u": ["b", "a"] * 20_000})


def test_copies_of_an_utterance_add_no_evidence():
    first, second = (score(random_strings(1, 30), random_strings(seed, 30)) for seed in (2, 3))
    once, thrice = ([Result([pooled([side] * copies)]) for side in (first, second)] for copies in (1, 3))
    assert thrice[0].interval() == pytest.approx(once[0].interval())
    assert difference(*thrice).p_value == pytest.approx(difference(*once).p_value)


def test_score_loads_neither_numba_nor_scipys_statistics(data):
    arguments = [sys.executable, "-X", "importtime", "-m", "dbnasr", "score", data, data / "hyp"]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert set(re.findall(r"\| +(numpy|numba|scipy\.stats)$", imports, re.MULTILINE)) == {"numpy"}


def test_an_ignored_word_may_be_typed_with_loose_accents(tmp_path, cli):
    (tmp_path / "ref").write_text("u oui\n")
    (tmp_path / "hyp").write_text("u h\u00e9 oui\n")
    assert "(0/1)" in cli("score", tmp_path / "ref", tmp_path / "hyp", "--ignore", "he\u0301").stdout
