"""Each model of the gallery is trained, recognises unseen sentences, and is shown by its own picture."""

import re
from operator import itemgetter
from xml.etree import ElementTree

import numpy as np
import pytest

from dbnasr.support.bundled import ROOT
from tests.test_docs import blocks
from tests.training.speech import error_rate, speech, widened, write_data

MODELS = {re.match(r"# (\S+).yaml", text)[1]: text for text in blocks(ROOT / "docs/gallery.md", "yaml")}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    streams = {"mfcc": widened(39), "band1": itemgetter("x"), "band2": itemgetter("y")}
    streams["gender"] = lambda utterance: np.full((len(utterance["x"]), 1), len(utterance["x"]) % 2)
    return [write_data(tmp_path_factory.mktemp("data"), own, **streams) for own in (speech(), speech(30, seed=1))]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("triphones" in name)) for name in MODELS]
)
def test_a_model_of_the_gallery(name, corpus, cli, tmp_path):
    (topology := tmp_path / f"{name}.yaml").write_text(MODELS[name])
    cli("draw", topology, "-o", tmp_path / "drawn.svg")
    drawn, kept = (
        [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]
        for path in (tmp_path / "drawn.svg", ROOT / f"docs/gallery/{name}.svg")
    )
    assert drawn == kept
    train, test = corpus
    cli("train-em", topology, train, "-o", tmp_path / "model", "--lexicon", train / "lexicon.txt", "--iterations", 6)
    assert error_rate(cli, tmp_path / "model", test) < 10
