"""The entries of a lexicon file, read and written.

The fullest line is `WORD [OUTPUT] PROBABILITY SILENCE SILENCE SILENCE PHONE...`. No file says which fields it has, so
the pattern of all its lines decides.
"""

import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.words.lexicon_dialect import NUMBER, VARIANT, Dialect, LexiconLine, dialect_of, read_rows
from dbnasr.data.words.normaliser import JOINER
from dbnasr.io.htk_strings import unescape
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import split_fields

log = logging.getLogger(__name__)

_QUOTED = re.compile(r"""(["'])(.+)\1""")
_BOUNDARY = re.compile(r"#+[0-9]*|[ˈˌ]")  # among phones: a boundary, Kaldi's disambiguation symbol, or a stress mark
_MAX_NUMBERS = 4  # a probability, and the three figures on silence of Kaldi's lexiconp_silprob.txt
# A backslash; a first character that would open a quote or a comment; the bracket of what would be a variant's number.
_NEEDS_ESCAPE = re.compile(r"""\\|^["'#;]|\((?=[0-9]+\)$)""")


class LexiconEntry(NamedTuple):
    """One pronunciation of a word."""

    word: str
    phones: tuple[str, ...]
    output: str  # what is printed; "" is nothing
    probability: float | None = None


def read_entries(path: Path) -> list[LexiconEntry]:
    """The usable entries. The others are counted and named in a warning, unless they are half of the file."""
    rows = read_rows(path)
    dialect = dialect_of(rows)
    numbers = _NumberFields(rows, path)
    entries = []
    unusable = []
    for row in rows:
        if not row.rest and row.output == "":  # `WORD []` is HTK's node that is neither spoken nor printed.
            continue
        try:
            entries.append(_entry(row, numbers, dialect))
        except UserError as error:
            unusable.append(UserError(error.problem, error.remedy, path, row.number))
    if not entries and not unusable:
        raise UserError("has no words", "Write a word and its phones on each line.", path)
    if len(unusable) >= len(entries):
        raise unusable[0]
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


def format_entry(entry: LexiconEntry) -> str:
    """An entry's line, in a form that HTK reads too."""
    fields = [_escape(entry.word)]
    if entry.output != entry.word:
        fields.append(f"[{_escape(entry.output)}]")
    if entry.probability is not None:
        fields.append(repr(float(entry.probability)))
    fields.extend(entry.phones)
    return " ".join(fields) + "\n"


class _NumberFields:
    """Which fields of a file are numbers. A fraction always is, but SAMPA and numbered units have phones such as 9."""

    def __init__(self, rows: list[LexiconLine], path: Path) -> None:
        fields = {field for row in rows for field in row.rest}
        self.numerals = {field for field in fields if NUMBER.fullmatch(field)}
        self.fractions = {field for field in self.numerals if not field.isdigit()}
        self.phones: set[str] = set()  # the numerals that are phones
        self.max_count = _MAX_NUMBERS  # of numbers before a line's phones
        if self.numerals:
            self._find_pattern([row for row in rows if row.rest], path)

    def leading_count(self, fields: tuple[str, ...]) -> int:
        """How many of a line's first fields are numbers."""
        count = 0
        for field in fields[: self.max_count]:
            if field not in self.numerals or field in self.phones:
                break
            count += 1
        return count

    def _find_pattern(self, rows: list[LexiconLine], path: Path) -> None:
        """Narrow down the first assumption, which is that all leading numerals are numbers."""
        rows_with_numeral = []
        numerals_are_phones = False
        for row in rows:
            count = self.leading_count(row.rest)
            if not self.fractions.isdisjoint(row.rest[1:count]):
                return  # A fraction after the first number is a figure on silence.
            if count:
                rows_with_numeral.append(row)
            phones = row.rest[count:]
            if not phones or not self.numerals.isdisjoint(phones):
                numerals_are_phones = True
        if len(rows_with_numeral) == len(rows) and not numerals_are_phones:
            return

        self.max_count = 1
        self.phones = self.numerals - self.fractions
        first_fields = {row.rest[0] for row in rows}
        has_probabilities = first_fields == {"1"} or not first_fields.isdisjoint(self.fractions)
        if has_probabilities and numerals_are_phones:
            self.phones -= {"1"}
        elif has_probabilities:
            self.phones -= {"0", "1"}
        elif not numerals_are_phones:
            self.phones -= {"1"}
            row = rows_with_numeral[0]
            role = "phone" if row.rest[0] in self.phones else "probability"
            log.warning("%s:%d: the %s after '%s' is read as a %s.", path, row.number, row.rest[0], row.word, role)


