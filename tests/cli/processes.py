"""Child processes that end with the test."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def running(*arguments, **environment):
    """Python with these arguments. It answers Ctrl-C even if the tests run in the background."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    """Standard error, up to the line that holds `text`."""
    said = ""
    while text not in said:
        line = process.stderr.readline()
        assert line, said
        said += line
    return said
