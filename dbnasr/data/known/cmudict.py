"""The CMU Pronouncing Dictionary, by Carnegie Mellon University, as the lexicon of an English corpus."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path

from dbnasr.data.download import Repository, download
from dbnasr.data.files import first_existing
from dbnasr.data.words.lexicon import Lexicon, read_lexicon
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

SOURCE = Repository(
    repository="cmusphinx/cmudict",
    commit="0f8072f814306c5ee4fbf992ed853601b12c01f9",
    files=r"LICENSE|cmudict\.dict",
    checksum="7f9e53decac531bf223c013fbe07db06",
)
_FILE_NAMES = ("cmudict.dict", "cmudict-0.7b")
_STRESS_DIGITS = "012"


def find(corpus: Path, fetch: bool, cmudict: Path | None, stress: bool) -> Lexicon | None:
    """CMUdict from the file or folder `cmudict`, or else from the folder of that name in the corpus or beside it."""
    inside = corpus / "cmudict"
    beside = corpus.absolute().parent / "cmudict"
    place = cmudict or first_existing([inside, beside]) or inside
    if fetch and not place.is_file():
        download(SOURCE, place)
    if not cmudict and not place.exists():
        if stress:
            raise UserError("--stress needs CMUdict", "Give its place with --cmudict, or use --download.")
        log.info("No lexicon is written. For one, give CMUdict with --cmudict, or use --download.")
        return None
    if place.is_dir():
        files = [place / name for name in _FILE_NAMES]
        place = first_existing(files) or files[0]
    if not cmudict:
        log.info("The lexicon comes from %s", place)
    lexicon = read_lexicon(place)
    return lexicon if stress else _without_stress(lexicon)


def in_letter_case(lexicon: Lexicon, case: Callable[[str], str], words: Collection[str] | None = None) -> Lexicon:
    """The lexicon in a corpus's letter case; given `words`, only those."""
    entries = []
    for entry in lexicon.entries():
        word = case(entry.word)
        if words is None or word in words:
            entries.append(entry._replace(word=word, output=case(entry.output)))
    return Lexicon.from_entries(entries)


def _without_stress(lexicon: Lexicon) -> Lexicon:
    entries = []
    for entry in lexicon.entries():
        phones = tuple(phone.rstrip(_STRESS_DIGITS) for phone in entry.phones)
        entries.append(entry._replace(phones=phones))
    return Lexicon.from_entries(entries, lexicon.path)
