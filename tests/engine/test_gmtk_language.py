"""Switches, functions, constants, longer lags and given tables: what the random topologies leave to chance."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import dbnasr
from dbnasr.adaptation.fmllr import Statistics
from dbnasr.adaptation.transforms import Transforms, transformed
from dbnasr.engine.batches import sum_paths
from dbnasr.engine.frames import load_frames
from dbnasr.engine.marginal_term import MarginalTerm
from dbnasr.experiments.search.edges import neighbours
from dbnasr.features.loudness import loudness_of
from dbnasr.model.file import load_model, save_model
from dbnasr.model.topology import load_topology
from dbnasr.support.errors import UserError
from tests.oracle.bridge import chain, discrete, gaussian, noise_case
from tests.oracle.checks import check_inference, check_no_ground_lost
from tests.training.speech import LEXICON, TRIPHONES, error_rate, fit, speech, write_data

SILENCE = {"silence": {"states": 1}}
CLEAR = discrete(None, 2, probabilities=[0.1, 0.9], learn=False)
LAG = {"type": "function", "parents": ["low", "high"], "value": "min(abs(low.state - high.state), 2)"}


def switched(stream, switch, *cases, **keys):
    return {"type": "gaussian", "stream": stream, "switch": switch, "parents": list(cases), **keys}


TOPOLOGIES = {
    "a band that may be lost": {
        "q": chain("word", 2),
        "clear": CLEAR,
        "x": switched("x", "clear", "background", ["q"], mixtures=2, weight=0.7),
        "y": gaussian("y", "q", mixtures={"sil": 2, "rest": 1}),
    },
    "a voice, an asynchrony and buried links": {
        "voice": discrete(None, 2, constant=True),
        "low": chain("word", 2),
        "high": chain("word", 3, "lag(-1)"),
        "lag": LAG,
        "x": gaussian("x", "low", "voice", "x(-2)", shifts={"x(-2)": {1: [1, 2], 3: [3]}}),
        "y": gaussian("y", "high"),
    },
    "tied mixtures": {"q": chain("phone", 1), "c": discrete(None, 9, "q"), "x": gaussian("x", "c")},
    "a constant that sets the pace": {
        "v": discrete(None, 2, constant=True),
        "w": discrete(None, 2, "v", constant=True),
        "q": chain("phone", 1, "w"),
        "x": gaussian("x", "q", "v"),
    },
    "a table on arcs with a switch": {
        "q": chain("word", 2),
        "s": discrete(None, 2, "s(-1)"),
        "d": {"type": "discrete", "values": 2, "switch": "s", "parents": [["d(-1)"], ["q"]]},
        "x": gaussian("x", "q", "d"),
    },
}


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_it_equals_the_enumeration_and_is_stored_whole(name, tmp_path):
    case = noise_case(SILENCE | {"variables": TOPOLOGIES[name]}, [("c",), ("b", "c")], [13, 7], {"x": 3, "y": 1})
    check_inference(case)
    trained = check_no_ground_lost(case).model
    save_model(trained, tmp_path / "model")
    assert load_model(tmp_path / "model").digest() == trained.digest()
    terms = case.training_set.engine.terms
    assert any(isinstance(term, MarginalTerm) and term.is_product for term in terms) == (name == "tied mixtures")


def test_a_constant_multiplies_the_arcs_only_by_its_values():
    def arcs(**more):
        variables = {"q": chain("word", 8), **more, "x": gaussian("x", "q", *more)}
        return len(
            noise_case(SILENCE | {"variables": variables}, [("c",)], [9], {"x": 1}).training_set.engine.pieces.sources
        )

    assert arcs(v=discrete(None, 5, constant=True)) < 6 * arcs()


@pytest.mark.parametrize("name", ["a band that may be lost", "a voice, an asynchrony and buried links"])
def test_it_combines_with_trees_adaptation_the_first_pass_and_lattices(name, cli, tmp_path):
    variables = dict(TOPOLOGIES[name])
    chains = [key for key, spec in variables.items() if spec["type"] == "chain"]
    variables |= {key: variables[key] | {"unit": "phone", "states": 2} for key in chains}
    variables["t"] = {"type": "tree", "of": chains[-1], "leaves": 12}
    variables["y"] = gaussian("y", "t")
    keys = {"meet": "unit"}
    model = fit(variables, speech(60, speakers=2), adapt=True, keys=keys, iterations=3)
    assert model.canonical
    save_model(model, tmp_path / "model")
    test = write_data(tmp_path / "test", speech(12, seed=1), x=lambda own: own["x"], y=lambda own: own["y"])
    dbnasr.train_lm([" ".join(words) for words in speech().sentences], tmp_path / "lm", order=3)
    assert error_rate(cli, tmp_path / "model", test, "--lm", tmp_path / "lm", "--write-lattices", tmp_path / "lat") < 15
    assert error_rate(cli, tmp_path / "model", test, "--lattices", tmp_path / "lat") < 15
    assert "x" in cli("info", tmp_path / "model").stdout


def test_no_transform_loses_likelihood_under_a_background():
    variables = TOPOLOGIES["a band that may be lost"]
    case = noise_case(SILENCE | {"variables": variables}, [("c",)] * 4, [150] * 4, {"x": 2, "y": 1})
    model, engine, (batch,) = case.model, case.training_set.engine, case.training_set.batches
    frames = load_frames(model, case.roles, case.features, batch.utterances)
    transform, totals = Transforms.identity(model, case.roles, case.features).of(0), []
    for _ in range(4):
        adapted = transformed(frames, [transform], [0, len(frames)])
        paths = sum_paths(engine, batch, adapted)
        volumes = [
            model.gaussians[name].spec.weight * np.linalg.slogdet(own[:, 1:])[1] for name, own in transform.items()
        ]
        totals.append(paths.posteriors.log_likelihoods.sum() + len(frames) * sum(volumes))
        statistics = Statistics(model, transform)
        statistics.add(paths.engine, frames, adapted, paths.active, paths.posteriors.occupancy)
        transform = statistics.solve()
    assert (np.diff(totals) > 0).all()


@pytest.mark.parametrize(
    "keys", [{"c0": True}, {"energy": True}, {"c0": "deltas"}, {"c0": True, "static": False}, {"type": "fbank"}]
)
def test_a_streams_own_columns_tell_its_quietest_frames(keys):
    samples = np.random.default_rng(0).normal(size=8000) * np.repeat([0.3, 0.003, 0.3, 0.003], 2000)
    data = dbnasr.extract({"streams": {"x": {"type": "mfcc", "deltas": 2} | keys}}, [samples], sample_rate=8000)
    (frames,) = data.streams["x"]
    quietest = np.argsort(loudness_of(data._features.settings["x"], frames.shape[1])(frames))[:40]
    assert ((quietest // 25) % 2 == 1).all()


def test_given_tables_are_kept_or_learnt_and_their_zeros_stay():
    row = [0.6, 0.0, 0.4]
    variables = {
        "q": chain("phone", 2, probabilities=[0.7, 0.3], learn=False),
        "kept": discrete(None, 3, probabilities=row, learn=False),
        "learnt": discrete(None, 3, "q", probabilities=row),
        "x": gaussian("x", "q", "kept", "learnt"),
    }
    distributions = fit(variables, speech(40), iterations=3).distributions
    assert_allclose(distributions["q"].probabilities, np.tile([0.7, 0.3], (10, 1)))
    assert_allclose(distributions["kept"].probabilities, row)
    assert_array_equal(distributions["learnt"].probabilities[:, 1], 0)
    assert np.ptp(distributions["learnt"].probabilities[:, 0]) > 0.01


def test_a_variable_that_does_not_learn_keeps_the_parameters_of_init():
    source = fit(TRIPHONES | {"e": gaussian("e")}, speech(60), iterations=3)
    variables = TRIPHONES | {"x": gaussian("x", "t", learn=False), "y": gaussian("y", "q", "x", mixtures=2)}
    data = speech(40, seed=3)
    model = fit(variables, data, init=source, iterations=2)
    assert_array_equal(model.gaussians["x"].means, source.gaussians["x"].means)
    assert_array_equal(model.inventory.grown["t"].branches, source.inventory.grown["t"].branches)
    assert_array_equal(model.gaussians["y"].centre[:4], source.gaussians["x"].centre)  # Its regressors' units.
    with pytest.raises(UserError, match="in the model of --init it has the parents"):
        fit({"q": chain("phone", 2), "x": gaussian("x", "q", learn=False)}, data, init=source)


def test_mixtures_go_by_unit_also_under_a_tree():
    model = fit(TRIPHONES | {"x": gaussian("x", "t", mixtures={"sil": 3, "a": 2})}, speech(60), iterations=2)
    sizes = dict(zip(model.inventory.labels("t"), model.gaussians["x"].sizes.tolist(), strict=True))
    assert {(label.split("/")[0], size) for label, size in sizes.items()} == {
        ("sil", 3),
        ("a", 2),
        ("b", 1),
        ("c", 1),
        ("d", 1),
    }


def test_search_changes_the_edges_of_a_switch_and_leaves_what_is_given():
    changes = neighbours(load_topology({"variables": TOPOLOGIES["a band that may be lost"]}))
    by_text = {str(change): topology for change, topology in changes.items()}
    assert by_text["add y → x"].variables["x"].parents == ("background", ("q", "y"))
    assert by_text["remove q → x"].variables["x"].parents == ("background", ())
    assert not [text for text in by_text if text.endswith("→ clear") or text == "remove clear → x"]
    buried = neighbours(load_topology({"variables": TOPOLOGIES["a voice, an asynchrony and buried links"]}))
    assert "remove x(-2) → x" in map(str, buried)
    voiced = {"q": chain("word", 2), "v": discrete(None, 2, constant=True), "x": gaussian("x", "q")}
    proposed = [str(change) for change in neighbours(load_topology({"variables": voiced}))]
    assert "add v → x" in proposed and "add v(-1) → x" not in proposed


def function(value, *parents):
    return {"v": {"type": "function", "parents": list(parents or ["q"]), "value": value}}


MISTAKES = [
    ({"v": discrete(None, 2, probabilities=[0.5, 0.6])}, "sums to 1.1"),
    ({"v": discrete(None, 2, probabilities=[1.5, -0.5])}, "no probability"),
    ({"v": discrete(None, 2, probabilities=["a", "b"])}, "not a table of numbers"),
    ({"v": discrete(None, 2, probabilities=[[1, 0], [1]])}, "equally long"),
    ({"v": discrete(None, 3, probabilities=[0.5, 0.5])}, "has 3 values"),
    ({"v": discrete(None, 2, "q", probabilities=[[0.5, 0.5]] * 2)}, r"shape \[2, 2\].*\[10, 2\]"),
    ({"v": chain("phone", 2, probabilities=[0.5, 0.3, 0.2])}, "Give one row of 2"),
    ({"v": chain("phone", 2, probabilities=[1, 0])}, "needs a probability of v that is 0"),
    ({"v": discrete(None, 2, learn=False)}, "no parameters to keep"),
    ({"s": discrete(None, 3), "v": switched("y", "s", [], ["q"])}, "2 list.* 3 values"),
    ({"s": discrete(None, 2), "v": switched("y", "s", "q", "x")}, "a list or `background`"),
    ({"s": discrete(None, 2), "v": switched("y", "s", "background", "background")}, "nothing to learn"),
    ({"v": switched("y", "x", [], ["q"])}, "not a discrete variable"),
    ({"v": gaussian("y", [], ["q"])}, "no switch"),
    ({"s": function("q.state")["v"], "v": switched("y", "s", ["q"])}, "1 list.* 2 values"),
    (function("__import__('os').getcwd()"), "may not use"),
    (function("q.__class__"), "may not use"),
    (function("[x for x in range(9)]"), "may not use"),
    (function("9 ** 9 ** 9"), "too large"),
    (function("q.unit * 999999999"), "takes numbers"),
    (function("q.state / 4"), "0.25 for q.state = 1, which is not an integer"),
    (function("q.unit"), "not an integer"),
    (function("1 // (q.state - 1)"), "fails for q.state = 1"),
    (function("q + 1"), "Write q.state"),
    (function("p.state"), "not among its parents"),
    (function("q.unit == 'sill'"), "Did you mean 'sil'"),
    (function("q.state +"), "cannot read"),
    (function("-" * 900 + "1"), "cannot read|fails"),
    (function("v(-1) + 1", "v(-1)"), "its own values"),
    (function("x", "x"), "continuous"),
    ({"v": discrete(None, 2, "q", constant=True)}, "changes within an utterance"),
    ({"v": discrete("e", 2, constant=True)}, "its stream changes within"),
    ({"v": gaussian("y", "q(-2)")}, "only an observed variable"),
    ({"v": gaussian("y", "x(-2)", shifts={"x(-2)": {1: [9]}})}, "within 1-4"),
    ({"v": gaussian("y", "q", mixtures={"sill": 2})}, "Did you mean 'sil'"),
    ({"v": gaussian("y", mixtures={"sil": 2})}, "goes by unit"),
]


@pytest.mark.parametrize(("more", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_gets_one_message_with_its_line(more, message, tmp_path):
    variables = {"q": chain("phone", 2), "x": gaussian("x", "q"), **more}
    lines = [
        f"  {name}: {yaml.safe_dump(spec, default_flow_style=True, width=2000)}" for name, spec in variables.items()
    ]
    (path := tmp_path / "topology.yaml").write_text("silence: {states: 2}\nvariables:\n" + "".join(lines))
    data = speech(8)
    streams = {name: [own[name] for own in data.utterances] for name in "xye"}
    with pytest.raises(UserError, match=message) as caught:
        dbnasr.train(path, dbnasr.Data(streams, transcripts=data.sentences), lexicon=LEXICON, iterations=1, jobs=1)
    assert caught.value.line == 2 + len(variables)


@pytest.mark.parametrize(
    ("key", "guess"), [("mixture", "mixtures"), ("parnets", "parents"), ("prior_weight", None), ("states", None)]
)
def test_only_a_near_miss_is_offered_for_an_unknown_key(key, guess):
    with pytest.raises(UserError) as caught:
        load_topology({"variables": {"q": chain("word", 2), "x": gaussian("x", "q") | {key: 1}}})
    assert (f"Did you mean '{guess}'" in str(caught.value)) if guess else "Did you mean" not in str(caught.value)


def test_an_expression_that_yaml_cuts_at_its_comma_is_recognised(tmp_path):
    (tmp_path / "t.yaml").write_text("variables:\n  f: {type: function, parents: [q], value: min(q.state, 2)}\n")
    with pytest.raises(UserError, match=r"t.yaml:2: .*has a comma in quotes"):
        load_topology(tmp_path / "t.yaml")
