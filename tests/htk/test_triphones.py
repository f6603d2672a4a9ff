"""Random sets of HTK's HMMs, against the forward algorithm on the HMMs that their names choose."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

from dbnasr.data.words.lexicon import Lexicon, read_lexicon
from dbnasr.decoding.decode import decode
from dbnasr.decoding.decoder import Extras
from dbnasr.decoding.language import Vocabulary
from dbnasr.decoding.settings import Settings
from dbnasr.engine.streams import find_roles
from dbnasr.features.features import Features
from dbnasr.htk.exporting import export_model
from dbnasr.htk.importing import import_model
from dbnasr.htk.mmf import Component, Hmm, HmmSet, State, format_mmf, read_mmf
from dbnasr.model.file import load_model, save_model
from dbnasr.support.errors import UserError
from dbnasr.training.em import TrainingSet, maximise
from tests.htk.htk import needs_htk, run_htk

WORDS = {"A": "a", "AB": "a b", "BCA": "b c a", "'C": "c c"}
SENTENCES = [("A",), ("AB", "A", "BCA"), ("BCA", "'C"), ("A", "A")]
KINDS = ["monophones", "word-internal", "cross-word", "left biphones", "untied transitions"]


def name_of(kind, left, phone, right):
    left, right = left * (kind != "monophones"), right * (kind not in ("monophones", "left biphones"))
    return f"{left}-" * bool(left) + phone + f"+{right}" * bool(right)


def random_set(folder, kind):
    """Writes mmf, list and dict, and returns the HMM of each logical name."""
    random = np.random.default_rng(KINDS.index(kind))

    def state():
        return State([[(1.0, Component(random.normal(size=1), random.uniform(0.5, 2, 1)))]], (1.0,))

    def matrix(arcs, entry=None):
        odds = np.array(arcs) * random.uniform(0.2, 1, np.shape(arcs))
        odds[0] = odds[0] if entry is None else entry
        return np.vstack([odds / odds.sum(axis=1, keepdims=True), np.zeros(len(odds) + 1)])

    # `a` is linear; `b` may skip its second state; `c` has two entries and a backward arc.
    arcs = {
        "a": [[0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]],
        "b": [[0, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 1]],
        "c": [[0, 1, 1, 0], [0, 1, 1, 0], [0, 1, 1, 1]],
    }
    quiet = state()
    logical = {"sil": Hmm([state(), quiet], matrix(arcs["b"])), "sp": Hmm([quiet], matrix([[0, 1, 1], [0, 1, 1]]))}
    sides = [*"abc", "" if kind == "word-internal" else "sil"]
    for phone, own in arcs.items():
        states, tied = [[state() for _ in range(3)] for _ in range(2)], matrix(own)
        moves = [matrix(own, tied[0]) if kind == "untied transitions" else tied for _ in range(6)]
        physical = [Hmm([pool[random.integers(3)] for pool in states], transitions) for transitions in moves]
        for left, right in itertools.product(sides, repeat=2):
            logical[name_of(kind, left, phone, right)] = physical[random.integers(6)]
    first = {id(hmm): name for name, hmm in reversed(logical.items())}
    (folder / "mmf").write_bytes(format_mmf(HmmSet("USER", [1], {name: logical[name] for name in first.values()})))
    (folder / "list").write_text("".join(f"{name} {first[id(hmm)]}\n" for name, hmm in logical.items()))
    lines = [f"{word} {phones} sp\n" for word, phones in WORDS.items()]
    (folder / "dict").write_text("".join(lines) + "SENT-START [] sil\nSENT-END [] sil\n")
    return logical


def forward(hmms, frames):
    """log p(frames) under HMMs in a row, as HTK joins them."""
    reached = np.eye(len(frames) + 1)[0]  # by the number of frames so far: the probability of entering the next HMM
    for hmm in hmms:
        components = [state.mixtures[0][0][1] for state in hmm.states]
        inside, left = np.zeros(len(components)), reached * hmm.transitions[0, -1]
        for time, frame in enumerate(frames):
            inside = inside @ hmm.transitions[1:-1, 1:-1] + reached[time] * hmm.transitions[0, 1:-1]
            inside *= [norm.pdf(frame, mean[0], math.sqrt(variance[0])) for mean, variance in components]
            left[time + 1] += inside @ hmm.transitions[1:-1, -1]
        reached = left
    return math.log(reached[-1])


def names_of(kind, sentence):
    words, names = [["sil"], *(WORDS[word].split() for word in sentence), ["sil"]], []
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        phones = ["", *word, ""] if kind == "word-internal" else [before[-1], *word, after[0]]
        names += [name_of(kind, *phones[at : at + 3]) for at in range(len(word))] + ["sp"]
    return ["sil", *names[:-1], "sil"]


FRAMES = np.random.default_rng(0).normal(size=(len(SENTENCES), 16)).astype(np.float32)
FEATURES = Features(list("uvwx"), np.arange(5) * FRAMES.shape[1], {"mfcc": FRAMES.reshape(-1, 1)})


def expectation(model):
    data = TrainingSet.compile(model, find_roles(model.topology, FEATURES), FEATURES, dict(enumerate(SENTENCES)))
    return data.expect(model)


def imported(folder, names=("mmf", "dict", "list")):
    return import_model([folder / names[0]], read_lexicon(folder / names[1]), hmm_list=folder / names[2])


@pytest.mark.parametrize("kind", KINDS)
def test_likelihoods_are_htk_s_and_survive_export(tmp_path, caplog, kind):
    logical = random_set(tmp_path, kind)
    expected = [
        forward([logical[name] for name in names_of(kind, sentence)], frames)
        for sentence, frames in zip(SENTENCES, FRAMES, strict=True)
    ]
    save_model(imported(tmp_path), tmp_path / "model")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    model = load_model(tmp_path / "model")
    assert expectation(model).log_likelihoods == pytest.approx(expected, abs=1e-3)
    export_model(model, tmp_path / "out", binary=True)
    again = imported(tmp_path / "out", ("hmmdefs", "dict", "hmmlist"))
    assert expectation(again).log_likelihoods == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_first_pass_scores_as_the_exact_search_does(tmp_path, kind):
    random_set(tmp_path, kind)
    model, words = imported(tmp_path), Vocabulary(list(WORDS), None)
    exact, first = (
        [
            own.hypothesis
            for own in decode(model, FEATURES, language, Settings(math.inf, 1, 2), (), False, Extras(), None).values()
        ]
        for language in (words.graph(), words)
    )
    assert max(len(own.words) for own in exact) > 1
    assert [own.score for own in first] == pytest.approx([own.score for own in exact], abs=1e-3)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_shared_states_stay_tied_in_training(tmp_path, kind):
    before = random_set(tmp_path, kind)["sp"].states[0].mixtures[0][0][1].mean
    model = imported(tmp_path)
    export_model(maximise(model, expectation(model).statistics), tmp_path / "out")
    hmms = read_mmf([tmp_path / "out/hmmdefs"]).hmms
    assert hmms["sp"].states[0] is hmms["sil"].states[1]
    assert hmms["sp"].states[0].mixtures[0][0][1].mean != pytest.approx(before)


@needs_htk
@pytest.mark.parametrize("kind", KINDS)
def test_hvite_scores_the_export_as_it_does_the_original(tmp_path, cli, kind):
    random_set(tmp_path, kind)
    export_model(imported(tmp_path), tmp_path / "out")
    (tmp_path / "text").write_text("\n".join(map(" ".join, SENTENCES)))
    cli("train-lm", tmp_path / "text", "--plain", "-o", tmp_path / "bigram")
    (tmp_path / "dict").write_text((tmp_path / "dict").read_text().replace("'", "\\'") + "<s> [] sil\n</s> [] sil\n")
    (tmp_path / "config").write_text(
        f"FORCECXTEXP = {kind != 'monophones'}\nALLOWXWRDEXP = {kind in KINDS[2:]}\n".upper()
    )
    header = np.array([FRAMES.size, 100_000], ">i4").tobytes() + np.array([4, 9], ">i2").tobytes()
    (tmp_path / "u.htk").write_bytes(header + FRAMES.astype(">f4").tobytes())
    run_htk(
        tmp_path,
        "HBuild -C out/netconfig -n bigram -s <s> </s> out/dict network",
        "HVite -C config -H mmf -w network -p 5 -i given.mlf dict list u.htk",
        "HVite -C out/netconfig -H out/hmmdefs -w network -p 5 -i again.mlf out/dict out/hmmlist u.htk",
    )
    given, again = ((tmp_path / f"{name}.mlf").read_text().splitlines()[2:-1] for name in ("given", "again"))
    assert len(given) > 5 and [line.split()[:3] for line in given] == [line.split()[:3] for line in again]
    assert [float(line.split()[3]) for line in again] == pytest.approx([float(line.split()[3]) for line in given], 1e-4)


@pytest.mark.parametrize(
    ("text", "spelt", "between", "own_pause"),
    [
        (
            "A a sp\nA a sil\nB b sp\nsilence sil",
            {"A": ["a", "a sil"], "B": ["b"], "silence": ["sil"]},
            "optional",
            True,
        ),
        ("A a sp b sp\nB b sp", {"A": ["a sp b", "a b"], "B": ["b"]}, "optional", True),
        ("A a\nB b\nC c sp\nsp sp", {"A": ["a"], "B": ["b"], "C": ["c sp", "c"], "sp": ["sp"]}, "optional", False),
        ("A a\nA a sil", {"A": ["a", "a sil"]}, "none", False),
    ],
)
def test_where_a_dictionary_puts_its_pauses(tmp_path, text, spelt, between, own_pause):
    random_set(tmp_path, "monophones")
    (tmp_path / "dict").write_text(text)
    model = imported(tmp_path)
    assert {word: list(map(" ".join, own)) for word, own in model.lexicon.pronunciations.items()} == spelt
    assert (model.topology.silence.between, model.topology.silence.own_pause) == (between, own_pause)


def test_only_transitions_that_can_occur_count_as_parameters(tmp_path):
    random_set(tmp_path, "untied transitions")
    model = imported(tmp_path)
    assert model.distributions["state"].count_parameters() <= 2 * (model.inventory.size("tied") + 1)


def test_a_dictionary_that_is_spelt_in_triphones(tmp_path):
    logical = random_set(tmp_path, "word-internal")
    expected = expectation(imported(tmp_path)).log_likelihoods
    lines = [f"{word} {' '.join(names_of('word-internal', [word])[1:-1])} sp\n" for word in WORDS]
    (tmp_path / "dict").write_text("".join(lines) + "<s> [] sil\n</s> [] sil\n")
    model = imported(tmp_path)
    assert len(model.inventory.units["state"]) < len(logical) / 3
    assert expectation(model).log_likelihoods == pytest.approx(expected, abs=1e-3)


def test_another_dictionary_with_sp_and_sentence_markers(tmp_path):
    random_set(tmp_path, "cross-word")
    model = imported(tmp_path).with_lexicon(Lexicon({"CAB": [("c", "a", "b", "sp")], "SENT-END": [("sil",)]}))
    assert model.lexicon.pronunciations == {"CAB": [("c", "a", "b")]}


def test_triphones_that_the_list_lacks_are_named(tmp_path, caplog):
    random_set(tmp_path, "cross-word")
    with pytest.raises(UserError, match="--hmm-list"):
        import_model([tmp_path / "mmf"], read_lexicon(tmp_path / "dict"))
    lines = (tmp_path / "list").read_text().splitlines(keepends=True)
    (tmp_path / "list").write_text("".join(line for line in lines if line.split()[0] not in ("b-a+sil", "c-b+b")))
    assert np.isfinite(expectation(imported(tmp_path)).log_likelihoods).all()
    assert "no HMM for 1 triphone(s) of the dictionary: b-a+sil." in caplog.text


def test_contexts_that_differ_in_their_states_are_refused(tmp_path):
    random_set(tmp_path, "cross-word")
    lines = [line for line in (tmp_path / "list").read_text().splitlines() if not line.startswith("a-a+a ")]
    (tmp_path / "list").write_text("\n".join([*lines, "a-a+a sp"]))
    with pytest.raises(UserError, match="the contexts of 'a' differ in their number of states"):
        imported(tmp_path)
