from dbnasr.formats.arpa import read_arpa


def test_every_word_of_the_lexicon_gets_some_probability(tmp_path, cli):
    (tmp_path / "text").write_text("u one two\nv one oops\n")
    (tmp_path / "lexicon").write_text("one w n\ntwo t u\nthree th r i\n")
    result = cli("train-lm", tmp_path, "--lexicon", tmp_path / "lexicon", "-o", tmp_path / "lm")
    model = read_arpa(tmp_path / "lm")
    assert model.log_probability(["one", "two"]) > model.log_probability(["one", "three"]) > -8
    assert "not in the lexicon, so a decoder cannot use them: oops" in result.stderr
    assert "would be lost" in cli("train-lm", tmp_path, "-o", tmp_path / "text", fails=True).stderr
