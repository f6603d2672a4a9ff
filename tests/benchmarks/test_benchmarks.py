import shutil
import sys

import pytest

from benchmarks import gmtk, report, rows
from benchmarks.bench import Bench
from benchmarks.iteration import Trained
from benchmarks.report import Agreement, compared, figure, same_likelihood
from benchmarks.systems import BANDS
from benchmarks.timing import Cost, medians, run
from dbnasr.model.file import load_model


def cells(page, row):
    lines = [line.split("|")[1:-1] for line in page.read_text().splitlines() if line.startswith(f"| {row} |")]
    return [[cell.strip() for cell in line] for line in lines]


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "speed.md"
    path.write_text("Before.\n<!-- measured: scale -->\n<!-- end: scale -->\nAfter.\n")
    return path


@pytest.fixture
def measure(tmp_path, page, monkeypatch):
    """Measure rows of the scale table, which give these values or raise these errors."""

    def row(value):
        if isinstance(value, Exception):
            raise value
        return [figure("work", value)]

    def measured(**values):
        for name, value in values.items():
            monkeypatch.setitem(rows.TABLES["scale"], name, lambda _, value=value: row(value))
        return rows.measure(Bench(tmp_path, tmp_path, 1, 1), list(values), page)

    return measured


def test_a_row_is_replaced_alone(measure, page):
    measure(long="1 s", growth="2 s")
    measure(long="3 s", phonebook="4 s")
    assert [[line[2] for line in cells(page, row)] for row in ("phonebook", "growth", "long")] == [
        ["4 s"],
        ["2 s"],
        ["3 s"],
    ]
    text = page.read_text()
    assert text.index("Before.") < text.index("4 s") < text.index("2 s") < text.index("3 s") < text.index("After.")


def test_a_failed_row_loses_its_old_figure_and_no_other(measure, page):
    measure(growth="1 s")
    assert measure(growth=RuntimeError("broken"), long="2 s") == ["growth"]
    assert cells(page, "growth") == [["growth", "**failed**", ""]]
    assert cells(page, "long")[0][2] == "2 s"


def test_figures_of_another_machine_are_dropped(measure, page, monkeypatch):
    measure(growth="1 s")
    monkeypatch.setattr(report, "machine", lambda: "Another machine.")
    measure(long="2 s")
    assert not cells(page, "growth") and cells(page, "long") and "Another machine." in page.read_text()


@pytest.mark.parametrize(
    ("agreement", "shown"), [(Agreement("", True), "6.00"), (same_likelihood(-70.0, -70.01), "**unequal work**")]
)
def test_a_ratio_is_given_only_for_equal_work(agreement, shown):
    assert compared("work", "peer", [Cost(1, 1), Cost(6, 1)], agreement)[4] == shown


def test_a_slow_side_is_repeated_less():
    quick, slow = iter([9, 1, 2, 3, 4]), iter([20, 22])
    costs = medians([lambda: Cost(next(quick), 0), lambda: Cost(next(slow), 0)], repeats=5, seconds=30)
    assert [(cost.cpu, cost.runs) for cost in costs] == [(3, 5), (21, 2)]


def test_a_program_is_charged_its_own_memory():
    small, large = (run(sys.executable, "-S", "-c", f"print(len(b'x' * {size}))") for size in (1, 50_000_000))
    assert large.output.strip() == "50000000"
    assert large.megabytes - small.megabytes == pytest.approx(50, abs=8)
    with pytest.raises(RuntimeError, match="reason"):
        run(sys.executable, "-S", "-c", "raise SystemExit('reason')")


def miniature(shared, tmp_path, page, names):
    assert rows.measure(Bench(shared / "corpora", tmp_path / "new", 1, 1, miniature=True), names, page) == []
    return [line for name in names for line in cells(page, name)]


def test_a_miniature_names_its_absent_peers(shared, tmp_path, page, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    lines = miniature(shared, tmp_path, page, ["em-an4", "decode-an4", "train-bands2", "scoring"])
    assert [line[2] for line in lines[:3]] == ["HERest (absent)", "HVite (absent)", "GMTK (absent)"]
    assert all(float(line[4]) > 0 and line[5] == "" for line in lines[:3])
    assert "GFLOPS" in lines[3][2]


def test_gmtk_starts_nearer_to_the_trained_model_than_to_a_flat_start(shared, tmp_path):
    trained = Trained(Bench(shared / "corpora", tmp_path, 1, 1, miniature=True), BANDS[2])
    models = load_model(trained.start()), gmtk.uniform_segmentation(trained), trained.model
    flat, segmented, last = (trained.compiled.expect(model).log_likelihoods.sum() for model in models)
    assert (flat + last) / 2 < segmented < last


@pytest.mark.slow
def test_the_rows_of_scale_run_in_miniature(shared, tmp_path, page):
    assert len(miniature(shared, tmp_path, page, ["growth", "vocabulary", "long", "hour"])) == 9


@pytest.mark.slow
def test_a_miniature_agrees_with_the_peers(shared, tmp_path, page):
    if not (shutil.which("HERest") and shutil.which("gmtkEMtrain")):
        pytest.skip("HTK and GMTK are not on PATH")
    lines = miniature(shared, tmp_path, page, ["mfcc", "em-an4", "em-bands2", "decode-an4", "decode-bands3"])
    assert [float(line[5]) > 0 for line in lines] == [True] * 5
