"""What `--init` and `learn: false` take from a model that is speaker-adaptive, or was trained on other streams."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dbnasr
from dbnasr.model.editing import with_parameters
from dbnasr.support.errors import UserError
from tests.cli.tones import tones
from tests.oracle.bridge import Case, chain, discrete, gaussian
from tests.training.speech import fit, speech

PAIR = {"q": chain("phone", 2), "x": gaussian("x", "q"), "y": gaussian("y", "q")}
KEPT = PAIR | {"x": gaussian("x", "q", learn=False)}


def test_a_kept_gaussian_keeps_both_of_its_sets_of_parameters():
    source = fit(PAIR, speech(30, speakers=3), adapt=True, iterations=3)
    assert not np.allclose(source.canonical["x"].variances, source.distributions["x"].variances)
    model = fit(KEPT, speech(20, seed=1, speakers=2), adapt=True, iterations=2, init=source)
    for key in "means", "variances":
        assert_array_equal(getattr(model.canonical["x"], key), getattr(source.canonical["x"], key))
        assert_array_equal(getattr(model.distributions["x"], key), getattr(source.distributions["x"], key))


def test_a_variable_that_was_hidden_has_no_parameters_to_keep():
    source = fit(PAIR, speech(8), iterations=1, hide=["x"])
    with pytest.raises(UserError, match="was trained with it hidden"):
        fit(KEPT, speech(8), init=source)


def test_an_edit_leaves_the_other_canonical_parameters():
    source = fit(PAIR, speech(30, speakers=3), adapt=True, iterations=3)
    means = source.distributions["x"].means + 1
    edited = with_parameters(source, "x", {"means": means})
    assert_array_equal(edited.canonical["x"].means, means)
    assert_array_equal(edited.canonical["x"].variances, source.canonical["x"].variances)


@pytest.mark.parametrize("learn", [True, False])
def test_init_may_know_more_labels_than_the_data_has(learn, tmp_path, cli):
    def labelled(name, labels):
        (tmp_path / name).mkdir()
        folder = tones(tmp_path / name, 8)
        names = [line.split()[0] for line in (folder / "text").read_text().splitlines()]
        (folder / "utt2voice").write_text("".join(map("{} {}\n".format, names, labels)))
        cli("feat-extract", "mfcc", folder, "--set", "streams.voice={type: label, file: utt2voice}")
        return dbnasr.load_data(folder)

    def topology(**keys):
        voice = discrete("voice", 2, constant=True)
        return {"variables": {"q": chain("word", 2), "v": voice, "x": gaussian("mfcc", "q", "v", **keys)}}

    both = labelled("both", "ffffmmmm")
    men = labelled("men", "mmmmmmmm")
    source = dbnasr.train(topology(), both, iterations=1)
    model = dbnasr.train(topology(learn=learn), men, iterations=1, init=source)
    assert np.isfinite(model.log_likelihood(men)).all()
    if not learn:
        assert model.parameters("v")["probabilities"].argmax() == 1
        assert_array_equal(model.parameters("x")["means"], source.parameters("x")["means"])


def test_a_hidden_stream_that_the_data_lacks_is_hidden_in_the_first_alignment_too():
    data = speech(8)
    variables = PAIR | {"e": discrete("e", 2, "q")}
    source = fit(variables, data, iterations=1)
    lacking = Case({}, data.sentences, [{"x": streams["x"], "y": streams["y"]} for streams in data.utterances])
    assert fit(PAIR | {"e": discrete("y", 2, "q")}, lacking, iterations=1, init=source, hide=["e"]).provenance.history
