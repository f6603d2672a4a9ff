"""Training from given boundaries, against the statistics of the frames between them."""

import numpy as np
import pytest

import dbnasr
from dbnasr.io.ctm import read_ctm
from dbnasr.support.errors import UserError
from dbnasr.training.trainer import Trainer
from tests.cli.tones import TOPOLOGY, tones
from tests.decoding.babble import LEXICON, TOPOLOGIES, corpus, trained

WORDS = {"ab": ["b b a", "a b"], "ca": "c a"}


def topology(states=1, unit="phone", silence="optional"):
    chain = {"type": "chain", "unit": unit, "states": states}
    silence = "none" if silence == "none" else {"ends": silence, "states": states}
    return {
        "variables": {"state": chain, "x": {"type": "gaussian", "stream": "x", "parents": ["state"]}},
        "silence": silence,
    }


def noise(seed, shortest=1):
    """Frames that tell nothing, so only the labels can place a boundary; and those, in seconds."""
    random = np.random.default_rng(seed)
    frames = []
    labels = []
    for _ in range(8):
        names = ["sil"] * random.integers(2) + ["a", "b"] + ["sil"] * random.integers(2) + ["c", "a", "sil"]
        edges = np.cumsum([0, *random.integers(shortest, 9, len(names))])
        frames.append(random.normal(size=edges[-1]))
        labels.append(list(zip(names, edges[:-1] / 100, edges[1:] / 100, strict=True)))
    return dbnasr.Data({"x": frames}, transcripts=["ab ca"] * 8), labels


def frames_of(data, labels, name):
    pairs = zip(data.streams["x"], labels, strict=True)
    return np.concatenate([x[round(100 * a) : round(100 * b)] for x, items in pairs for n, a, b in items if n == name])


def unit_statistics(model, name):
    rows = [label.startswith(f"{name}/") for label in model.labels("state")]
    parameters = model.parameters("x")
    occupancy = parameters["occupancy"][rows]
    return occupancy.sum(), occupancy @ parameters["means"][rows, 0, 0] / occupancy.sum()


@pytest.mark.parametrize("states", [1, 2])
def test_each_phone_learns_exactly_its_labelled_frames(states):
    data, labels = noise(states, shortest=states)
    model = dbnasr.train(topology(states), data, lexicon=WORDS, boundaries=labels, iterations=2, jobs=1)
    for name in "sil", "b", "c":
        frames = frames_of(data, labels, name)
        assert unit_statistics(model, name) == pytest.approx((len(frames), frames.mean()), abs=1e-3)


def test_word_labels_hold_the_words():
    data, phones = noise(3, shortest=2)
    spoken = [[item for item in items if item[0] != "sil"] for items in phones]
    labels = [[("Ab,", a[1], b[2]), ("ca", c[1], d[2])] for a, b, c, d in spoken]
    for unit, names in ("word", ["ab", "ca"]), ("letter", "abc"):
        model = dbnasr.train(topology(2, unit), data, boundaries=labels, iterations=1, jobs=1)
        in_words = sum(unit_statistics(model, name)[0] for name in names)
        assert in_words == pytest.approx(len(frames_of(data, labels, "Ab,")) + len(frames_of(data, labels, "ca")))


@pytest.mark.parametrize("silence", ["optional", "required", "none"])
def test_labels_too_short_for_their_states_or_unlike_the_transcript_give_way_only_there(silence):
    data, labels = noise(4, shortest=4)
    for items in labels:
        (_, start, end), (name, _, last) = items[-3:-1]
        items[-3:-1] = [("c", start, start + 0.01), ("q", start + 0.01, end), (name, end, last)]
    model = dbnasr.train(topology(2, silence=silence), data, lexicon=WORDS, boundaries=labels, iterations=1, jobs=1)
    assert model.parameters("x")["occupancy"].sum() == pytest.approx(sum(map(len, data.streams["x"])), rel=1e-4)
    if silence != "none":
        assert unit_statistics(model, "b")[0] == pytest.approx(len(frames_of(data, labels, "b")), abs=8)


