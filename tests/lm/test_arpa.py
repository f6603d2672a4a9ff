import contextlib
import gzip
import math
import random

import numba
import pytest
from hypothesis import given

from dbnasr.lm import arpa, arpa_copy
from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.bigram import bigram_graph
from dbnasr.lm.estimation import train_lm
from dbnasr.lm.ngram import build_ngram
from dbnasr.support import blocks
from dbnasr.support.errors import UserError
from tests.io.mutations import mutations
from tests.lm.ngrams import arpa_text, random_tables, sentence_score
from tests.lm.paths import sentences

TRIGRAM = """A comment.
\\data\\
ngram 1=5
ngram 2=3
ngram 3=1

\\1-grams:
-2\t<unk>\t0
0\t<s>\t-0.5
-1\t</s>
-0.5\tno\t-0.25
-0.75\t007

\\2-grams:
-0.1\t<s> no\t-0.3
-0.2\tno 007
-0.3\t<unk> </s>

\\3-grams:
-0.01\t<s> no 007

\\end\\
"""


def test_a_gzipped_trigram_with_an_unknown_word(tmp_path, caplog):
    (tmp_path / "lm.gz").write_bytes(gzip.compress(TRIGRAM.encode()))
    found = sentences(bigram_graph(read_arpa(tmp_path / "lm.gz"), ["no", "007", "x", "y"]), 2)
    assert found["no", "007"] / math.log(10) == pytest.approx(-0.1 - 0.2 - 1)
    assert found["007", "no"] / math.log(10) == pytest.approx(-0.5 - 0.75 - 0.5 - 0.25 - 1)
    assert found["x",] / math.log(10) == pytest.approx(-0.5 - 2 - math.log10(2) - 0.3)
    assert "3-gram model" in caplog.messages[0]
    assert "share the probability of <unk> (x, y)" in caplog.messages[1]


def test_hlstats_bigram(shared, caplog):
    path = shared / "reference/htk/an4/bigram.arpa"
    model = read_arpa(path)
    words = [word for word in model.vocabulary if word != "<s>"]
    assert model.word_scores([["A"]])[0] == pytest.approx(-1.8154 * math.log(10))
    for history in [], ["AND"], ["ZERO"]:
        chances = [math.exp(model.word_scores([[*history, word]])[-2]) for word in words]
        assert sum(chances) == pytest.approx(1, abs=2e-3)
    graph = bigram_graph(read_arpa(path), [*set(words) - {"</s>"}, "!ENTER", "!EXIT"])
    graph.arcs = [arc for arc in graph.arcs if graph.words[arc[1]] in (None, "!ENTER", "A", "!EXIT")]
    assert sentences(graph, 3)["!ENTER", "A", "!EXIT"] == pytest.approx((-1.8154 - 1.1609) * math.log(10))
    assert not caplog.messages


@pytest.mark.parametrize("name", ["lm", "lm.gz"])
def test_round_trip(tmp_path, name):
    text = [["'em", "é", "a\\b"], ["é", "1", "10\u00a0000"]]
    model = build_ngram(*train_lm(text, tmp_path / name, 3))
    assert ((tmp_path / name).read_bytes()[:6] == b"\\data\\") == (name == "lm")
    again = read_arpa(tmp_path / name)
    assert again.vocabulary == model.vocabulary
    assert again.word_scores([*text, ["'em", "1"]]) == pytest.approx(model.word_scores([*text, ["'em", "1"]]), abs=1e-5)


@pytest.mark.parametrize(
    ("written", "word"), [(r"caf\303\251", "café"), (r"\'em", "'em"), ("10\u00a0000",) * 2, ("cafe\u0301", "café")]
)
def test_spellings(tmp_path, written, word):
    (tmp_path / "lm").write_text(TRIGRAM.replace("no", written))
    assert read_arpa(tmp_path / "lm").log_probability([word, "007"]) == pytest.approx(-1.11 * math.log(10))


@pytest.mark.parametrize("number", ["-0.2", "-.2", "-2e-1", "-0.02E+1", "-20.e-2", "-0.2" + "0" * 80])
def test_numbers(tmp_path, number):
    (tmp_path / "lm").write_text(TRIGRAM.replace("-0.2\t", f"  {number} \t"))
    assert read_arpa(tmp_path / "lm").word_scores([["007", "no", "007"]])[2] == pytest.approx(-0.2 * math.log(10))


