"""The rows of a table that are a vote among other rows."""

from dataclasses import asdict
from pathlib import Path

from dbnasr.decoding.nbest import read_lists
from dbnasr.io.transcripts import write_words
from dbnasr.scoring.rover import Voting, nbest_rover
from dbnasr.scoring.sidecar import Sidecar, read_sidecar, write_sidecar
from dbnasr.support.freshness import contents, fingerprint, is_up_to_date


def write_vote(inputs: list[Path], nbest: int, output: Path) -> None:
    """ROVER of these hypotheses or, with `nbest`, of their N-best lists. The first input wins ties."""
    files = [Path(f"{path}.nbest") for path in inputs] if nbest else inputs
    data = read_sidecar(inputs[0]).data

    def present_fingerprint() -> str:
        return fingerprint(contents([*files, output]), nbest, str(data))

    if is_up_to_date(output, read_sidecar(output).fingerprint, present_fingerprint()):
        return
    systems = []
    for file in files:
        lists = read_lists(file)[0]
        systems.append((str(file), {utterance: sentences[: nbest or 1] for utterance, sentences in lists.items()}))
    write_words(output, nbest_rover(systems, Voting()))
    settings = asdict(Voting()) | {"nbest": nbest}
    write_sidecar(output, Sidecar(data, fingerprint=present_fingerprint(), settings=settings))
