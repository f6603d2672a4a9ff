"""What is wrong, or cannot be done exactly, is refused with its file, its line and a remedy."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from dbnasr.data.words.lexicon import Lexicon
from dbnasr.decoding.decode import recognise
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import loop
from dbnasr.model.topology import load_topology
from dbnasr.support.errors import UserError
from dbnasr.training.train import train
from tests.oracle.bridge import LEXICON, features_of

RANDOM = np.random.default_rng(0)
STREAMS = {"mfcc": RANDOM.normal(size=(40, 3)), "energy": RANDOM.normal(size=(40, 1))}
FEATURES = features_of([STREAMS | {"gaps": np.where(STREAMS["energy"] > 1, np.nan, STREAMS["energy"])}])
START = """\
variables:
  state: {type: chain, unit: phone, states: 2}
  acoustics: {type: gaussian, stream: mfcc, parents: [state]}
"""
ENERGY = "e: {type: gaussian, stream: energy}"
TREE = "t: {type: tree, of: state}"


def chain_with(arcs):
    return f"r: {{type: chain, unit: phone, states: 2, arcs: {{a: {arcs}}}}}"


# Further variables, of which the first is at fault; the message; what is hidden.
FAULTS = [
    (["x: {type: gaussian, stream: mfcc, mixture: 2}"], "unknown key 'mixture'.*Did you mean 'mixtures'"),
    (["x: {type: gausian, stream: mfcc}"], "Did you mean 'gaussian'"),
    (["x: {type: gaussian, stream: mfc}"], "stream 'mfc'.*Did you mean 'mfcc'"),
    (["x: {type: gaussian, stream: mfcc, parents: [stat]}"], "unknown parent 'stat'.*Did you mean 'state'"),
    (["x: {type: gaussian, stream: mfcc, parents: [state(+1)]}"], r"name\(-k\)"),
    (["x: {type: gaussian, stream: mfcc, parents: [state, state]}"], "twice"),
    (["x: {type: gaussian, stream: mfcc, mixtures: 0}"], "at least 1"),
    (["x: {type: gaussian, stream: mfcc, columns: [2-4]}"], "within 1-3"),
    (["x: {type: gaussian, stream: mfcc, parents: [e], shifts: {e: [4]}}", ENERGY], "within 1-3"),
    (["x: {type: gaussian, stream: mfcc, parents: [e], shifts: {e: own}}", ENERGY], "has 1 and its child 3"),
    (["x: {type: gaussian, stream: mfcc, parents: [e], shared_weights: [e]}", ENERGY], "not a discrete parent"),
    (["x: {type: gaussian, stream: mfcc, parents: [x]}"], "cycle: x → x"),
    (["a: {type: chain, unit: word, parents: [b]}", "b: {type: chain, unit: word, parents: [a]}"], "cycle: a → b → a"),
    (["d: {type: discrete, values: 2, parents: [e]}", ENERGY], "continuous.*Quantise the parent"),
    (["c: {type: chain, unit: word, parents: [e(-1)]}", ENERGY], "continuous.*Quantise the parent"),
    (["x: {type: gaussian, stream: mfcc, parents: [e(-1)]}", ENERGY], r"e\(-1\), a Gaussian that is hidden", "e"),
    (["x: {type: gaussian, stream: gaps, parents: [x(-1)]}"], "hidden by NaN"),
    (["d: {type: discrete, stream: mfcc, values: [4, 4]}"], "cannot share equally"),
    (["d: {type: discrete, values: 2, reserve: 0}"], "no stream"),
    (["d: {type: discrete, stream: x, values: 2, reserve: 1e300}"], "at most 3e"),
    (["k: {type: class, of: state, classes: {quiet: [sill], loud: rest}}"], "unit 'sill'.*Did you mean 'sil'"),
    (["k: {type: class, of: state, classes: {quiet: [sil], loud: [a]}}"], "no class for b, c.*`rest`"),
    (["k: {type: class, of: state, classes: {quiet: [sil, a], loud: [a]}}"], "'a' is in two classes"),
    (["k: {type: class, of: acoustics, classes: {all: rest}}"], "not a chain"),
    (["k: {type: class, of: state, classes: {x: [a/3], y: each}}"], "unknown state 'a/3'.*a/1 to a/2"),
    (["k: {type: class, of: state, classes: {x: [a/1], y: [a], z: rest}}"], "'a' is in two classes"),
    ([chain_with("[in-1, 1-2, 2-3, 2-out]")], "'2-3' names state 3, which does not exist.*1 to 2"),
    ([chain_with("[in-1, 1-1, 1-out, 2-out]")], "state 2 cannot be reached"),
    ([chain_with("[in-2, 2-1, 1-1, 2-out]")], "state 1 cannot be left"),
    ([chain_with("[in-1, 1-2, 2-out, in-out]")], "can take no frame and follow itself"),
    ([chain_with("[in-1, 1-2, 1-out, 2-out]")], "state 1 leaves the unit, but chains wait.*2-out"),
    ([chain_with("[in-1, 1>2, 2-out]")], "cannot read the arc '1>2'"),
    (["r: {type: chain, unit: word, arcs: [in-1, 1-99, 99-out]}"], "in the unit 'ab'.*state 99, which does not"),
    (
        ["r: {type: chain, unit: phone, arcs: {aa: skip}}"],
        "`arcs` names the unknown unit 'aa'.*a, b, c, sil, rest",
    ),
    (["r: {type: chain, unit: phone, states: {sill: 5}}"], "`states` names the unknown unit 'sill'.*'sil'"),
    (["r: {type: chain, unit: word, parents: [n]}", "n: {type: counter, of: r, values: 3}"], r"cycle.*name\(-1\)"),
    (["n: {type: counter, of: state, values: 1}"], "at least 2"),
    ([TREE], "no Gaussian child"),
    ([TREE, "s: {type: scores, stream: mfcc, parents: [t]}"], "cannot be grown anew.*--init"),
    (["x: {type: gaussian, stream: mfcc, mixtures: 2, gaussians: 9}"], "both `gaussians` and `mixtures`"),
    (["x: {type: gaussian, stream: mfcc, project: {splice: 1, size: 10}}"], "from 9 columns.*to 10"),
    (["x: {type: gaussian, stream: gaps, project: {splice: 1, size: 1}}"], "hidden by NaN.*`splice: 0`"),
    (
        ["x: {type: gaussian, stream: mfcc, parents: [state, e], mixtures: 256}", ENERGY[:-1] + ", mixtures: 128}"],
        "9 joint states with 32,768 combinations.*294,912, past the limit",
        "e",
    ),
]


def fit(tmp_path, text, hide=(), words=("ab", "c")):
    (tmp_path / "model.yaml").write_text(text)
    topology = load_topology(tmp_path / "model.yaml", ["training.iterations=1"])
    transcripts = Transcripts({"u00000": words}, tmp_path / "text", {"u00000": 7})
    return train(topology, FEATURES, transcripts, Lexicon(LEXICON), hide=hide, output=tmp_path / "model")


def refusal(tmp_path, *arguments, **options):
    with pytest.raises(UserError) as error:
        fit(tmp_path, *arguments, **options)
    assert error.value.remedy
    assert [path.name for path in tmp_path.iterdir()] == ["model.yaml"]
    return str(error.value).removeprefix(f"{tmp_path}/")


@pytest.mark.parametrize("fault", FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_faulty_variable(tmp_path, fault):
    lines, message, *hide = fault
    found = refusal(tmp_path, START + "".join(f"  {line}\n" for line in lines), hide)
    assert re.match(f"model.yaml:{5 if 'limit' in message else 4}: .*{message}", found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "max_lag: 0\n", ":4: .*at least 1"),
        (START + "silence: optionel\n", ":4: .*optional"),
        (START + "maxlag: 1\n", ":4: .*Did you mean 'max_lag'"),
        (START + "  word: {type: chain, unit: word}\nmeet: unit\n", ":5: .*share no units"),
        (START + "  r: {type: chain, unit: word, arcs: skip}\nmax_lag: 1\n", ":5: .*skip or go back.*meet: unit"),
        (START + "  r: {type: chain, unit: letter}\nmeet: unit\n", ":5: chains of phones and of letters"),
        (START + "  r:\n    type: chain\n    unit: phone\n    arcs:\n      a: skip\n      b: [in-1, 1-out]\n", ":9: "),
        (f"variables:\n  {ENERGY}\n", ":1: there is no chain"),
        ("variables:\n  q: {type: chain, unit: word}\n", ":1: no variable has a stream"),
        (
            START.replace("2}", "2, parents: [d]}")
            + "  r: {type: chain, unit: word}\n  d: {type: discrete, values: 2, parents: [r]}\n",
            ":[45]: there is a cycle",
        ),
    ],
)
def test_a_faulty_topology(tmp_path, text, message):
    assert re.match(f"model.yaml{message}", refusal(tmp_path, text))


def test_too_many_joint_states_are_counted_before_memory_is_taken(tmp_path):
    chains = "".join(f"  q{index}: {{type: chain, unit: word, states: 16}}\n" for index in range(7))
    text = f"variables:\n  {ENERGY}\n{chains}"
    tracemalloc.start()
    found, peak = refusal(tmp_path, text), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert re.match(f"model.yaml:9: .*{16**7:,} joint states.*max_lag.*fewer states", found)
    assert peak < 20e6
    fit(tmp_path, text + "max_lag: 1\n", words=("c",))


def test_a_chains_remembered_state_counts_toward_the_limit(tmp_path):
    lines = [f"q{index}: {{type: chain, unit: word, states: 7}}" for index in range(5)]
    lines += [f"x{index}: {{type: gaussian, stream: energy, parents: [q{index}(-1)]}}" for index in range(5)]
    assert f"{14**5:,} joint states" in refusal(tmp_path, "\n  ".join(["variables:", *lines]))


def test_a_word_that_the_lexicon_lacks(tmp_path):
    assert re.match("text:7: .*not in the lexicon: cab", refusal(tmp_path, START, words=("c", "cab")))


@pytest.mark.parametrize(
    ("name", "message"),
    [("energy", "not a variable.*Choose from: acoustics, e.$"), ("state", "has no stream.*acoustics, e.$")],
)
def test_hiding_lists_what_can_be_hidden(tmp_path, name, message):
    assert re.search(message, refusal(tmp_path, f"{START}  {ENERGY}\n", [name]))


@pytest.mark.parametrize(
    ("streams", "message"),
    [
        ({"energy": FEATURES.streams["energy"]}, "needs the stream 'mfcc'.*only energy"),
        ({"mfcc": FEATURES.streams["energy"]}, "has 1 columns, and the model takes 3"),
        ({"mfcc": FEATURES.streams["mfcc"] + np.inf}, "'u00000' has an infinity"),
        ({"mfcc": FEATURES.streams["mfcc"] + np.nan}, "every frame of every observed stream is NaN"),
    ],
)
def test_features_that_the_model_cannot_take(tmp_path, streams, message):
    with pytest.raises(UserError, match=message):
        recognise(fit(tmp_path, START), replace(FEATURES, streams=streams), loop(LEXICON))


def test_a_lexicon_in_other_phones(tmp_path):
    with pytest.raises(UserError, match=r"new.txt: the model has no phone z\. Spell the words in .*a, b, c"):
        fit(tmp_path, START).with_lexicon(Lexicon({"za": [("z", "a")]}, path=tmp_path / "new.txt"))
