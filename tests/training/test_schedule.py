"""The training schedule, on made-up speech whose structure is known."""

import itertools
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.engine.band import MARGIN
from dbnasr.graph.roles import Roles
from dbnasr.lm.word_graph import loop
from dbnasr.model.file import load_model
from dbnasr.model.tree import ALONE, FIRST, INSIDE, LAST
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.training import em, trainer
from dbnasr.training.checkpoint import Checkpoint
from tests.oracle.bridge import Case, chain, discrete, function, gaussian
from tests.training.speech import (
    FIRST_VARIANT,
    LEXICON,
    PAUSES,
    TRIPHONES,
    USUAL_PAUSE,
    fit,
    is_coloured,
    speech,
    triphones,
)

PROJECT = {"splice": 1, "size": 4}
EVERYTHING = TRIPHONES | {"x": gaussian("x", "t", project=PROJECT, gaussians=26)}
slow = pytest.mark.slow


def hypotheses(model, data, **options):
    found = recognise(model, data.features, loop(LEXICON), Settings(200, 1), **options)
    return [hypothesis.words for hypothesis in found.values()]


def share_right(model, data=None, **options):
    """Of sentences, by default unseen ones."""
    data = data or speech(30, seed=1)
    return np.mean(
        [found == said for found, said in zip(hypotheses(model, data, **options), data.sentences, strict=True)]
    )


def stage_names(model):
    return list(dict.fromkeys(step.stage for step in model.provenance.history))


def test_a_tree_finds_the_known_context_effects_and_no_others(caplog):
    caplog.set_level("INFO", "dbnasr")
    model = fit(TRIPHONES | {"t": function("tree", "q", leaves=100)})
    tree, numbers = model.inventory.trees["t"], model.inventory.neighbours["q"]
    assert tree.size in (13, 14)  # The effect of two left neighbours may take two questions.
    assert f"The tree t has {tree.size} leaves, not 100: the data bears no more" in caplog.text
    assert "Stage 2 of 3: first tying" in caplog.text
    spellings = [phones for variants in LEXICON.values() for phones in variants]
    before, after = ({"sil", *(phones[end] for phones in spellings)} for end in (-1, 0))
    for phones, outer_left, outer_right in itertools.product(spellings, before, after):
        names = [outer_left, *phones, outer_right]
        places = [ALONE] if len(phones) == 1 else [FIRST, *[INSIDE] * (len(phones) - 2), LAST]
        for (at, phone), state in itertools.product(enumerate(phones), (0, 1)):
            context = [numbers[names[at]], numbers[names[at + 2]], places[at]]
            (leaf,) = tree.leaves(np.array([model.inventory.states["q"][phone][state]]), np.array([context]))
            expected = 3 * is_coloured(phone, state, names[at], names[at + 2], at == len(phones) - 1)
            assert model.distributions["x"].means[leaf, 0, 3] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("count", "leaves", "notice"),
    [(4, 100, "10 leaves, not 100: the data bears no more"), (40, 3, "10 leaves, not 3: each state needs its own")],
)
def test_leaves_that_cannot_be_had_get_a_notice(count, leaves, notice, caplog):
    caplog.set_level("INFO", "dbnasr")
    model = fit(TRIPHONES | {"t": function("tree", "q", leaves=leaves)}, speech(count))
    assert notice in caplog.text
    assert model.distributions["x"].occupancy.shape == (10,)


def test_pronunciation_and_pause_probabilities_are_learnt():
    model = triphones()
    first, second = (variant.pronunciation for variant in model.variants("b"))
    assert (first, np.exp(second)) == (0, pytest.approx((1 - FIRST_VARIANT) / FIRST_VARIANT, abs=0.1))
    for word in LEXICON:
        assert model.usage.pause_after(word) == pytest.approx(PAUSES.get(word, USUAL_PAUSE), abs=0.12)


def test_a_total_of_gaussians_is_shared_out_by_occupancy():
    x = fit(TRIPHONES | {"x": gaussian("x", "t", gaussians=60)}).distributions["x"]
    assert 55 <= x.sizes.sum() <= 60
    assert x.sizes[x.occupancy.argmin()] < x.sizes[x.occupancy.argmax()] == x.sizes.max()
    few = fit(TRIPHONES | {"x": gaussian("x", "t", gaussians=10_000)}, speech(10)).distributions["x"]
    assert few.sizes.sum() <= few.occupancy.sum() / 15


def test_training_within_a_band_is_as_good_as_training_with_no_beam(monkeypatch):
    banded = triphones()
    monkeypatch.setattr(trainer, "MARGIN", 10_000)
    monkeypatch.setattr(em, "MARGIN", 10_000)
    monkeypatch.setattr(em, "BEAM", np.inf)
    free = fit(TRIPHONES)
    assert banded.provenance.history[-1].log_likelihood == pytest.approx(
        free.provenance.history[-1].log_likelihood, abs=1e-3
    )
    assert hypotheses(banded, speech(30, seed=1)) == hypotheses(free, speech(30, seed=1))


