import signal
import subprocess
import sys
import threading

import pytest

from dbnasr.support.atomic import atomic_file, locked, write_text
from dbnasr.support.errors import UserError

WRITER = """
import os, resource, signal, sys
from dbnasr.support.atomic import atomic_file
if sys.argv[2] == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
with atomic_file(sys.argv[1]) as file:
    file.write(b"new" * 100)
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def output(tmp_path):
    write_text(tmp_path / "made/out", "old")
    return tmp_path / "made/out"


def test_a_kill_leaves_the_earlier_output_and_the_next_run_tidies_up(output):
    assert subprocess.run([sys.executable, "-c", WRITER, output, "kill"]).returncode == -signal.SIGKILL
    assert output.read_text() == "old" and len(list(output.parent.glob("*.partial"))) == 1
    write_text(output, "new")
    assert output.read_text() == "new" and not list(output.parent.glob("*.partial"))


def test_a_write_that_finds_no_room_leaves_the_earlier_output(output):
    result = subprocess.run([sys.executable, "-c", WRITER, output, "full"], capture_output=True, text=True)
    assert "out: cannot be written (File too large)" in result.stderr
    assert output.read_text() == "old" and not list(output.parent.glob("*.partial"))


def test_two_writers_do_not_mix(output):
    with atomic_file(output) as slow:
        slow.write(b"slow")
        slow.flush()
        write_text(output, "quick")
        assert output.read_text() == "quick"
    assert output.read_text() == "slow"


def test_a_link_is_written_through_and_a_folder_is_refused(output):
    (link := output.with_name("link")).symlink_to(output)
    write_text(link, "new")
    assert link.is_symlink() and output.read_text() == "new"
    with pytest.raises(UserError, match="cannot be written"):
        write_text(output.parent, "new")


def test_a_descriptor_that_appends_to_a_file_does_not_replace_it(output):
    with open(output, "ab") as shell:
        write_text(f"/dev/fd/{shell.fileno()}", " and new")
    assert output.read_text() == "old and new"


def test_a_lock_makes_the_second_writer_wait(tmp_path):
    order = []

    def second():
        with locked(tmp_path):
            order.append(2)

    with locked(tmp_path):
        (thread := threading.Thread(target=second)).start()
        thread.join(0.05)
        order.append(1)
    thread.join()
    assert order == [1, 2]
