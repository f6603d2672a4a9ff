from hypothesis import given
from hypothesis import strategies as st

from dbnasr.experiments.search.edges import Change, changed, neighbours, topology_text
from dbnasr.model.topology import load_topology
from dbnasr.model.variable import Ref
from dbnasr.support.bundled import bundled_configs

VARIABLES = {
    "q": {"type": "chain", "unit": "phone"},
    "kind": {"type": "class", "of": "q", "classes": {"silence": ["sil"], "speech": "rest"}},
    "d": {"type": "discrete", "values": 2, "parents": ["kind"]},
    "x": {"type": "gaussian", "stream": "x", "parents": ["q", "d"], "shared_weights": ["d"]},
}


def test_the_neighbours_are_the_legal_and_useful_changes():
    removals = ["kind → d", "q → x", "d → x"]
    # Not x → d or x → q (continuous), d → q (a cycle), kind → x (x knows q) or q(-1) → q (implied).
    additions = ["q → d", "d(-1) → q", "q(-1) → d", "kind(-1) → d", "d(-1) → d"]
    additions += ["q(-1) → x", "kind(-1) → x", "d(-1) → x", "x(-1) → x"]
    found = map(str, neighbours(load_topology({"variables": VARIABLES})))
    assert sorted(found) == sorted([f"remove {edge}" for edge in removals] + [f"add {edge}" for edge in additions])


def test_a_tree_takes_the_place_of_its_chain_and_a_counter_can_govern_durations():
    more = {
        "t": {"type": "tree", "of": "q"},
        "n": {"type": "counter", "of": "q", "values": 3},
        "y": {"type": "gaussian", "stream": "y", "parents": ["t"]},
    }
    found = {str(change): own for change, own in neighbours(load_topology({"variables": VARIABLES | more})).items()}
    assert {"add n(-1) → q", "add n → y", "add t(-1) → q"} <= set(found)
    assert not {"add q → y", "add kind → y", "remove t → y", "add n → q", "add d → t", "add d → n"} & set(found)
    assert found["add t → x"].variables["x"].parents == ("d", "t")
    assert found["add t → d"].variables["d"].parents == ("t",)


def test_patterns_choose_among_them():
    found = neighbours(load_topology({"variables": VARIABLES}), ["d*:x", "*:q"])
    assert set(map(str, found)) == {"remove d → x", "add d(-1) → x", "add d(-1) → q"}


def test_an_edge_takes_its_settings_with_it():
    topology = load_topology({"variables": VARIABLES})
    assert changed(topology, Change(False, Ref("d"), "x")).variables["x"].shared_weights == ()
    with_memory = changed(topology, Change(True, Ref("x", True), "x"))
    assert with_memory.variables["x"].shifts == {"x(-1)": "own"}
    assert topology_text(changed(with_memory, Change(False, Ref("x", True), "x"))) == topology_text(topology)


def test_a_file_in_the_usual_style_is_written_as_it_was(start):
    assert topology_text(load_topology(start)) == start.read_text()


def test_every_bundled_topology_survives_writing(tmp_path):
    for path in bundled_configs("models").values():
        (tmp_path / "copy.yaml").write_text(topology_text(topology := load_topology(path)))
        assert load_topology(tmp_path / "copy.yaml").spec == topology.spec


@given(st.text("aé1 #:,[]{}'\"*&!-?%", min_size=1, max_size=6).filter(lambda name: name == name.strip()))
def test_any_name_survives_writing(tmp_path_factory, name):
    variables = {name: {"type": "chain", "unit": "word"}, "x": {"type": "gaussian", "stream": name, "parents": [name]}}
    path, topology = tmp_path_factory.getbasetemp() / "names.yaml", load_topology({"variables": variables})
    path.write_text(topology_text(topology), encoding="utf-8")
    assert load_topology(path).spec == topology.spec
