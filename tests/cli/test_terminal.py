"""What only a terminal gets: completion and progress bars."""

import io
import os
import subprocess
import sysconfig

import pytest
from click.shell_completion import ShellComplete
from click.testing import CliRunner

from dbnasr.cli.main import dbnasr
from dbnasr.support.progress import progress


def completions(line):
    *before, incomplete = line.split(" ")
    found = ShellComplete(dbnasr, {}, "dbnasr", "_DBNASR_COMPLETE").get_completions(before, incomplete)
    return [item.value if item.type == "plain" else f"<{item.type}>" for item in found]


def test_commands_flags_choices_and_bundled_names_complete(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "coupled-2-mine.yaml").touch()
    assert completions("train-") == ["train-em", "train-lm"]
    assert completions("prepare fs") == ["fsdd"]
    assert completions("decode m d --word") == ["--word-penalty"]
    assert completions("schema t") == ["topology"]
    assert completions("train-em coupled-2-")[:2] == ["coupled-2-mine.yaml", "coupled-2-bands"]
    assert completions("feat-extract multib") == ["multiband-paper", "multiband-tidigits"]
    assert completions("train-em ./") == completions("decode ") == ["<file>"]


def test_the_documented_line_makes_bash_complete():
    script = """
        eval "$(_DBNASR_COMPLETE=bash_source dbnasr)"
        COMP_WORDS=(dbnasr recog) COMP_CWORD=1
        $(complete -p dbnasr | sed 's/.*-F \\([^ ]*\\).*/\\1/') dbnasr
        echo "${COMPREPLY[@]}"
    """
    environment = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}:{os.defpath}"}
    result = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert result.stdout == "recognize\n"


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_the_other_shells_get_a_script(shell):
    result = CliRunner().invoke(dbnasr, env={"_DBNASR_COMPLETE": f"{shell}_source"})
    assert f"_DBNASR_COMPLETE={shell}_complete" in result.stdout


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_is_drawn_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    assert list(progress(range(3), "Counting", 3)) == [0, 1, 2]
    assert "Counting" in stream.getvalue() if terminal else not stream.getvalue()


def test_help_groups_the_commands_and_cuts_none_short(cli):
    text = cli("--help").stdout
    assert "Training:\n  train-em " in text
    assert "..." not in text.partition("Experiments:")[2] and "Others:" not in text
    assert "Did you mean 'train-em'?" in cli("train", fails=True).stderr
