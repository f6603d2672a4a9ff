"""The check, before any work, that an experiment replaces no file of the user's."""

from collections.abc import Sequence
from pathlib import Path

from dbnasr.scoring.layout_file import FILE as LAYOUT_FILE
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import adopt_recognised, check_output_folder, check_outputs, check_unchanged

WORK_FOLDERS = ("given", "topologies", "sets", "first-pass", "models", "hyp")


def check_experiment(folder: Path, summaries: Sequence[str] = ("RESULTS.md", "report.html")) -> None:
    """Which models and hypotheses are needed shows only as the work goes, so no earlier one may be changed."""
    check_output_folder(folder)
    for name in WORK_FOLDERS:
        adopt_recognised((folder / name).rglob("*"))
    # The layout comes last: until it is recorded, it vouches for an earlier release's summaries.
    for name in *summaries, LAYOUT_FILE:
        kind = Kind.REPORT if name.endswith(".html") else Kind.RESULT
        check_outputs([folder / name], kind=kind)
    for name in WORK_FOLDERS:
        check_unchanged(folder / name)
