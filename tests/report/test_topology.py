import subprocess
import sys
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.patches import FancyArrowPatch, PathPatch, Rectangle

from dbnasr.model.topology import load_topology
from dbnasr.model.variable import Ref
from dbnasr.report.slices import NODE_HEIGHT, lay_out
from dbnasr.report.topology import topology_figure
from dbnasr.support.bundled import bundled_configs

ENERGY = """
variables:
  state:     {type: chain, unit: phone, states: 3}
  kind:      {type: class, of: state, classes: {silence: [sil], speech: rest}}
  energy:    {type: gaussian, stream: log_energy, parents: [kind]}
  acoustics: {type: gaussian, stream: mfcc, parents: [state, energy], mixtures: 4}
"""


@pytest.fixture
def energy(tmp_path):
    (path := tmp_path / "energy.yaml").write_text(ENERGY)
    return path


def distance(points, centre, width, continuous):
    """From a node's outline; negative inside."""
    x, y = np.abs(points - centre).T
    if continuous:
        return np.hypot(np.maximum(x - (width - NODE_HEIGHT) / 2, 0), y) - NODE_HEIGHT / 2
    return np.maximum(x - width / 2, y - NODE_HEIGHT / 2)


def check_geometry(topology, width):
    slices, t = lay_out(topology, width), np.linspace(0, 1, 400)[:, None]
    expected = {(Ref(name, True), Ref(name)) for name in topology.chains}
    for name, parents in topology.parents.items():
        expected |= {(ref, Ref(name)) for ref in parents}
        expected |= {(Ref(ref.name, True), Ref(name, True)) for ref in parents if not ref.previous}
    assert sorted(arrow[:2] for arrow in slices.arrows) == sorted(expected)
    for (x, y), (other_x, other_y) in combinations(slices.centres.values(), 2):
        assert abs(x - other_x) > width or abs(y - other_y) > NODE_HEIGHT
    for parent, child, (a, b, c, d), _ in slices.arrows:
        points = (1 - t) ** 3 * a + 3 * (1 - t) ** 2 * t * b + 3 * (1 - t) * t**2 * c + t**3 * d
        assert np.abs(points[:, 0]).max() < slices.reach + 0.05
        for node, centre in slices.centres.items():
            gaps = distance(points, centre, width, node.name not in topology.finite)
            if node in (parent, child):
                assert gaps[0 if node == parent else -1] == pytest.approx(0, abs=1e-9)
            assert gaps.min() > (-1e-9 if node in (parent, child) else 0.02), (parent, child, node)


@pytest.mark.parametrize("name", bundled_configs("models"))
def test_no_arrow_runs_through_a_node_of_a_bundled_topology(name):
    check_geometry(load_topology(name), 1.1)


@given(st.randoms(use_true_random=False), st.integers(0, 11), st.floats(0.9, 4))
def test_no_arrow_runs_through_a_node_of_a_random_topology(random, more, width):
    kinds = ["chain", *sorted(random.choices(["chain", "discrete", "gaussian"], k=more)), "gaussian"]
    keys = {"chain": {"unit": "word"}, "discrete": {"values": 2}, "gaussian": {"stream": "x"}}
    variables = []
    for index, kind in enumerate(kinds):
        legal = [f"v{earlier}" for earlier in range(index)]
        legal += [f"v{other}(-1)" for other in range(len(kinds)) if kind == "gaussian" or kinds[other] != "gaussian"]
        legal = [parent for parent in legal if (kind, parent) != ("chain", f"v{index}(-1)")]
        parents = random.sample(legal, random.randint(0, min(len(legal), 4)))
        variables.append((f"v{index}", {"type": kind, "parents": parents, **keys[kind]}))
    random.shuffle(variables)
    check_geometry(load_topology({"variables": dict(variables)}), width)


def test_each_kind_of_variable_has_a_look_of_its_own_and_holds_its_label(energy):
    long = "variables.a_latent_variable_with_a_name_that_never_seems_to_end={type: discrete, values: 2}"
    pitch = "variables.pitch={type: discrete, values: 4, stream: pitch}"
    (axes,) = topology_figure(load_topology(energy, [long, pitch]), ["energy"]).axes
    shapes = [patch for patch in axes.patches if type(patch) in (Rectangle, PathPatch)]
    looks = {}
    for text in axes.texts:
        box = text.get_window_extent()
        around = [shape for shape in shapes if all(shape.get_window_extent().contains(*xy) for xy in box.corners())]
        looks[text.get_text()[:8]] = tuple((type(shape), shape.get_facecolor()) for shape in around)
    assert len({looks[name] for name in ("state", "kind", "energy", "acoustic", "pitch")} - {()}) == 5
    assert looks["a_latent"] == looks["state"]
    assert sum(isinstance(patch, FancyArrowPatch) for patch in axes.patches) == 2 * 4 + 1


def test_the_factors_are_printed_without_matplotlib(energy):
    code = "import sys; sys.modules['matplotlib'] = None; from dbnasr.cli.main import main; main()"
    command = [sys.executable, "-c", code, "draw", energy, "--hide", "energy", "--set", "variables.acoustics.weight=.5"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[2:6]
    assert [(line.split("  ")[0], line.split("  ")[-1].strip()) for line in lines] == [
        ("P(state | state(-1))", "hidden"),
        ("[kind = f(state)]", "fixed"),
        ("p(energy | kind)", "hidden"),
        ("p(acoustics | state, energy)^0.5", "observed in mfcc"),
    ]


def test_a_model_is_drawn_as_its_topology(cli, trained):
    assert cli("draw", trained / "model").stdout == cli("draw", trained / "tones.yaml").stdout
    assert "trained model" in cli("draw", trained / "model", "--set", "max_lag=1", fails=True).stderr


def test_refusals(cli, energy, tmp_path, monkeypatch):
    assert "Did you mean 'energy'" in cli("draw", energy, "--hide", "enery", fails=True).stderr
    assert ".png, .svg or .pdf" in cli("draw", energy, "-o", tmp_path / "a.txt", fails=True).stderr
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install" in cli("draw", energy, "-o", tmp_path / "a.png", fails=True).stderr
    assert list(tmp_path.iterdir()) == [energy]


def test_the_picture_in_the_docs_is_of_the_energy_example(cli, energy, tmp_path):
    cli("draw", energy, "-o", tmp_path / "a.svg")
    drawn, kept = (
        [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]
        for path in (tmp_path / "a.svg", Path(__file__).parents[2] / "docs" / "energy.svg")
    )
    assert drawn == kept
    assert drawn.count("acoustics") == 2
