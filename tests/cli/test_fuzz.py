"""Damaged inputs of the engine, through the commands: each either works or gets a clean message."""

import contextlib
import re
import zipfile

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.cli.main import dbnasr
from dbnasr.data.origin import read_origin
from dbnasr.model.file import load_model
from dbnasr.support.errors import UserError
from tests.cli.tones import TOPOLOGY, tones
from tests.io.mutations import mutations

YAML = """silence: {ends: optional, between: none, states: 1}
max_lag: 1
variables:
  a: {type: chain, unit: word, states: 2}
  b: {type: chain, unit: word, states: 2, parents: [a(-1)]}
  kind: {type: class, of: a, classes: {quiet: [sil], speech: rest}}
  code: {type: discrete, stream: mfcc, columns: [1], values: 2, parents: [kind, code(-1)]}
  level: {type: gaussian, stream: mfcc, columns: [13], parents: [b]}
  x: {type: gaussian, stream: mfcc, columns: [2-4], parents: [a, level], shifts: {level: [1]}, weight: 1}
"""
FRONT_END = """sample_rate: 8000
window_ms: 25
streams:
  a: {type: plp, filters: 12, cepstra: 4, order: 4, band: [1, 8], c0: deltas, deltas: 1, low_hz: 0}
  b: {type: energy, log: true, smooth_ms: 30, normalise: mean}
"""


@st.composite
def swapped_words(draw, text):
    """One word or number replaced, which mostly leaves valid YAML."""
    words = list(re.finditer(r"\w+", text))
    place = draw(st.sampled_from(words))
    new = draw(st.sampled_from([word[0] for word in words]) | st.sampled_from(["0", "-1", "1e9", "999", "[]", "{}"]))
    return text[: place.start()] + new + text[place.end() :]


def run(*arguments):
    """Any exception but the clean refusal is raised."""
    return CliRunner().invoke(dbnasr, [*map(str, arguments), "--jobs", "1"], catch_exceptions=False).exit_code


@pytest.fixture(scope="module")
def data(tmp_path_factory, cli):
    cli("feat-extract", "mfcc", folder := tones(tmp_path_factory.mktemp("tones"), 2))
    cli("train-em", *TOPOLOGY, folder, "-o", folder / "model", "--iterations", 1)
    return folder


def test_the_files_that_are_fuzzed_are_valid(data, tmp_path):
    (tmp_path / "topology").write_text(YAML)
    (tmp_path / "front").write_text(FRONT_END)
    assert run("train-em", tmp_path / "topology", data, "-o", tmp_path / "model", "--iterations", 1) == 0
    assert run("feat-extract", tmp_path / "front", tones(tmp_path, 1)) == 0


@given(text=mutations(YAML) | swapped_words(YAML))
def test_topologies(data, tmp_path, text):
    (tmp_path / "topology").write_text(text)
    if run("train-em", tmp_path / "topology", data, "-o", tmp_path / "model", "--iterations", 1) == 0:
        assert run("decode", tmp_path / "model", data, "-o", tmp_path / "hyp") == 0


@given(text=mutations(FRONT_END) | swapped_words(FRONT_END))
def test_front_ends(tmp_path_factory, text):
    (tones(folder := tmp_path_factory.mktemp("front"), 1) / "front").write_text(text)
    assert run("feat-extract", folder / "front", folder) in (0, 1)


@given(text=mutations("version: 1\nbeam: 250.0\nlm_weight: 12.0\nword_penalty: -8.3\n"))
def test_tuned_weights(data, tmp_path, text):
    (tmp_path / "tuned").write_text(text)
    assert run("decode", data / "model", data, "-o", tmp_path / "hyp", "--tuned", tmp_path / "tuned") in (0, 1)


@given(text=mutations('{"format": "dbnasr-data", "version": 1, "labels": ["joined"], "raw": "8000:s16be"}'))
def test_origins(tmp_path, text):
    (tmp_path / "origin.json").write_text(text)
    with contextlib.suppress(UserError):
        assert all(isinstance(label, str) for label in read_origin(tmp_path).labels)


@given(draws=st.data())
def test_a_model_file_is_refused_or_unharmed(data, tmp_path, draws):
    content = bytearray((data / "model").read_bytes())
    if draws.draw(st.booleans()):
        for place in draws.draw(st.lists(st.integers(-700, 60), min_size=1, max_size=3)):  # the archive's own records
            content[place] = draws.draw(st.integers(0, 255))
        (tmp_path / "model").write_bytes(content)
    else:
        with zipfile.ZipFile(data / "model") as old, zipfile.ZipFile(tmp_path / "model", "w") as new:
            new.writestr("model.json", draws.draw(mutations(old.read("model.json").decode())))
            for name in old.namelist()[1:]:
                new.writestr(name, old.read(name))
    with contextlib.suppress(UserError):
        assert load_model(tmp_path / "model").digest() == load_model(data / "model").digest()


def test_a_model_that_unpacks_to_far_more_than_its_size_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", bytes(1 << 20))
    with pytest.raises(UserError, match="unpacks to more than"):
        load_model(tmp_path / "model")
