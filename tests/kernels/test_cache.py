import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import dbnasr
from dbnasr.kernels import jit

HELPER = """
from dbnasr.kernels import (
    wide,
)
from dbnasr.kernels.jit import inline

STEP = wide.STEP

@inline
def step():
    return STEP
"""
USER = """
from dbnasr.kernels.helper import step
from dbnasr.kernels.jit import kernel

@kernel
def add(x):
    return x + step()
"""
RUN = "from dbnasr.kernels.user import add; print(add(1), 'loaded' if add.stats.cache_hits else 'compiled')"


def checkout(folder, step):
    """A copy of the kernels, with one more whose result comes from `wide.py` by way of another module."""
    for name in ("kernels", "support"):
        source = Path(dbnasr.__file__).parent / name
        shutil.copytree(source, folder / "dbnasr" / name, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "dbnasr/__init__.py").touch()
    (folder / "dbnasr/kernels/helper.py").write_text(HELPER)
    (folder / "dbnasr/kernels/user.py").write_text(USER)
    append(folder / "dbnasr/kernels/wide.py", f"STEP = {step}")
    return folder


def append(path, line):
    path.write_text(f"{path.read_text()}{line}\n")


def python(folder, code, **environment):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def test_kernels_are_shared_by_content_and_recompiled_when_a_module_that_they_import_changes(tmp_path):
    first, second = checkout(tmp_path / "first", 1), checkout(tmp_path / "second", 1)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(first, RUN, **cache).stdout == "2 compiled\n"
    append(second / "dbnasr/kernels/affine.py", "# The kernel does not import this.")
    assert python(second, RUN, **cache).stdout == "2 loaded\n"
    append(first / "dbnasr/kernels/wide.py", "STEP = 5")
    assert python(first, RUN, **cache).stdout == "6 compiled\n"


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def test_the_loader_falls_back_on_numbas_own(cache, monkeypatch):
    assert jit.kernel(double)(2) == 4
    monkeypatch.setattr(jit, "runtime", object())  # as if numba had moved it
    again = jit.kernel(double)
    assert again(3) == 6
    assert again.stats.cache_hits


def test_a_numba_with_another_cache_compiles_every_time(cache, monkeypatch, caplog):
    monkeypatch.setattr(jit, "caching", object())
    assert jit.kernel(double)(2) == 4
    assert "cannot be cached with numba" in caplog.text
    assert not list(cache.rglob("*.nbc"))


def test_a_disabled_compiler_is_a_message(tmp_path):
    command = [sys.executable, "-m", "dbnasr", "decode", "model", "data", "-o", "hyp"]
    (tmp_path / "model").touch()
    (tmp_path / "data").mkdir()
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(dbnasr.__file__).parents[1])}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    assert "NUMBA_DISABLE_JIT is set" in result.stderr
    assert "Traceback" not in result.stderr