@pytest.mark.parametrize("seed", range(12))
def test_shuffled_lines_in_any_encoding_and_any_blocks(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(blocks, "BLOCK", chance.choice([10, 100, 1000]))
    tables = random_tables(chance, ["a", "ab", "é"], 1 + seed % 4)
    tables[0][max(tables[0], key=len)] = -math.inf
    text = arpa_text(*tables, chance).replace("\n", chance.choice(["\n", "\r\n", "\r"]))
    (tmp_path / "lm").write_bytes(text.encode(["utf-8", "utf-8-sig", "utf-16"][seed % 3]))
    model = read_arpa(tmp_path / "lm")
    for words in (chance.choices(["a", "ab", "é"], k=length % 7) for length in range(50)):
        assert model.log_probability(words) == pytest.approx(sentence_score(*tables, words), abs=1e-5)


def test_of_repeats_the_last_counts(tmp_path, caplog):
    (tmp_path / "lm").write_text(TRIGRAM.replace("<unk> </s>", "no 007"))
    assert read_arpa(tmp_path / "lm").word_scores([["007", "no", "007"]])[2] == pytest.approx(-0.3 * math.log(10))
    assert "1 of the 2-grams repeat" in caplog.text


def test_sentence_markers(tmp_path, caplog):
    (tmp_path / "lm").write_text(TRIGRAM.replace("<s>", "SENT-START").replace("</s>", "SENT-END"))
    assert read_arpa(tmp_path / "lm").log_probability(["no", "007"]) == pytest.approx(-1.11 * math.log(10))
    assert not caplog.messages
    (tmp_path / "lm").write_text(TRIGRAM.replace("<s>", "BEGIN").replace("</s>", "FINISH"))
    assert read_arpa(tmp_path / "lm").log_probability(["no", "007"]) == pytest.approx(-0.7 * math.log(10))
    assert "no sentence start" in caplog.messages[0] and "no sentence end" in caplog.messages[1]


def test_the_binary_copy(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    path = tmp_path / "lm"
    path.write_text(TRIGRAM)
    parsed = read_arpa(path)
    assert not (tmp_path / "cache").exists()
    monkeypatch.setattr(arpa_copy, "FEWEST_ARCS", 1)
    read_arpa(path)
    with monkeypatch.context() as patch:
        patch.setattr(arpa, "_ArpaParser", None)
        loaded = read_arpa(path)
    assert (loaded.vocabulary, loaded.order, loaded.digest) == (parsed.vocabulary, 3, parsed.digest)
    assert numba.typeof(loaded.automaton) == numba.typeof(parsed.automaton)
    assert all((ours == theirs).all() for ours, theirs in zip(loaded.automaton, parsed.automaton, strict=True))

    (copy,) = (tmp_path / "cache").rglob("*.npz")
    content = copy.read_bytes()
    for damaged in content[:-100], content.replace(parsed.automaton.scores.tobytes(), bytes(36)):
        copy.write_bytes(damaged)
        assert read_arpa(path).log_probability(["no"]) == parsed.log_probability(["no"])
    path.write_text(TRIGRAM.replace("-0.1\t", "-0.15\t"))
    assert read_arpa(path).log_probability(["no"]) < parsed.log_probability(["no"])


def test_a_cache_folder_that_cannot_be_written(tmp_path, monkeypatch, caplog):
    (tmp_path / "lm").write_text(TRIGRAM)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "lm"))
    monkeypatch.setattr(arpa_copy, "FEWEST_ARCS", 1)
    assert read_arpa(tmp_path / "lm").order == 3
    assert "XDG_CACHE_HOME" in caplog.text


def test_a_file_cut_anywhere_is_called_so(tmp_path):
    for content in TRIGRAM.encode(), gzip.compress(TRIGRAM.encode()):
        for size in range(20, len(content) - 1):
            (tmp_path / "lm").write_bytes(content[:size])
            with pytest.raises(UserError, match="cut short"):
                read_arpa(tmp_path / "lm")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "", "not an ARPA"),
        ("\\end\\", "", "cut short"),
        ("ngram 2=3", "ngram 2=99999999999", "declares 99999999999 2-grams but holds 3"),
        ("-0.2\tno 007", "-0.2\tno yes", ":16: the word 'yes'"),
        ("-0.75", "0.75", ":12: "),
        ("-0.25", "nan", ":11: "),
        ("-0.2\tno", "0.2\tno", ":16: "),
        ("-0.2\tno 007", "-0.2\t<s> no 007 -1", ":16: .* is not a 2-gram"),
        ("\\2-grams", "\\3-grams", ":14: is unsorted .* 3-grams come before the 2-grams"),
        ("\\3-grams", "\\1-grams", ":19: is unsorted .* 1-grams come after the 2-grams"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    (tmp_path / "lm").write_text(TRIGRAM.replace(old, new))
    with pytest.raises(UserError, match=message):
        read_arpa(tmp_path / "lm")


@given(mutations(TRIGRAM))
def test_fuzz(tmp_path, text):
    (tmp_path / "lm").write_text(text)
    with contextlib.suppress(UserError):
        assert all(math.isfinite(arc[2]) for arc in bigram_graph(read_arpa(tmp_path / "lm"), ["no", "x"]).arcs)
