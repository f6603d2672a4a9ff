"""The bundled plans, as far as they can be checked without their corpora."""

import pytest
import yaml

from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.systems import read_systems
from dbnasr.features.front_end import parse_front_end
from dbnasr.support.bundled import ROOT


@pytest.mark.parametrize("file", sorted(ROOT.glob("recipes/*/plan.yaml")), ids=lambda file: file.parent.name)
def test_each_system_has_its_streams(file, tmp_path, monkeypatch):
    for name in "TRAIN", "TEST", "LEXICON", "TEST_LEXICON", "LM":
        monkeypatch.setenv(name, "given")
    (tmp_path / "learnt.yaml").write_text((ROOT / "recipes/search/start.yaml").read_text())
    plan = Plan(file, tmp_path, {})
    for system in (system for task in plan.tasks for system in read_systems(plan, task)[0]):
        streams = parse_front_end(system.front_end.opened("mfcc")).streams
        assert {spec.stream for own in system.topologies for spec in own.observables.values()} <= streams.keys()


def test_a_recipe_takes_its_own_folders_copy_of_a_topology(cli, tmp_path):
    cli("init", tmp_path)
    (tmp_path / "configs/models/baseline/words.yaml").write_text(
        "variables:\n  mine: {type: chain, unit: word}\n  x: {type: gaussian, stream: mfcc, parents: [mine]}\n"
    )
    [system], _ = read_systems(Plan(tmp_path / "recipes/baseline/plan.yaml", tmp_path, {}), "fsdd-unseen")
    assert list(system.topology().chains) == ["mine"]


def test_paths_and_settings_come_from_the_environment(tmp_path, monkeypatch):
    for name in "b1", "b2":
        (tmp_path / "out [1]" / name).mkdir(parents=True)
    (file := tmp_path / "plan.yaml").write_text(
        "train: $LIST\ntest: $EXP/b*\nlm: ${EMPTY:-my.arpa}\nlexicon: $EMPTY\nset: [a=$EMPTY, b=, 'c=${ABSENT:-2}']\n"
    )
    monkeypatch.setenv("LIST", "one:t w o")
    monkeypatch.setenv("EMPTY", "")
    task = Plan(file, tmp_path / "out [1]", {}).tasks[""]
    assert (task.train, task.lm, task.lexicon) == (("one", "t w o"), str(tmp_path / "my.arpa"), ())
    assert (task.test, task.set) == (tuple(str(tmp_path / "out [1]" / name) for name in ("b1", "b2")), ("b=", "c=2"))


@pytest.mark.parametrize("file", sorted(ROOT.glob("recipes/*/plan.yaml")), ids=lambda file: file.parent.name)
def test_the_published_page_has_its_plans_method_and_its_notes(file):
    page, notes = file.with_name("RESULTS.md").read_text(), file.with_name("notes.md")
    assert f"## Method\n\n{yaml.safe_load(file.read_text())['about']}" in page
    summary = file.with_name("summary.md")
    assert not summary.exists() or page.split("\n\n")[1] == summary.read_text().strip()
    assert (f"{notes.read_text()}\n## Method" in page) if notes.exists() else "## Notes" not in page
