"""`align --plot` and `infer --plot`."""

import shutil
from itertools import pairwise

import numpy as np
import pytest

from dbnasr.alignment import pictures
from dbnasr.features.store.reader import load_features
from dbnasr.io.ctm import TimedWord
from dbnasr.report.alignment import alignment_figure, chain_paths
from dbnasr.report.posterior import posterior_figure


@pytest.fixture
def figures(monkeypatch):
    """The figures that the commands would have saved."""
    kept = []
    monkeypatch.setattr(pictures, "save_figure", lambda figure, path: kept.append(figure))
    return kept


def tier(*bounds):
    return [TimedWord("x", start, end - start) for start, end in pairwise(np.array(bounds, float))]


def test_paths_count_states_from_each_words_start():
    words = tier(1, 5, 7)
    times, states, totals = chain_paths(words, [tier(0, 1, 2, 3, 5, 6, 7), tier(0, 1, 4, 5, 7)])
    assert times.tolist() == [0, 1, 2, 3, 4, 5, 6, 7]
    assert states.tolist() == [[0, 1, 2, 3, 3, 1, 2], [0, 1, 1, 1, 2, 1, 1]]
    assert totals.tolist() == [[0, 3, 3, 3, 3, 2, 2], [0, 2, 2, 2, 2, 1, 1]]


def test_drift_is_shaded_only_where_the_chains_are_apart():
    tiers = {"words": tier(0, 4), "a.states": tier(0, 1, 4), "b.states": tier(0, 3, 4)}
    (drift,) = alignment_figure("u", tiers, None).axes[0].collections[0].get_paths()
    assert drift.contains_points([(0.5, 1.5), (2, 1.5), (3.5, 1.5)]).tolist() == [False, True, False]


def test_an_utterance_of_silence_alone_has_no_path():
    (line,) = alignment_figure("u", {"words": [], "a.states": tier(0, 1, 2)}, None).axes[0].lines
    assert np.isnan(line.get_ydata()).all()


def test_align_draws_the_word_where_its_file_puts_it(cli, trained, tmp_path, figures):
    cli("align", trained / "model", trained / "data", "-o", tmp_path, "--plot", "a.png", "--utterance", "u3")
    _, _, start, duration, word = (tmp_path / "words.ctm").read_text().splitlines()[3].split()
    spectrogram, words, paths = figures[0].axes
    assert (spectrogram.get_title(), len(spectrogram.images), len(paths.lines)) == ("u3", 1, 2)
    assert words.texts[0].get_text() == word == "down"
    assert words.texts[0].get_position()[0] == pytest.approx(float(start) + float(duration) / 2)


def test_infer_draws_its_table_beside_the_stream(cli, trained, tmp_path, figures):
    cli("infer", trained / "model", trained / "data", "energy", "-o", tmp_path / "a.tsv", "--plot", "a.png")
    rows = [line.split()[1:3] for line in (tmp_path / "a.tsv").read_text().splitlines() if line.startswith("u0")]
    mean, measured = figures[0].axes[1].lines
    assert mean.get_xydata() == pytest.approx(np.array(rows, float), rel=1e-4)
    assert measured.get_ydata() == pytest.approx(load_features(trained / "data").streams["log_energy"][: len(rows), 0])


def test_of_many_values_those_that_occur_are_drawn_in_order():
    labels, probabilities = list(map(str, range(100))), np.eye(100)[[70, 70, 3, 41]]
    (axes,) = posterior_figure("u", "state", np.arange(5.0), labels, probabilities, np.zeros((3, 4, 0)), None).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["70", "3", "41"]
    assert axes.images[0].get_array().tolist() == [[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def test_a_picture_is_drawn_without_its_audio(cli, trained, tmp_path):
    data = shutil.copytree(trained / "data", tmp_path / "data")
    recording = trained / "u0.wav"
    recording.rename(tmp_path / "away")
    try:
        result = cli("infer", trained / "model", data, "low", "-o", tmp_path / "a.tsv", "--plot", tmp_path / "a.png")
    finally:
        (tmp_path / "away").rename(recording)
    assert "no spectrogram" in result.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "a.jpg"], ".png, .svg or .pdf"),
        (["--utterance", "u1"], "Give both"),
        (["--plot", "a.png", "--utterance", "U1"], "Did you mean 'u1'"),
    ],
)
def test_a_bad_flag_is_refused_before_the_work(cli, trained, tmp_path, flags, message):
    assert message in cli("align", trained / "model", trained / "data", "-o", tmp_path, *flags, fails=True).stderr
    assert not list(tmp_path.iterdir())
