"""The cost of a program or of a call, and of several taken in turn."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so programs are started from a small process.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss, end="")
sys.exit(status != 0)
"""
_MEMORY_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


class Cost(NamedTuple):
    cpu: float  # seconds, user and system
    wall: float  # seconds
    megabytes: float = 0.0  # the peak resident memory of a program
    output: str = ""
    runs: int = 1  # of which this is the median


Work = Callable[[], Cost]


def run(*command: object, folder: Path | None = None, **environment: str) -> Cost:
    """Run a program to its end."""
    words = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(words, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    output, _, usage = done.stdout.rpartition("\n")
    if done.returncode:
        raise RuntimeError(f"`{' '.join(map(str, command))}` failed:\n{output[-1000:]}{done.stderr[-2000:]}")
    cpu, wall, peak = map(float, usage.split())
    return Cost(cpu, wall, peak * _MEMORY_UNIT / 1e6, output)


def call(function: Callable[[], object]) -> Cost:
    """Call a function in this process."""
    cpu, wall = time.process_time(), time.perf_counter()
    function()
    return Cost(time.process_time() - cpu, time.perf_counter() - wall)


def remembered(path: Path, work: Work) -> Cost:
    """Do a long piece of work only once, and keep its cost in a file."""
    if not path.exists():
        path.write_text(json.dumps(work()._replace(output="")))
    return Cost(*json.loads(path.read_text()))


def total(steps: Iterable[Cost]) -> Cost:
    """Of steps that follow each other, with the last one's output."""
    cpu, wall, megabytes, outputs, _ = zip(*steps, strict=True)
    return Cost(sum(cpu), sum(wall), max(megabytes), outputs[-1])


def medians(works: Iterable[Work], repeats: int, seconds: float) -> list[Cost]:
    """Run the works in turn, so that all meet the same load. One that has used `seconds` of CPU is not run again."""
    samples: list[tuple[Work, list[Cost]]] = [(work, []) for work in works]
    for _ in range(repeats):
        for work, costs in samples:
            if not costs or sum(cost.cpu for cost in costs) < seconds:
                costs.append(work())
    return [_median(costs) for _, costs in samples]


def _median(costs: list[Cost]) -> Cost:
    cpu, wall, megabytes, outputs, _ = zip(*costs, strict=True)
    return Cost(statistics.median(cpu), statistics.median(wall), max(megabytes), outputs[-1], len(costs))
