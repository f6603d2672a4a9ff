"""Python's options do what the flags of the same names do."""

import inspect

import numpy as np
import pytest

import dbnasr
from tests import surface

TWINS = {
    "align": dbnasr.Model.align,
    "decode": dbnasr.Model.decode,
    "infer": dbnasr.Model.infer,
    "score": dbnasr.score,
    "table": dbnasr.table,
    "train-em": dbnasr.train,
    "train-lm": dbnasr.train_lm,
    "tune": dbnasr.Model.tune,
}


@pytest.mark.parametrize("command", TWINS)
def test_a_keyword_has_the_default_of_its_flag(command):
    flags = {flag.name: flag for flag in surface.flags(surface.commands()[f"dbnasr {command}"])}
    parameters = inspect.signature(TWINS[command]).parameters.values()
    keywords = {item.name: item for item in parameters if item.kind is item.KEYWORD_ONLY}
    shared = flags.keys() & keywords.keys()
    assert len(shared) >= 4
    for name in shared:
        if isinstance(flags[name].default, str | int | float):
            assert keywords[name].default == flags[name].default, name
        else:
            assert not keywords[name].default, name


@pytest.mark.parametrize("flag", ["vocabulary", "lexicon"])
def test_train_lm_writes_what_the_command_writes(flag, tmp_path, cli):
    (tmp_path / "text").write_text("u1 one two\nu2 one stranger\n")
    (tmp_path / "words").write_text("one w n\ntwo t u\nunheard u n\n")
    cli("train-lm", tmp_path / "text", f"--{flag}", tmp_path / "words", "-o", tmp_path / "command.arpa")
    given = {"vocabulary": ["one", "two", "unheard"], "lexicon": tmp_path / "words"}
    dbnasr.train_lm(["one two", "one stranger"], tmp_path / "python.arpa", **{flag: given[flag]})
    written = (tmp_path / "python.arpa").read_text()
    assert written == (tmp_path / "command.arpa").read_text()
    assert ("stranger" in written) == (flag == "lexicon")


def test_train_warns_of_a_topology_that_hears_nothing_as_the_command_does(caplog):
    variables = {"q": {"type": "chain", "unit": "word", "states": 1}, "x": {"type": "gaussian", "stream": "x"}}
    data = dbnasr.Data({"x": [np.arange(9), -np.arange(9)]}, transcripts=["a", "b"])
    dbnasr.train({"silence": "none", "variables": variables}, data, iterations=1)
    assert "all words will sound alike" in caplog.text


def test_a_model_of_letters_gives_the_likelihood_of_a_new_word():
    def spelt(words, transcripts):
        random = np.random.default_rng(0)
        frames = [random.normal(np.repeat([3.0 * "abc".index(letter) for letter in word], 6), 0.3) for word in words]
        return dbnasr.Data({"x": frames}, transcripts=transcripts)

    letters = {"type": "chain", "unit": "letter", "states": 1}
    variables = {"q": letters, "x": {"type": "gaussian", "stream": "x", "parents": ["q"]}}
    words = ["ab", "bc", "ca"] * 3
    model = dbnasr.train({"silence": "none", "variables": variables}, spelt(words, words))
    right, wrong = model.log_likelihood(spelt(["cab", "cab"], ["cab", "bac"]))
    assert right > wrong + 100 > -np.inf
    with pytest.raises(dbnasr.UserError, match="cad"):
        model.log_likelihood(spelt(["cab"], ["cad"]))
