"""The Python interface on time series that are no speech."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

import dbnasr

LEVELS = {"up": (-2, 2), "down": (2, -2)}
TOPOLOGY = {
    "silence": "none",
    "variables": {
        "state": {"type": "chain", "unit": "word", "states": 2},
        "load": {"type": "gaussian", "stream": "load", "parents": []},
        "x": {"type": "gaussian", "stream": "x", "parents": ["state", "load"]},
    },
}


def series(sentences, seed=0, offset=0.0, **labels):
    """Each word is 10 frames at one level and 15 at another, plus half of a random load."""
    random, streams = np.random.default_rng(seed), {"x": [], "load": []}
    for sentence in sentences:
        level = np.concatenate([np.repeat(LEVELS[word], (10, 15)) for word in sentence.split()])
        streams["load"].append(load := random.normal(size=len(level)))
        streams["x"].append(offset + level + 0.5 * load + random.normal(0, 0.1, len(level)))
    return dbnasr.Data(streams, **{"transcripts": sentences} | labels)


@pytest.fixture(scope="module")
def model():
    return dbnasr.train(TOPOLOGY, series(["up", "down"] * 20), jobs=1)


def test_training_recovers_the_parameters(model):
    learnt = model.parameters("x")
    assert model.labels("state") == ["down/1", "down/2", "up/1", "up/2"]
    assert learnt["means"].ravel() == pytest.approx([2, -2, -2, 2], abs=0.05)
    assert learnt["regression"].ravel() == pytest.approx([0.5] * 4, abs=0.05)
    assert model.parameters("state")["probabilities"][:, 1] == pytest.approx([1 / 10, 1 / 15] * 2, abs=0.01)
    assert np.diff(model.history).min() > -1e-5
    assert model.count_parameters() == 4 + 2 + 4 * 3
    learnt["means"][:] = 0
    assert model.parameters("x")["means"].any()


def test_results_come_in_the_order_of_the_data(model):
    sentences = ["up", "down"] * 3 + ["up up down"] + ["down"] * 5  # As text, the id 10 sorts before 2.
    data = series(sentences, 1)
    found = model.decode(data, grammar="loop", confidences=True, nbest=2)
    assert [" ".join(each.words) for each in found] == sentences
    assert [(part.start, part.end) for part in found[6].segments][:1] == [(0, 25)]
    assert found[0].segments[0].confidence > 0.9
    assert found[0].alternatives[0] == (("up",), pytest.approx(found[0].score))
    aligned = model.align(data)
    assert [" ".join(word.label for word in tiers["words"]) for tiers in aligned] == sentences
    assert aligned[1]["state.states"] == (
        dbnasr.Segment(label="down/1", start=0, end=10),
        dbnasr.Segment(label="down/2", start=10, end=25),
    )
    assert [len(each.probabilities) for each in model.infer(data, "state", transcripts=True)][5:8] == [25, 75, 25]


@pytest.mark.parametrize("hidden", [False, True])
def test_the_likelihood_is_the_sum_over_every_moment_of_change(model, hidden):
    data = series(["up"], 2)
    [x], [load] = data.streams["x"], data.streams["load"]
    own, prior = ({key: value.ravel() for key, value in model.parameters(name).items()} for name in ("x", "load"))
    mean, slope, variance = (own[key][2:] for key in ("means", "regression", "variances"))
    if hidden:
        frames = norm.logpdf(x, mean + slope * prior["means"], np.sqrt(variance + slope**2 * prior["variances"]))
    else:
        frames = norm.logpdf(x, mean + slope * load, np.sqrt(variance))
        frames += norm.logpdf(load, prior["means"], np.sqrt(prior["variances"]))
    stay, move = np.log(model.parameters("state")["probabilities"][2:]).T
    paths = [frames[:t, 0].sum() + frames[t:, 1].sum() + stay @ [t - 1, 24 - t] + move.sum() for t in range(1, 25)]
    found = model.log_likelihood(data, hide="load" if hidden else ())
    assert found == pytest.approx([np.logaddexp.reduce(paths)], abs=0.01)


def test_a_hidden_stream_is_inferred_and_gaps_are_filled(model):
    data = series(["up"], 3)
    [load] = data.streams["load"]
    [posterior] = model.infer(dbnasr.Data({"x": data.streams["x"]}), "load")
    assert np.corrcoef(posterior.mean[:, 0], load[:, 0])[0, 1] > 0.9
    gaps = np.ma.masked_array(load, np.arange(25) < 5)
    [filled] = model.infer(dbnasr.Data(data.streams | {"load": [gaps]}), "load", fill=True)
    assert filled.mean[5:] == pytest.approx(load[5:], abs=1e-4)
    assert filled.mean[:5] == pytest.approx(posterior.mean[:5], abs=1e-3)


def test_adapting_to_a_shifted_source_raises_the_scores(model):
    data = series(["up", "down"] * 20, 4, offset=1.0, speakers=["rig"] * 40)
    plain, adapted = (sum(each.score for each in model.decode(data, adapt=adapt)) for adapt in (False, True))
    assert adapted > plain + 1000


def test_utterances_without_frames_or_transcripts_keep_their_places(model):
    streams = {name: [arrays[0], [], arrays[1]] for name, arrays in series(["up", "down"]).streams.items()}
    data = dbnasr.Data(streams, transcripts=[None, "up", "down"])
    assert [each.words for each in model.decode(data)] == [("up",), (), ("down",)]
    assert [len(tiers["words"]) for tiers in model.align(data)] == [0, 0, 1]
    likelihoods = model.log_likelihood(data)
    assert np.isnan(likelihoods[0]) and likelihoods[1] == -np.inf and np.isfinite(likelihoods[2])
    assert dbnasr.score(data.transcripts, model.decode(data)).deletions == 1


def test_numbered_classes_in_one_array_and_a_lexicon_in_a_dictionary():
    arrays = {name: np.array(own) for name, own in series(["up", "down"] * 5).streams.items()}
    data = dbnasr.Data(arrays, transcripts=np.arange(10) % 2)
    changes = ["variables.state.unit=phone", "variables.state.states=1"]
    model = dbnasr.train(TOPOLOGY, data, lexicon={"0": "lo hi", "1": ["hi lo"]}, overrides=changes, iterations=8)
    renamed = model.with_lexicon({"rise": [["lo", "hi"]], "fall": "hi lo"})
    assert [each.words for each in renamed.decode(data)[:2]] == [("rise",), ("fall",)]
    assert model.words == ["0", "1"]


def test_a_model_survives_its_file_and_a_pickle_and_replaces_no_other_file(model, tmp_path):
    data = series(["up", "down"], 5)
    model.save(tmp_path / "m")
    for copy in dbnasr.load_model(tmp_path / "m"), pickle.loads(pickle.dumps(model)):
        assert copy.decode(pickle.loads(pickle.dumps(data))) == model.decode(data)
    assert dbnasr.train(model.topology, data, iterations=1).topology["variables"] == model.topology["variables"]
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(dbnasr.UserError, match="no record of writing it"):
        model.save(tmp_path / "notes")


def test_scores():
    result = dbnasr.score(["a b c", ["d"], ""], ["A x", ("d", "sil"), "e"], ignore="sil", ignore_case=True)
    assert (result.wer, result.substitutions, result.deletions, result.insertions) == (75, 1, 1, 1)


ONE = [np.zeros((5, 2))]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: dbnasr.Data(ONE), "no named streams"),
        (lambda m: dbnasr.Data({"x": ONE[0]}, transcripts=["a"]), "could be read in two ways"),
        (lambda m: dbnasr.Data({"x": []}), "has no values"),
        (lambda m: dbnasr.Data({"x": [*ONE, np.zeros((2, 5))]}), "have 2, 5 columns"),
        (lambda m: dbnasr.Data({"x": ONE, "y": [np.zeros(4)]}), "5 frames of 'x' and 4 of 'y'"),
        (lambda m: dbnasr.Data({"x": ONE, "y": ONE * 2}), "2 item.* for 1 utterance"),
        (lambda m: dbnasr.Data({"x": [[[1, 2], [3]]]}), "rows of different lengths"),
        (lambda m: dbnasr.Data({"x": [[1, np.inf]]}), "an infinity in row 2"),
        (lambda m: dbnasr.Data({"x": [["a"]]}), "Give real numbers"),
        (lambda m: dbnasr.Data({"x": ONE * 2}, transcripts="up"), "transcripts is of type str"),
        (lambda m: dbnasr.Data({"x": ONE}, transcripts=[["up down"]]), "without spaces"),
        (lambda m: dbnasr.Data({"x": ONE * 2}, ids=["a", "a"]), "repeated: a"),
        (lambda m: dbnasr.Data({"x": ONE}, frame_shift=0), "frame_shift is 0"),
        (lambda m: dbnasr.train(TOPOLOGY, {"x": ONE}), "Wrap it"),
        (lambda m: dbnasr.train(TOPOLOGY, dbnasr.Data({"x": ONE}), lexicon={"a": "a"}), "no transcripts"),
        (lambda m: dbnasr.train("variables:\n  a: b", series(["up"])), "YAML text"),
        (lambda m: dbnasr.train(TOPOLOGY, series(["up"]), iterations=0), "iterations is 0"),
        (lambda m: dbnasr.train(TOPOLOGY, series(["up"]), lexicon={"up": ""}), "has no phones"),
        (lambda m: dbnasr.score(["a"], []), "0 item.* for 1 utterance"),
        (lambda m: dbnasr.extract("mfcc", [np.full(800, 3e3)], sample_rate=8000), "divide"),
        (lambda m: dbnasr.extract("mfcc", [np.zeros(800, int)], sample_rate=8000), "int64"),
        (lambda m: dbnasr.extract("mfcc", np.zeros(800), sample_rate=8000), r"as in \[samples\]"),
        (lambda m: m.extract([np.zeros(800)], sample_rate=8000), "not computed from audio"),
        (lambda m: m.decode(dbnasr.Data({"x": ONE, "load": ONE})), "has 2 columns"),
        (lambda m: m.decode(series(["up"]), beam=float("nan")), "beam is nan"),
        (lambda m: m.decode(series(["up"]), jobs=0), "jobs is 0"),
        (lambda m: m.decode(series(["up"]), hide="lod"), "Did you mean 'load'"),
        (lambda m: m.log_likelihood(series(["up"], transcripts=["left"])), "not in the model's lexicon"),
        (lambda m: m.parameters("stat"), "Did you mean 'state'"),
    ],
)
def test_a_mistake_gets_a_message(model, mistake, message):
    with pytest.raises(dbnasr.UserError, match=message):
        mistake(model)


def valid_calls(model, folder):
    """Each public function with arguments that it accepts."""
    data = series(["up", "down"], speakers=["p", "q"])
    audio = {"samples": [np.zeros(800)], "sample_rate": 8000}
    calls = {
        dbnasr.Data: {"streams": {"x": ONE}},
        dbnasr.compare: {"topologies": {"a": TOPOLOGY}, "data": data, "output": folder / "exp"},
        dbnasr.extract: {"front_end": "mfcc", **audio},
        dbnasr.load_data: {"directory": folder},
        dbnasr.load_model: {"path": folder / "model"},
        dbnasr.score: {"references": ["a"], "hypotheses": ["a"]},
        dbnasr.table: {"references": ["a"], "systems": {"a": ["a"]}},
        dbnasr.train: {"topology": TOPOLOGY, "data": data},
        dbnasr.train_lm: {"transcripts": ["a"], "path": folder / "lm.arpa"},
        data.split: {"hold_out": 1},
        model.count_parameters: {},
        model.sample: {"transcripts": ["up"]},
        model.with_parameters: {"variable": "state"},
        model.save: {"path": folder / "model"},
        model.with_lexicon: {"lexicon": {"up": "up"}},
    }
    calls |= {method: {"data": data} for method in (model.align, model.decode, model.log_likelihood, model.tune)}
    calls |= {method: {"data": data, "variable": "state"} for method in (model.frame_labels, model.infer)}
    return calls | {method: {"variable": "state"} for method in (model.labels, model.parameters)}


@pytest.mark.parametrize("wrong", [object(), [object()], {"odd": ONE}], ids=["object", "list", "dictionary"])
def test_an_argument_of_any_wrong_type_gets_a_message(model, tmp_path, wrong):
    for function, valid in valid_calls(model, tmp_path).items():
        for name, parameter in inspect.signature(function).parameters.items():
            takes_anything = parameter.annotation in (bool, bool | None)
            if isinstance(wrong, list):
                takes_anything |= name in ("speakers", "ids")  # Each item is made a string.
            if isinstance(wrong, dict):  # Its keys are names.
                takes_anything |= name in ("streams", "vocabulary", "ignore")
            if not takes_anything:
                with pytest.raises(dbnasr.UserError):
                    function(**valid | {name: wrong})
                    pytest.fail(f"{function.__name__} took it as {name}")


def test_the_help_of_every_command_loads_no_numeric_library():
    script = (
        "import sys, dbnasr; from dbnasr.cli.main import dbnasr as group\n"
        "group(['--help'], standalone_mode=False)\n"
        "assert not {'numpy', 'scipy', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


def test_data_is_sliced_and_split_by_speaker():
    series = [np.full(index + 1, index) for index in range(6)]
    data = dbnasr.Data({"x": series}, transcripts=[*"abcde", None], speakers=list("ppqqrr"))
    for index, wanted in [(slice(1, 3), [1, 2]), (-1, [5]), (["4", "0"], [4, 0]), (np.arange(6) % 5 == 0, [0, 5])]:
        part = data[index]
        assert [values[:, 0].tolist() for values in part.streams["x"]] == [series[at].tolist() for at in wanted]
        assert part.transcripts == [data.transcripts[at] for at in wanted]
    assert [part.ids for part in data.split("q")] == [["0", "1", "4", "5"], ["2", "3"]]
    for amount in 1, 0.3, "30%":
        train, test = data.split(amount, seed=2)
        assert (len(train), len(set(test.speakers)), set(train.speakers) & set(test.speakers)) == (4, 1, set())
    for wrong in "z", 3, list("pqr"):
        with pytest.raises(dbnasr.UserError, match="speaker"):
            data.split(wrong)
    with pytest.raises(dbnasr.UserError, match="selects no utterance"):
        data[6:]
