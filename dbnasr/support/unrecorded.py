"""Recognising dbnasr's outputs where no ledger lists them: release 2.0 kept none, and a file may be copied alone.

Some files say what they are. Others were written just before a file that does, and are unchanged if they are no newer.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from dbnasr.support.ledger import read_ledger
from dbnasr.support.output_kinds import DATA_LISTS, Kind

SECOND = 1_000_000_000  # in the unit of file times

_JSON_START = rb'\{\s*"format": ?"dbnasr-%s"'
_SIGNATURES = [
    (re.compile(rb"PK\x03\x04.{26}model\.json", re.DOTALL), Kind.MODEL),
    (re.compile(_JSON_START % b"data"), Kind.DATA),
    (re.compile(_JSON_START % b"features"), Kind.INTERNAL),
    (re.compile(_JSON_START % b"(decoding|layout)"), Kind.RESULT),
    (re.compile(rb"# Chosen by `dbnasr tune`"), Kind.WEIGHTS),
]
_SEARCH_HEADING = b"# Found by `dbnasr search`"
_REPORT_MARK = b"img-src data:; style-src"


def recognise(file: Path) -> Kind | None:
    """The kind of a file that dbnasr wrote and that shows no sign of a change; otherwise None."""
    kind = _signed_kind(file)
    if kind:
        return kind
    if _is_data_list(file) or _is_generated_audio(file):
        return Kind.DATA
    if _start(file).startswith(_SEARCH_HEADING) and _is_no_newer(file, Path(f"{file}.search", "table.csv")):
        return Kind.TOPOLOGY
    if _is_hypotheses(file) or _is_table_of_search(file):
        return Kind.RESULT
    return _kind_in_experiment(file)


def written_between(files: Iterable[Path], first: Path, record: Path) -> list[Path]:
    """Those of the files that one run wrote after the output `first`, and before its closing `record`."""
    if not _is_record(record) or not first.is_file():
        return []
    return [file for file in files if file.is_file() and _time(first) <= _time(file) <= _time(record)]


def _signed_kind(file: Path) -> Kind | None:
    start = _start(file)
    return next((kind for signature, kind in _SIGNATURES if signature.match(start)), None)


def _is_record(file: Path) -> bool:
    """Whether this is one of dbnasr's files from before ledgers. A later one says nothing of its neighbours."""
    return _signed_kind(file) is not None and file.name not in read_ledger(file.parent).files


def _is_data_list(file: Path) -> bool:
    """The lists were written between the writing of `origin.json` and its renaming, which set its status time.

    A copy that did not keep the times has no such interval, and may hide a corrected transcript.
    """
    origin = file.with_name("origin.json")
    if file.name not in DATA_LISTS or not _is_record(origin):
        return False
    begun = _time(origin)
    renamed = origin.stat().st_ctime_ns
    return begun < renamed and begun <= _time(file) <= min(renamed, begun + SECOND)


def _is_generated_audio(file: Path) -> bool:
    if not re.search(r"/audio/[0-9a-f]{12}/[0-9]{5,}_[\w-]*\.wav$", file.as_posix()):
        return False
    origin = file.parents[2] / "origin.json"
    return _is_record(origin) and _is_no_newer(file, origin)


def _is_hypotheses(file: Path) -> bool:
    sidecar = Path(f"{str(file).removesuffix('.nbest')}.json")
    return _is_record(sidecar) and _is_no_newer(file, sidecar)


def _is_table_of_search(file: Path) -> bool:
    if file.name != "table.csv" or file.parent.suffix != ".search":
        return False
    winner = file.parent.with_suffix("")
    return _start(winner).startswith(_SEARCH_HEADING) and 0 <= _time(file) - _time(winner) <= SECOND


def _kind_in_experiment(file: Path) -> Kind | None:
    """`compare` ended with `layout.json`, `RESULTS.md` and `report.html`, in that order."""
    experiment = next((folder for folder in file.parents if _is_record(folder / "layout.json")), None)
    if experiment is None:
        return None
    layout = experiment / "layout.json"
    report = experiment / "report.html"
    if file == report:
        page = file.read_bytes()
        return Kind.REPORT if _REPORT_MARK in page and page.endswith(b"</html>\n") else None
    if file == experiment / "RESULTS.md":
        return Kind.RESULT if _is_no_newer(file, report) and _time(file) <= _time(layout) + 10 * SECOND else None
    if file.relative_to(experiment).parts[0] not in ("sets", "given", "first-pass") or not _is_no_newer(file, layout):
        return None
    if file.name in DATA_LISTS:
        return Kind.DATA
    if file.name.endswith((".arpa", ".arpa.gz")):
        return Kind.LANGUAGE_MODEL
    if file.name == "lexicon.txt":
        return Kind.LEXICON
    return Kind.RESULT if file.suffix in (".lat", ".yaml") else None


def _is_no_newer(file: Path, other: Path) -> bool:
    return other.is_file() and _time(file) <= _time(other)


def _time(file: Path) -> int:
    return file.stat().st_mtime_ns


def _start(file: Path) -> bytes:
    try:
        if not file.is_file():
            return b""
        with open(file, "rb") as stream:
            return stream.read(64)
    except OSError:
        return b""
