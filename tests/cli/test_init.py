import os
import subprocess

import dbnasr
from dbnasr.experiments import init
from dbnasr.support.bundled import ROOT


def make(folder, *targets):
    """Run make where dbnasr is not on PATH."""
    command = ["make", "-sC", folder, *targets]
    return subprocess.run(command, env={"PATH": os.defpath}, check=True, capture_output=True, text=True).stdout


def add_recipe(folder, script):
    (folder / "recipes/mine").mkdir()
    (folder / "recipes/mine/run.sh").write_text(script)


def test_a_recipe_finds_dbnasr_without_path(cli, tmp_path):
    cli("init", folder := tmp_path / "my experiment")
    add_recipe(folder, '# Mine.\nsource "$(dirname "$0")/../compare.sh"\ndbnasr --version\n')
    assert dbnasr.__version__ in make(folder, "mine")
    assert {"demo", "baseline", "mine", "Mine."} <= set(make(folder).split())
    assert os.access(folder / "recipes/demo/run.sh", os.X_OK)


def test_edits_are_kept_and_missing_files_come_back(cli, tmp_path):
    cli("init", tmp_path)
    edited, deleted = "configs/models/baseline/words.yaml", "configs/features/mfcc.yaml"
    (tmp_path / edited).write_text("mine")
    (tmp_path / "Makefile").write_text("all:\n")
    (tmp_path / deleted).unlink()
    said = cli("init", tmp_path).stderr
    assert ((tmp_path / edited).read_text(), (tmp_path / "Makefile").read_text()) == ("mine", "all:\n")
    assert (tmp_path / deleted).read_bytes() == (ROOT / deleted).read_bytes()
    assert f"left as they are: {edited}, Makefile" in said and "1 file(s) written" in said
    assert "is not a folder" in cli("init", tmp_path / edited, fails=True).stderr


def test_the_program_may_be_in_a_folder_whose_name_means_something_to_make(cli, tmp_path, monkeypatch):
    odd = tmp_path / "a $b #c"
    monkeypatch.setattr(init, "_program_folder", lambda: odd)
    cli("init", tmp_path)
    add_recipe(tmp_path, 'echo "$PATH"')
    assert make(tmp_path, "mine").startswith(f"{odd}:")
