"""The speakers on whom `search` chose a topology. Its file names them, so that no comparison is tested on them."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from dbnasr.experiments.compare.task import Task
from dbnasr.model.topology import Topology
from dbnasr.support.config import MAX_BYTES
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import escaped, read_text

_COMMENT = "# Chosen on the speakers:"


def speakers_comment(speakers: Iterable[str]) -> str:
    """The line for the topology's file."""
    return " ".join([_COMMENT, *map(escaped, sorted(speakers))]) + "\n"


def searched_speakers(topology: Topology) -> set[str]:
    """Empty unless a search found this topology."""
    speakers: set[str] = set()
    for line in read_text(Path(topology.config.path), MAX_BYTES).splitlines():
        if line.startswith(_COMMENT):
            speakers.update(map(unquote, line.removeprefix(_COMMENT).split()))
    return speakers


def check_not_searched(task: Task) -> None:
    """Refuse to confirm a structure on the speakers who chose it, which would flatter it."""
    if task.spec.same_speakers:
        return
    tested = {speaker for parts in task.speech.tests.values() for part in parts for speaker in part.speakers}
    for system in task.systems:
        topology = system.topology()
        shared = sorted(tested & searched_speakers(topology))
        if shared:
            problem = f"was chosen by a search on {len(shared)} of the test speakers: {some(shared, 5)}"
            remedy = (
                "Give --train the search's data and --test other speakers."
                f" If these are other voices of the same names, compare a copy without the line '{_COMMENT}'."
            )
            raise UserError(problem, remedy, topology.config.path)
