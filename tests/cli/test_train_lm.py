import gzip
import math
import re

import pytest

from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.prose import prose_sentences


@pytest.fixture
def train(tmp_path, cli):
    """Run train-lm on this text. Returns the result, and the model's words other than the sentence's ends."""

    def run(text, *options, name="text", fails=False):
        (tmp_path / name).write_text(text)
        result = cli("train-lm", tmp_path / name, "-o", tmp_path / "lm", *options, fails=fails)
        return result, None if fails else set(read_arpa(tmp_path / "lm").vocabulary) - {"<s>", "</s>"}

    return run


def test_every_word_of_the_lexicon_gets_some_probability(tmp_path, cli):
    (tmp_path / "text").write_text("u one two\nv one oops\n")
    (tmp_path / "lexicon").write_text("one w n\ntwo t u\nthree th r i\n")
    result = cli("train-lm", tmp_path, "--lexicon", tmp_path / "lexicon", "-o", tmp_path / "lm")
    model = read_arpa(tmp_path / "lm")
    assert model.log_probability(["one", "two"]) > model.log_probability(["one", "three"]) > -8
    assert "not in the lexicon, so a decoder cannot use them: oops" in result.stderr
    assert "would be lost" in cli("train-lm", tmp_path, "-o", tmp_path / "text", fails=True).stderr


@pytest.mark.parametrize("name", ["text", "corpus.txt"])
def test_a_first_word_is_never_silently_an_id(train, name):
    result, words = train("the cat sat\na dog ran\n", "--plain", name=name)
    assert words == {"the", "cat", "sat", "a", "dog", "ran"} and "dropped" not in result.stderr
    result, _ = train("the cat sat\na dog ran\n", name=name, fails=True)
    assert re.search(":1: 2 line.*not an id: the, a.*--plain", result.stderr)
    assert ":2: 1 line(s)" in train("u1 a cat\nthe dog\nu3 a cow\n", name=name)[0].stderr
    assert "--plain" in train("the cat\nthe dog\n", name=name, fails=True)[0].stderr
    assert "--plain" not in train("u1 the cat\nu2 the dog\n", name=name)[0].stderr
    assert "seem to begin with ids" in train("u1 the cat\nu2 the dog\n", "--plain", name=name)[0].stderr


def test_a_no_break_space_stays_in_its_word_with_a_warning(train):
    result, words = train("just 10\u00a0000\n", "--plain")
    assert words == {"just", "10\u00a0000"} and "U+00A0 in '10\u00a0000'" in result.stderr


def test_markers_in_the_text_are_not_words(train, tmp_path):
    train("a b\nb\n", "--plain")
    bare = (tmp_path / "lm").read_text()
    train("<s> a b </s>\n\nSENT-START b SENT-END\n", "--plain")
    assert (tmp_path / "lm").read_text() == bare
    assert "no words" in train("u1\nu2 <s> </s>\n", fails=True)[0].stderr


def test_a_vocabulary_and_held_out_text(train, tmp_path):
    (tmp_path / "words").write_text("a 10\nb(2) 3\nunheard 1\n")
    (tmp_path / "dev").write_text("a x b\nb\n")
    options = "--plain", "--vocabulary", tmp_path / "words", "--held-out", tmp_path / "dev"
    result, words = train("a a b\nx y a\n", "--order", 1, *options)
    assert words == {"a", "b", "unheard", "<unk>"}
    # Of 8 tokens a has 3, b 1, <unk> 2 and </s> 2. Each gives up 0.75, and five words share that.
    a, b, end = ((count - 0.75 + 4 * 0.75 / 5) / 8 for count in (3, 1, 2))
    expected = math.prod([a, b, end, b, end]) ** (-1 / 5)
    assert f"Perplexity {expected:.2f} on 2 sentences of 4 words; 1 (25.00%) unknown" in result.stdout
    assert "--ignore-case" in train("A B\n", *options, fails=True)[0].stderr
    assert train("A B\n", *options, "--case", "lower")[1] == {"a", "b", "unheard"}


def test_a_folder_of_prose_takes_the_lexicon_s_case(tmp_path, cli):
    (tmp_path / "books").mkdir()
    (tmp_path / "books/1.txt").write_text("Yes, no.")
    (tmp_path / "books/2.txt.gz").write_bytes(gzip.compress(b"No! Maybe?"))
    (tmp_path / "lexicon").write_text("YES y\nNO n\n")
    options = "--prose", "--lexicon", tmp_path / "lexicon", "-o", tmp_path / "lm"
    assert "from 3 sentences of 4 words" in cli("train-lm", tmp_path / "books", *options).stderr
    assert read_arpa(tmp_path / "lm").vocabulary == ["<s>", "</s>", "MAYBE", "NO", "YES"]


def test_prose():
    text = "“Don’t!” said Mr. J. Smith, half-\nasleep. 'Why?' He left\n\nCafé 21。好"
    found = [" ".join(words) for words in prose_sentences(text)]
    assert found == ["Don't said Mister J Smith half asleep", "Why", "He left", "Café 21", "好"]