def _entry(row: LexiconLine, numbers: _NumberFields, dialect: Dialect) -> LexiconEntry:
    _check_no_inner_space(row)
    word = _word(row.word, dialect)
    probability = None
    number_count = numbers.leading_count(row.rest)
    if number_count:
        probability = float(row.rest[0].replace(",", "."))
        if not 0 < probability < math.inf:
            raise UserError(f"'{word}' has the probability {row.rest[0]}", "Give one above 0, and at most 1.")
    phones = row.rest[number_count:]
    if not numbers.fractions.isdisjoint(phones):
        raise UserError(f"'{word}' has a number among its phones", "Put a probability right after the word.")
    if not phones:
        raise UserError(f"'{word}' has no phones", "Write a word, then its phones, with spaces.")
    # The first test spares a large lexicon the regular expression.
    without_boundaries = tuple(phone for phone in phones if phone[0] not in "#ˈˌ" or not _BOUNDARY.fullmatch(phone))
    output = word if row.output is None else _unescaped(row.output)
    return LexiconEntry(word, without_boundaries or phones, output, probability)


def _check_no_inner_space(row: LexiconLine) -> None:
    """Refuse a quote or a bracket that opens in one field and closes in a later one."""
    opens_quote = row.word.startswith('"') and not row.word.endswith('"')
    if opens_quote and any(field.endswith('"') for field in row.rest):
        raise UserError("a quoted word has a space in it", "Join its parts, as in NEW_YORK.")
    second = row.rest[0] if row.rest else ""
    opens_bracket = second.startswith("[") and "]" not in second
    if opens_bracket and any(field.endswith("]") for field in row.rest):
        raise UserError("an output symbol has a space in it", "Join its parts, as in [NEW_YORK].")


def _word(written: str, dialect: Dialect) -> str:
    """A word without its quotes, its variant's number and its escapes."""
    if written.isalpha():
        return written
    quoted = _QUOTED.fullmatch(written) if dialect.quotes else None
    word = quoted[2] if quoted else VARIANT.sub("", written)
    if dialect.escapes:
        word = _unescaped(word)
    if not word:
        raise UserError(f"the word {written} is only white space", "Write a word, then its phones.")
    return word


def _counts_as_probabilities(entries: list[LexiconEntry], path: Path) -> list[LexiconEntry]:
    """Weights above 1 are divided by the word's largest, as Kaldi does with counts."""
    max_counts: dict[str, float] = {}
    for entry in entries:
        if entry.probability and entry.probability > max_counts.get(entry.word, 1):
            max_counts[entry.word] = entry.probability
    if not max_counts:
        return entries
    first_word = next(iter(max_counts))
    log.warning("%s: numbers above 1, as after '%s', are read as counts of pronunciations.", path, first_word)
    scaled = []
    for entry in entries:
        if entry.probability and entry.word in max_counts:
            entry = entry._replace(probability=entry.probability / max_counts[entry.word])
        scaled.append(entry)
    return scaled


def _unescaped(word: str) -> str:
    try:
        plain = unescape(word, "strict")
    except UnicodeDecodeError:
        raise UserError(f"the escapes in '{word}' are in a legacy encoding", "Write the word in UTF-8.") from None
    return JOINER.join(split_fields(plain))


def _escape(word: str) -> str:
    return _NEEDS_ESCAPE.sub(r"\\\g<0>", word)