def test_a_few_labelled_utterances_pass_their_convention_on_to_the_rest():
    """A middle sound could be the end of `a` or the start of `b`, and only the labels say which."""
    random = np.random.default_rng(0)
    frames = [random.normal(np.repeat([0, 5, 10], 6), 0.3) for _ in range(30)]
    data = dbnasr.Data({"x": frames}, transcripts=["ab"] * 30)
    for boundary in 6, 12:
        labels = [[dbnasr.Segment("a", 0, boundary), dbnasr.Segment("b", boundary, 18)]] * 3 + [None] * 27
        model = dbnasr.train(topology(2, "letter", silence="none"), data, boundaries=labels, jobs=1)
        assert {tiers["phones"][1].start for tiers in model.align(data, jobs=1)} == {boundary}


def test_triphones_train_from_boundaries_too():
    frames, words = corpus(30)
    data = dbnasr.Data({"x": frames}, transcripts=words)
    aligned = trained().align(data, jobs=1)
    labels = [tiers["phones"] if number % 2 else None for number, tiers in enumerate(aligned)]
    model = dbnasr.train(TOPOLOGIES["triphones"], data, lexicon=LEXICON, boundaries=labels, iterations=2, jobs=1)
    same = [ours["words"] == theirs["words"] for ours, theirs in zip(model.align(data, jobs=1), aligned, strict=True)]
    assert np.mean(same) > 0.9


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ([None], "1 boundaries for 8"),
        ([[("a", 1, 0)]] * 8, r"have \('a', 1, 0\)"),
        ([[("x", 0, 0.02), ("y", 0.02, 0.04)]] * 8, "fit no utterance's transcript"),
        ([[("a", 0, 1), ("b", 1, 2)]] * 8, "end within the utterance"),
    ],
)
def test_boundaries_that_cannot_be_used_are_refused(boundaries, message):
    with pytest.raises(UserError, match=message):
        dbnasr.train(topology(), noise(0)[0], lexicon=WORDS, boundaries=boundaries, jobs=1)


@pytest.fixture(scope="module")
def work(tmp_path_factory, cli):
    """Data, with a model's alignment of it in each form."""
    folder = tmp_path_factory.mktemp("given")
    cli("feat-extract", "mfcc", tones(folder / "data"))
    cli("train-em", TOPOLOGY[0], folder / "data", *TOPOLOGY[1:], "-o", folder / "first.model", "--iterations", 2)
    for form in "ctm", "mlf", "textgrid":
        cli("align", folder / "first.model", folder / "data", "-o", folder / form, "--format", form)
    return folder


def train(cli, work, output, *flags, **options):
    return cli(
        "train-em", TOPOLOGY[0], work / "data", *TOPOLOGY[1:], "-o", output, "--iterations", 1, *flags, **options
    )


@pytest.mark.parametrize("labels", ["ctm/words.ctm", "mlf", "textgrid"])
def test_aligns_own_files_give_back_its_frames(work, cli, tmp_path, labels):
    assert "8 of 8 utterance(s)" in train(cli, work, tmp_path / "model", "--boundaries", work / labels).stderr
    words = [word for words in read_ctm(work / "ctm/words.ctm").values() for word in words]
    data = dbnasr.load_data(work / "data")
    aligned = [tiers["words"] for tiers in dbnasr.load_model(work / "first.model").align(data, jobs=1)]
    expected = dbnasr.train(TOPOLOGY[0], data, overrides=TOPOLOGY[2::2], iterations=1, boundaries=aligned, jobs=1)
    parameters = dbnasr.load_model(tmp_path / "model").parameters("acoustics")
    np.testing.assert_array_equal(parameters["means"], expected.parameters("acoustics")["means"])
    in_words = [not label.startswith("sil") for label in expected.labels("state")]
    assert parameters["occupancy"][in_words].sum() == pytest.approx(100 * sum(word.duration for word in words))


@pytest.mark.parametrize("start", ["boundaries", "annealing"])
def test_a_stopped_start_goes_on_to_the_same_model(work, cli, tmp_path, monkeypatch, start):
    flags = ("--boundaries", work / "ctm") if start == "boundaries" else ("--set", "training.anneal=true")
    train(cli, work, tmp_path / "whole", *flags)
    one_iteration = Trainer._one_iteration

    def stop_after_three(trainer, *arguments):
        one_iteration(trainer, *arguments)
        if len(trainer.model.provenance.history) == 3:
            raise UserError("stopped")

    monkeypatch.setattr(Trainer, "_one_iteration", stop_after_three)
    train(cli, work, tmp_path / "resumed", *flags, fails=True)
    assert "Resuming after iteration 3" in train(cli, work, tmp_path / "resumed", *flags).stderr
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()
    assert "up to date" not in train(cli, work, tmp_path / "resumed").stderr
