"""The CMU Pronouncing Dictionary, by Carnegie Mellon University, as the lexicon of an English corpus."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path

from dbnasr.data.download import Source, download
from dbnasr.data.words.lexicon import Lexicon, read_lexicon
from dbnasr.data.words.lexicon_lines import Entry
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

SOURCE = Source(
    repository="cmusphinx/cmudict",
    commit="0f8072f814306c5ee4fbf992ed853601b12c01f9",
    files=r"LICENSE|cmudict\.dict",
    checksum="7f9e53decac531bf223c013fbe07db06",
)
_NAMES = ("cmudict.dict", "cmudict-0.7b")


def find(corpus: Path, fetch: bool, cmudict: Path | None, stress: bool) -> Lexicon | None:
    """CMUdict from the file or folder `cmudict`, or else from the folder of that name in the corpus or beside it."""
    usual = (corpus / "cmudict", corpus.absolute().parent / "cmudict")
    place = cmudict or next(filter(Path.exists, usual), usual[0])
    if fetch and not place.is_file():
        download(SOURCE, place)
    if not cmudict and not place.exists():
        if stress:
            raise UserError("--stress needs CMUdict", "Give its place with --cmudict, or use --download.")
        log.info("No lexicon is written. For one, give CMUdict with --cmudict, or use --download.")
        return None
    if place.is_dir():
        place = next(filter(Path.is_file, (place / name for name in _NAMES)), place / _NAMES[0])
    if not cmudict:
        log.info("The lexicon comes from %s", place)
    entries = read_lexicon(place).entries()
    if not stress:
        entries = (entry._replace(phones=tuple(phone.rstrip("012") for phone in entry.phones)) for entry in entries)
    return Lexicon.from_entries(entries, place)


def respelt(lexicon: Lexicon, case: Callable[[str], str], words: Collection[str] | None = None) -> Lexicon:
    """The lexicon in a corpus's letter case; given `words`, only those."""
    entries = (Entry(case(word), phones, case(output), weight) for word, phones, output, weight in lexicon.entries())
    return Lexicon.from_entries(entry for entry in entries if words is None or entry.word in words)