def test_a_band_follows_the_path_from_an_alignment_that_is_late_by_more_than_its_margin():
    model, data = triphones(), speech(30, seed=1)
    training = em.TrainingSet.compile(model, Roles(model.topology), data.features, dict(enumerate(data.sentences)))
    progress = np.full(data.features.offsets[-1], np.nan, np.float32)
    exact = training.expect(model, beam=np.inf, band=em.AlignmentBand(progress, MARGIN)).log_likelihoods
    for own in np.split(progress, data.features.offsets[1:-1]):
        own[:] = np.append([own[0]] * 4, own[:-4])
    found = [training.expect(model, band=em.AlignmentBand(progress, 2)).log_likelihoods for _ in range(6)]
    assert np.isfinite(found[0]).all() and found[0].sum() < exact.sum() - 100
    assert_allclose(found[-1], exact, atol=4)  # The two states of silence sound alike, and spill over the band.


@pytest.mark.parametrize(
    ("kind", "every"), [("adaptive", 3), *(pytest.param(kind, 1, marks=slow) for kind in ("adaptive", "plain", "init"))]
)
def test_a_run_that_stops_in_any_stage_ends_with_the_same_model(kind, every, tmp_path, monkeypatch, caplog):
    def keeping(checkpoint, model, notes=None):
        save(checkpoint, model, notes)
        kept.append(shutil.copy(checkpoint.path, tmp_path / f"iteration{len(model.provenance.history)}"))

    def run(name):
        data = speech(24, speakers=2, noise=3)  # So noisy that each pass finds other pauses and pronunciations.
        return fit(EVERYTHING, data, kind != "plain", iterations=1, init=init, output=tmp_path / name)

    caplog.set_level("INFO", "dbnasr")
    save, kept, init = Checkpoint.save, [], triphones() if kind == "init" else None
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", keeping)
        whole = run("whole")
    assert bool(whole.canonical) == (kind != "plain")
    for path in kept[::-1][1::every]:
        shutil.copy(path, f"{path}.model.checkpoint")
        caplog.clear()
        resumed = run(f"{path.name}.model")
        assert "Resuming" in caplog.text
        assert (resumed.digest(), resumed.provenance) == (whole.digest(), whole.provenance), path.name
    assert load_model(tmp_path / "whole").digest() == run("whole").digest() == whole.digest()
    assert "is up to date" in caplog.text and not list(tmp_path.glob("*.checkpoint"))


@slow
def test_the_model_does_not_depend_on_the_jobs(monkeypatch):
    monkeypatch.setattr("dbnasr.engine.batches.MAX_BATCH_FRAMES", 1000)
    one, three = (fit(EVERYTHING, speech(40, speakers=2), True, executor=Threads(jobs)) for jobs in (1, 3))
    assert one.digest() == three.digest()


def test_the_model_does_not_depend_on_whether_its_frames_are_kept_in_memory(monkeypatch):
    kept = fit(TRIPHONES, speech(20, speakers=2), True, iterations=2)
    monkeypatch.setattr("dbnasr.engine.frames.SMALL_STREAM", 0)
    assert fit(TRIPHONES, speech(20, speakers=2), True, iterations=2).digest() == kept.digest()


COMBINATIONS = {
    "a hidden continuous parent": (
        EVERYTHING | {"e": gaussian("e"), "x": gaussian("x", "t", "e", project=PROJECT)},
        {"hide": ["e"]},
    ),
    "a discrete parent and the previous frame": (
        TRIPHONES | {"e": discrete("e", 2, "t"), "x": gaussian("x", "t", "e", "x(-1)", gaussians=40)},
        {},
    ),
    "a latent parent": (
        TRIPHONES | {"h": discrete(None, 2, "h(-1)"), "x": gaussian("x", "t", "h", project=PROJECT)},
        {},
    ),
    "two streams with a tree each": (
        EVERYTHING | {"u": function("tree", "q"), "y": gaussian("y", "u", weight=0.5, covariance="full")},
        {},
    ),
    "one of two coupled chains": (
        EVERYTHING | {"r": chain("phone", 2, "q"), "y": gaussian("y", "r", mixtures=2)},
        {"keys": {"meet": "unit"}},
    ),
    "a chain of phones beside one of words": (EVERYTHING | {"r": chain("word", 2), "e": gaussian("e", "r")}, {}),
    "skips, durations and a pause": (
        EVERYTHING | {"q": chain("phone", 3, "n(-1)", "t(-1)", arcs="skip"), "n": function("counter", "q", values=3)}
        | {"t": function("tree", "q", leaves=25)},
        {"keys": {"silence": {"states": 1, "own_pause": True}}},
    ),
    "whole words": ({"q": chain("word", 6), "x": gaussian("x", "q", project=PROJECT, gaussians="auto")}, {}),
    "letters": (EVERYTHING | {"q": chain("letter", 2), "t": function("tree", "q", leaves=20)}, {}),
}  # fmt: skip


