import os
import shutil
import subprocess
import sys

import pytest

from dbnasr.support import ledger
from dbnasr.support.atomic import atomic_file, move, remove, together, write_bytes, write_text
from dbnasr.support.errors import UserError
from dbnasr.support.ledger import LEDGER
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, forcing
from dbnasr.support.parallel import Threads

WRITER = """
import sys
from dbnasr.support.atomic import write_bytes
for number in range(120):
    write_bytes(f"{sys.argv[1]}/{sys.argv[2]}{number % 10}", b"%d" % number, durable=False)
    write_bytes(f"{sys.argv[1]}/common", f"{sys.argv[2]}{number}".encode(), durable=False)
"""


@pytest.fixture
def output(tmp_path):
    write_text(tmp_path / "made/out", "old")
    return tmp_path / "made/out"


@pytest.mark.parametrize("name, reason", [("notes", "no record of writing it"), ("out", "has changed since")])
@pytest.mark.parametrize("action", [lambda path: write_text(path, "new"), remove, lambda path: check_outputs([path])])
def test_a_users_file_is_kept_unless_forced(output, name, reason, action):
    path = output.with_name(name)
    path.write_text("own")
    with pytest.raises(UserError, match=f"{name}: .*{reason}.*--force"):
        action(path)
    assert path.read_text() == "own"
    with forcing():
        action(path)


def test_a_forced_check_leaves_the_file_the_users(tmp_path):
    (tmp_path / "notes").write_text("own")
    with forcing():
        check_outputs([tmp_path / "notes"])
    with pytest.raises(UserError):
        write_text(tmp_path / "notes", "new")


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    with pytest.raises(UserError, match="no record"), atomic_file(tmp_path / "out") as file:
        file.write(b"new")
        (tmp_path / "out").write_text("own")
    assert (tmp_path / "out").read_text() == "own"


def test_empty_files_devices_and_equal_content_lose_nothing(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "same").write_text("new")
    check_outputs([tmp_path / "empty", tmp_path / os.devnull, tmp_path / os.devnull])
    for name in "empty", "same", os.devnull:
        write_text(tmp_path / name, "new")
    assert (tmp_path / "empty").read_text() == "new"


def test_an_output_replaces_only_its_own_kind(tmp_path):
    write_text(tmp_path / "lm", "n-grams", Kind.LANGUAGE_MODEL)
    with pytest.raises(UserError, match="is a language model, which would be lost"):
        write_text(tmp_path / "lm", "words")
    write_text(tmp_path / "lm", "other n-grams", Kind.LANGUAGE_MODEL)


def test_not_even_force_replaces_an_input(output):
    link = output.with_name("link")
    link.symlink_to(output)
    write_text(output.with_name("text"), "u one")
    for path, source in (link, output), (output.with_name("text"), output.parent):
        with forcing(), pytest.raises(UserError, match="one of the inputs"):
            check_outputs([path], [source])


def test_a_copied_or_moved_folder_is_still_dbnasrs(output, tmp_path):
    shutil.copytree(output.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    output.parent.rename(tmp_path / "moved")
    for folder in "copy", "moved":
        write_text(tmp_path / folder / "out", "new")
    output.parent.mkdir()
    output.write_text("old")
    with pytest.raises(UserError, match="no record"):
        write_text(output, "new")


def test_kills_between_the_record_and_the_renaming_leave_the_old_file_replaceable(output, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", killed)
        for text in "second", "third":
            with pytest.raises(KeyboardInterrupt):
                write_text(output, text)
    with open(output.with_name(LEDGER), "ab") as file:
        file.write(b'{"name": "ou')
    assert output.read_text() == "old"
    for text in "fourth", "fifth":
        write_text(output, text)
    assert output.read_text() == "fifth"


def test_processes_that_share_a_folder_lose_no_record(tmp_path):
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, name]) for name in "abc"]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    files = list(tmp_path.glob("[!.]*"))
    assert len(files) == 31
    check_outputs(files)
    assert len((tmp_path / LEDGER).read_bytes().splitlines()) <= 2 * 31 + ledger.SPARE_LINES


def test_many_outputs_do_not_read_the_ledger_or_the_folder_again_for_each(tmp_path, monkeypatch):
    lines, names = [], []
    loads, listdir = ledger.json.loads, os.listdir
    monkeypatch.setattr(ledger.json, "loads", lambda line: lines.append(line) or loads(line))
    monkeypatch.setattr(os, "listdir", lambda folder: names.extend(listdir(folder)) or listdir(folder))
    for number in range(500):
        write_bytes(tmp_path / str(number), b"x", durable=False)
    assert len(lines) == 501 and len(names) < 100 * 500


def test_files_written_together_are_refused_together(output, tmp_path):
    (tmp_path / "notes").write_text("own")
    with pytest.raises(UserError, match="notes"), together():
        write_text(output, "new")
        write_text(tmp_path / "other/file", "new")
        remove(tmp_path / "notes")
    assert output.read_text() == "old" and not (tmp_path / "other").exists()


def test_a_moved_file_keeps_its_owner(output, tmp_path):
    (tmp_path / "notes").write_text("own")
    with pytest.raises(UserError, match="notes"):
        move(output, tmp_path / "notes")
    move(output, tmp_path / "aside/out")
    move(tmp_path / "notes", tmp_path / "aside/notes")
    check_outputs([tmp_path / "aside/out"])
    with pytest.raises(UserError, match="no record"):
        check_outputs([tmp_path / "aside/notes"])


def test_force_reaches_the_threads_of_an_executor(tmp_path):
    (tmp_path / "notes").write_text("own")
    with pytest.raises(UserError):
        list(Threads(2).map(write_text, tmp_path / "notes", ["new"]))
    with forcing():
        list(Threads(2).map(write_text, tmp_path / "notes", ["new"]))
    assert (tmp_path / "notes").read_text() == "new"


def test_a_ledger_of_a_later_version_is_refused(tmp_path):
    (tmp_path / LEDGER).write_text('{"format": "dbnasr-outputs", "version": 2}\n')
    with pytest.raises(UserError, match="Upgrade dbnasr"):
        write_text(tmp_path / "out", "new")
