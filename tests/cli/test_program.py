"""What the installed program sets up before it runs a command."""

import subprocess
import sys

CALLS = 2000
PROBE = f"""
import resource
from dbnasr.cli import main

def nothing():
    pass

def most_page_faults(depth):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range({CALLS}):
        nothing()
    faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
    return max(faults, most_page_faults(depth - 1)) if depth else faults

main.dbnasr = lambda **_: print(most_page_faults(900))
main.main()
"""


def test_a_call_maps_no_new_stack_at_any_depth():
    faults = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True, check=True).stdout
    assert int(faults) < CALLS / 4
