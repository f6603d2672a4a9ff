import json

import jsonschema
import pytest
import yaml

from dbnasr.features.front_end import front_end_config, parse_front_end
from dbnasr.model.topology import load_topology
from dbnasr.support.bundled import bundled_configs
from dbnasr.support.errors import UserError

CHAIN = "state: {type: chain, unit: word}"
CHECKERS = {"topology": load_topology, "front-end": lambda tree: parse_front_end(front_end_config(tree))}


@pytest.fixture(scope="module")
def validators(cli):
    schemas = {language: json.loads(cli("schema", language).stdout) for language in CHECKERS}
    for schema in schemas.values():
        assert jsonschema.validators.validator_for(schema) is jsonschema.Draft7Validator
        jsonschema.Draft7Validator.check_schema(schema)
    return {language: jsonschema.Draft7Validator(schema) for language, schema in schemas.items()}


@pytest.mark.parametrize(("language", "kind"), [("topology", "models"), ("front-end", "features")])
def test_every_bundled_file_is_valid(validators, language, kind):
    assert bundled_configs(kind)
    for path in bundled_configs(kind).values():
        validators[language].validate(yaml.safe_load(path.read_text()))


def topology(variable, top=""):
    return "topology", f"{{{top} variables: {{{CHAIN}, x: {{type: gaussian, stream: x}}, y: {{{variable}}}}}}}"


@pytest.mark.parametrize(
    ("language", "text", "valid"),
    [
        (*topology("type: class, of: state, classes: {digits: [0, 1], other: rest}"), True),
        (*topology("type: gaussian, stream: y, columns: [1, 3-5]", "silence: {ends: none},"), True),
        (*topology("type: gaussian, stream: y, mixturs: 2"), False),
        (*topology("type: gaussian, stream: y, mixtures: 0"), False),
        (*topology("type: gaussian, stream: y, parents: state"), False),
        (*topology("type: gaussian"), False),
        (*topology("type: gauss, stream: y"), False),
        (*topology("values: 2"), False),
        (*topology("type: discrete, values: 2", "silence: often,"), False),
        (
            *topology("type: chain, unit: letter, states: {sil: 5, rest: auto}, arcs: {a: [in-1, 1-out]}"),
            True,
        ),
        (*topology("type: chain, unit: phone, arcs: bakis"), False),
        (*topology("type: chain, unit: phone, states: {sil: 0}"), False),
        (*topology("type: counter, of: state, values: 6", "silence: {own_pause: true},"), True),
        (*topology("type: counter, of: state"), False),
        (*topology("type: tree, of: state, leaves: many"), False),
        (*topology("type: gaussian, stream: y, gaussians: auto, project: {splice: 3, size: 40}"), True),
        (*topology("type: gaussian, stream: y, project: {splices: 3}"), False),
        ("topology", "silence: none", False),
        ("front-end", "streams: {a: {type: mfcc, band: [1, 14], c0: deltas}}", True),
        ("front-end", "streams: {a: {type: mfcc, band: [1, 2, 3]}}", False),
        ("front-end", "streams: {a: {type: mfcc, band: [1, high]}}", False),
        ("front-end", "streams: {a: {type: energy, cepstra: 3}}", False),
        ("front-end", "{shift_ms: 0, streams: {a: {type: mfcc}}}", False),
    ],
)
def test_the_schema_and_the_checker_agree(validators, language, text, valid):
    tree = yaml.safe_load(text)
    assert validators[language].is_valid(tree) == valid
    if valid:
        CHECKERS[language](tree)
    else:
        with pytest.raises(UserError):
            CHECKERS[language](tree)
