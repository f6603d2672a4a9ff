"""The entries of a lexicon file, read and written.

The fullest line is `WORD [OUTPUT] PROBABILITY SILENCE SILENCE SILENCE PHONE...`. No file says which fields it has, so
the pattern of all its lines decides.
"""

import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.words.lexicon_dialect import NUMBER, VARIANT, Dialect, Row, dialect_of, read_rows
from dbnasr.data.words.normaliser import JOINER
from dbnasr.io.htk_strings import unescape
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import split_fields

log = logging.getLogger(__name__)

_QUOTED = re.compile(r"""(["'])(.+)\1""")
_BOUNDARY = re.compile(r"#+[0-9]*|[ˈˌ]")  # among phones: a boundary, Kaldi's disambiguation symbol, or a stress mark
_MOST_NUMBERS = 4  # a probability, and the three figures on silence of Kaldi's lexiconp_silprob.txt
_JOIN = "Join its parts, as in NEW_YORK."


class Entry(NamedTuple):
    word: str
    phones: tuple[str, ...]
    output: str  # what is printed; "" is nothing
    probability: float | None = None


def read_entries(path: Path) -> list[Entry]:
    """The usable entries. The others are counted and named in a warning, unless they are half of the file."""
    rows = read_rows(path)
    dialect = dialect_of(rows)
    numbers = _Numbers(rows, path)
    entries = []
    unusable = []
    for row in rows:
        try:
            if row.rest or row.output != "":  # `WORD []` is HTK's node that is neither spoken nor printed.
                entries.append(_entry(row, numbers, dialect))
        except UserError as error:
            unusable.append(UserError(error.problem, error.remedy, path, row.number))
    if len(unusable) >= len(entries):
        raise unusable[0] if unusable else UserError("has no words", "Write a word and its phones on each line.", path)
    if unusable:
        listed = some((f"line {error.line}: {error.problem}" for error in unusable), 5)
        log.warning("%s: %d unusable line(s) are left out: %s. %s", path, len(unusable), listed, unusable[0].remedy)
    return _counts_as_probabilities(entries, path)


def read_word_list(path: Path) -> list[str]:
    """The word that starts each line, so that a lexicon or a list with counts will do."""
    rows = read_rows(path)
    if not rows:
        raise UserError("holds no words", "Write a word on each line.", path)
    dialect = dialect_of(rows)
    words = []
    for row in rows:
        try:
            words.append(_word(row.word, dialect))
        except UserError as error:
            log.warning("%s:%d: the line is left out: %s. %s", path, row.number, error.problem, error.remedy)
    return list(dict.fromkeys(words))


def format_entry(entry: Entry) -> str:
    """An entry's line, in a form that HTK reads too."""
    output = [] if entry.output == entry.word else [f"[{_escape(entry.output)}]"]
    probability = [] if entry.probability is None else [repr(float(entry.probability))]
    return " ".join([_escape(entry.word), *output, *probability, *entry.phones]) + "\n"


class _Numbers:
    """Which fields of a file are numbers. A fraction always is, but SAMPA and numbered units have phones such as 9."""

    def __init__(self, rows: list[Row], path: Path) -> None:
        self.all = set(filter(NUMBER.fullmatch, {field for row in rows for field in row.rest}))
        self.fractions = {field for field in self.all if not field.isdigit()}
        self.phones: set[str] = set()  # the whole numbers that are phones
        self.columns = 0  # how many numbers may come before the phones
        if self.all:
            self._find_pattern([row for row in rows if row.rest], path)

    def count(self, fields: tuple[str, ...]) -> int:
        """How many of a line's first fields are numbers."""
        count = 0
        while count < min(self.columns, len(fields)) and fields[count] in self.all and fields[count] not in self.phones:
            count += 1
        return count

    def _find_pattern(self, rows: list[Row], path: Path) -> None:
        self.columns = _MOST_NUMBERS
        runs = [(row, self.count(row.rest)) for row in rows]
        if any(not self.fractions.isdisjoint(row.rest[1:count]) for row, count in runs):
            return
        inner = {field for row, count in runs for field in row.rest[count:]} & self.all
        spelt_in_numbers = any(count == len(row.rest) for row, count in runs)
        if all(count for _, count in runs) and not inner and not spelt_in_numbers:
            return
        self.columns = 1
        starts = {row.rest[0] for row in rows}
        weighted = starts == {"1"} or not starts.isdisjoint(self.fractions)
        self.phones = self.all - self.fractions
        if weighted:
            self.phones -= {"1"} if inner or spelt_in_numbers else {"0", "1"}
        elif not inner and not spelt_in_numbers:
            self.phones -= {"1"}
            row = next(row for row, count in runs if count)
            role = "phone" if row.rest[0] in self.phones else "probability"
            log.warning("%s:%d: the %s after '%s' is read as a %s.", path, row.number, row.rest[0], row.word, role)


def _entry(row: Row, numbers: _Numbers, dialect: Dialect) -> Entry:
    phones = row.rest
    if row.word[0] == '"' and not row.word.endswith('"') and any(part.endswith('"') for part in phones):
        raise UserError("a quoted word has a space in it", _JOIN)
    if phones and phones[0][0] == "[" and "]" not in phones[0] and any(part.endswith("]") for part in phones):
        raise UserError("an output symbol has a space in it", "Join its parts, as in [NEW_YORK].")
    word = _word(row.word, dialect)
    probability = None
    if numbers.all:
        if count := numbers.count(phones):
            probability = float(phones[0].replace(",", "."))
            if not 0 < probability < math.inf:
                raise UserError(f"'{word}' has the probability {phones[0]}", "Give one above 0, and at most 1.")
            phones = phones[count:]
        if not numbers.fractions.isdisjoint(phones):
            raise UserError(f"'{word}' has a number among its phones", "Put a probability right after the word.")
    if not phones:
        raise UserError(f"'{word}' has no phones", "Write a word, then its phones, with spaces.")
    sounds = tuple(phone for phone in phones if phone[0] not in "#ˈˌ" or not _BOUNDARY.fullmatch(phone))
    output = word if row.output is None else _unescaped(row.output)
    return Entry(word, sounds or phones, output, probability)


def _word(written: str, dialect: Dialect) -> str:
    if written.isalpha():
        return written
    quoted = _QUOTED.fullmatch(written) if dialect.quotes else None
    word = quoted[2] if quoted else VARIANT.sub("", written)
    if dialect.escapes:
        word = _unescaped(word)
    if not word:
        raise UserError(f"the word {written} is only white space", "Write a word, then its phones.")
    return word


def _counts_as_probabilities(entries: list[Entry], path: Path) -> list[Entry]:
    """Weights above 1 are divided by the word's largest, as Kaldi does with counts."""
    largest: dict[str, float] = {}
    for word, _, _, weight in entries:
        if weight and weight > largest.get(word, 1):
            largest[word] = weight
    if not largest:
        return entries
    log.warning("%s: numbers above 1, as after '%s', are read as counts of pronunciations.", path, next(iter(largest)))
    return [
        entry._replace(probability=entry.probability / largest.get(entry.word, 1)) if entry.probability else entry
        for entry in entries
    ]


def _unescaped(word: str) -> str:
    try:
        plain = unescape(word, "strict")
    except UnicodeDecodeError:
        raise UserError(f"the escapes in '{word}' are in a legacy encoding", "Write the word in UTF-8.") from None
    return JOINER.join(split_fields(plain))


def _escape(word: str) -> str:
    return re.sub(r"""\\|^["'#;]|\((?=[0-9]+\)$)""", r"\\\g<0>", word)