@pytest.mark.parametrize("adapt", [True, pytest.param(False, marks=slow)])
@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (at != 4)) for at, name in enumerate(COMBINATIONS)])
def test_trees_and_projections_combine_with_the_rest(name, adapt):
    (variables, options), data = COMBINATIONS[name], speech(100, speakers=2 * adapt)
    model = fit(variables, data, adapt, **options)
    assert ("t" in model.inventory.grown, bool(model.canonical)) == ("t" in variables, adapt)
    final = [step.log_likelihood for step in model.provenance.history if step.stage == "final system"]
    assert np.diff(final[-3:]).min() > -1e-3
    assert share_right(model, data, hide=options.get("hide", ())) > (0.6 if name in ("letters", "whole words") else 0.9)


@slow
def test_adaptive_training_takes_the_speakers_out_of_the_canonical_model():
    model = fit(TRIPHONES, speech(speakers=5), adapt=True)
    assert stage_names(model) == ["first alignment", "first tying", "final system", "speaker-independent model"]
    assert model.distributions["x"].variances.mean() > 1.25 > model.canonical["x"].variances.mean()


@slow
def test_a_wild_value_does_not_spoil_the_frames_that_are_spliced_with_it(caplog):
    data = speech()
    spoilt = [{name: frames.copy() for name, frames in streams.items()} for streams in data.utterances]
    spoilt[3]["x"][20] = -9999
    clean, found = (fit(EVERYTHING, own) for own in (data, Case({}, data.sentences, spoilt)))
    assert "u00003" in caplog.text
    assert found.provenance.history[-1].log_likelihood == pytest.approx(
        clean.provenance.history[-1].log_likelihood, abs=0.05
    )


def test_init_gives_its_alignment_to_another_topology_on_another_stream():
    """A flat start has nothing to go by in one E-step: only the alignment can give the second its likelihood."""
    variables, keys = {"r": chain("phone", 2), "y": gaussian("y", "r")}, {"silence": {"states": 1, "own_ends": True}}
    model, flat = (fit(variables, keys=keys, iterations=2, init=init) for init in (triphones(), None))
    assert stage_names(model) == ["final system"]
    assert model.provenance.history[1].log_likelihood > flat.provenance.history[1].log_likelihood + 0.5
    means = dict(zip(model.inventory.labels("r"), model.distributions["y"].means[:, 0], strict=True))
    assert_allclose([means["a/2"], means["d/1"]], [(6, 6, 0), (-6, 0, 0)], atol=0.15)


@slow
@pytest.mark.parametrize(
    "source", [{"w": chain("word", 4), "y": discrete("y", 16, "w")}, {"w": chain("letter", 1), "y": gaussian("y", "w")}]
)
def test_a_tree_grows_from_the_alignment_of_a_model_with_other_units(source):
    model = fit(TRIPHONES, init=fit(source))
    assert stage_names(model) == ["first alignment", "final system"]
    assert model.provenance.history[-1].log_likelihood > triphones().provenance.history[-1].log_likelihood - 0.05


def test_init_hands_on_a_tree_of_the_same_description_and_no_other():
    source = triphones()
    variant = fit(TRIPHONES | {"e": gaussian("e"), "x": gaussian("x", "t", "e")}, init=source)
    assert variant.inventory.grown["t"] is source.inventory.grown["t"]
    assert_allclose(variant.distributions["x"].regression[:, 0, :, 0], [[0.5, 0, 0, 0]] * 14, atol=0.25)
    smaller = fit(TRIPHONES | {"t": function("tree", "q", leaves=11)}, init=source)
    assert smaller.inventory.size("t") == 11


def test_init_needs_the_words_and_the_streams_of_its_model():
    data = speech(10)
    other_words = Case({}, [("x", "y")] * 10, data.utterances)
    with pytest.raises(UserError, match="knows the words of no transcript"):
        fit({"q": chain("word", 2), "x": gaussian("x", "q")}, other_words, init=triphones())
    without_x = Case({}, data.sentences, [{"y": streams["y"]} for streams in data.utterances])
    with pytest.raises(UserError, match="needs the stream 'x'"):
        fit({"q": chain("phone", 2), "y": gaussian("y", "q")}, without_x, init=triphones())


def test_an_utterance_that_is_too_short_or_empty_spoils_no_stage(caplog):
    data = speech(40)
    short = [{name: frames[:length] for name, frames in data.utterances[0].items()} for length in (0, 3, 3)]
    padded = Case({}, [*data.sentences, ("dad",), ("dad", "dad"), ()], [*data.utterances, *short])
    model = fit(EVERYTHING, padded)
    assert caplog.text.count("are left out: u00040, u00041") == 1
    assert share_right(model) > 0.9
