"""A lexicon file's lines as words and fields, by the conventions of the tool that the file was written for.

- Kaldi and the Montreal Forced Aligner take every character as it stands, and a tab ends the word.
- CMUdict and Sphinx number a word's variants, as in `zero(2)`, and have comments after `;;`, `##` or `#`.
- A spreadsheet's export may have a header, cells in quotes, and commas or semicolons for tabs.
- TIMIT has comments after `;`, and puts each pronunciation between slashes, as linguists do.
- HTK quotes words, escapes with a backslash, and may give an output symbol in brackets.

No file names its dialect, so the marks of each are looked for in all its lines.
"""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.words.lexicon_table import from_spreadsheet
from dbnasr.data.words.lexicon_title import count_title_lines
from dbnasr.data.words.normaliser import JOINER
from dbnasr.support.text import read_text, split_fields

log = logging.getLogger(__name__)

NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
VARIANT = re.compile(r"(?<=[^\\])\([0-9]+\)$")

_HASHES = re.compile(r"(?<=\s)#+(?=\s|$)")
# An escaped byte, an escaped opening quote, or a word in double quotes.
_HTK_WORD = re.compile(r"""\\[0-3][0-7]{2}|^\\["']|^".+"$""")
_NEEDED_ESCAPE = re.compile(r"""\\[\\"'#;(]""")
_BETWEEN_SLASHES = re.compile(r"([^/]+\s)/([^/]+)/")
_PAUSES = {"sil", "sp", "pau", "spn"}


class LexiconLine(NamedTuple):
    """A line of a lexicon, divided into fields."""

    number: int
    word: str  # as written
    output: str | None  # as written, without its brackets
    rest: tuple[str, ...]  # numbers, then phones


class Dialect(NamedTuple):
    """How a file writes its words."""

    quotes: bool  # whether quotes around a word are no part of it
    escapes: bool  # whether a backslash takes the next character as it stands


def read_rows(path: Path) -> list[LexiconLine]:
    """The lines that are entries, without a title and without their comments."""
    lines = from_spreadsheet(
        {number: line for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()}
    )
    lines = {number: line.strip() for number, line in lines.items()}
    lines = _from_slashes(lines)
    is_cmu = any(line.startswith(";;") or VARIANT.search(line.split()[0]) for line in lines.values())
    lines = {number: line for number, line in lines.items() if not line.startswith(";;")}
    tabbed = _is_tabbed([line for line in lines.values() if line[0] != "#"])
    phones = _phones_in_use(lines.values(), tabbed)
    rows = []
    for number, line in lines.items():
        if line[0] == "#" and _is_comment(line, phones, tabbed):
            continue
        if "#" in line:
            line = _without_comment(line, phones, is_cmu, tabbed)
        rows.append(_row(number, _fields(line, phones, tabbed)))
    return _without_title(rows, lines, path)


def dialect_of(rows: Sequence[LexiconLine]) -> Dialect:
    """A file is HTK's if it has output symbols, HTK's own kinds of word, or a short pause after most words."""
    has_htk_marks = any(row.output is not None or _HTK_WORD.search(row.word) for row in rows)
    rows_with_pause = [row for row in rows if len(row.rest) > 1 and row.rest[-1] == "sp"]
    is_htk = has_htk_marks or len(rows_with_pause) > len(rows) / 2
    has_bare_backslash = any("\\" in _NEEDED_ESCAPE.sub("", row.word) for row in rows)
    return Dialect(quotes=is_htk, escapes=is_htk or not has_bare_backslash)


def _without_title(rows: list[LexiconLine], lines: dict[int, str], path: Path) -> list[LexiconLine]:
    title_length = count_title_lines([(row.word, row.rest) for row in rows])
    for row in rows[:title_length]:
        notice = "%s:%d: '%s' is read as a title. If it is an entry, move it to the end of the file."
        log.warning(notice, path, row.number, lines[row.number][:60])
    return rows[title_length:]


def _from_slashes(lines: dict[int, str]) -> dict[int, str]:
    """If most entries are `word /phones/`, the lines without the slashes and without TIMIT's comments."""
    entries = {number: line for number, line in lines.items() if not line.startswith(";")}
    matches = {number: _BETWEEN_SLASHES.fullmatch(line) for number, line in entries.items() if line.endswith("/")}
    without_slashes = {number: (match[1] + match[2]).strip() for number, match in matches.items() if match}
    if len(without_slashes) <= len(entries) / 2:
        return lines
    return entries | without_slashes


def _is_tabbed(lines: Sequence[str]) -> bool:
    """Whether half the lines have a tab after their word, and not after a number that follows the word."""
    heads = [line.partition("\t")[0].split() for line in lines if "\t" in line]
    word_heads = [head for head in heads if len(head) == 1 or not NUMBER.fullmatch(head[-1])]
    return len(word_heads) >= len(lines) / 2


def _phones_in_use(lines: Collection[str], tabbed: bool) -> set[str]:
    """The fields that can be neither part of a word nor part of a comment."""
    phones: set[str] = set()
    for line in lines:
        if line[0] == "#":
            continue
        entry = _HASHES.split(line)[0].rstrip() if "#" in line else line
        before_tab, tab, after_tab = entry.partition("\t")
        if not tab:
            phones.update(split_fields(entry)[1:])
        elif tabbed or " " not in before_tab.strip():
            phones.update(after_tab.split())
    return phones


def _is_comment(line: str, phones: set[str], tabbed: bool) -> bool:
    """Whether a line that starts with # is a comment. `#HASH-MARK` and `#` are words if phones follow them."""
    word, *rest = line.split()
    while len(rest) > 1 and NUMBER.fullmatch(rest[0]):
        del rest[0]
    if not rest or word.startswith("##"):
        return True
    if word == "#":
        tab_follows = line[1] == "\t"
        is_pause = rest[0].lower() in _PAUSES
        if len(rest) == 1 and (is_pause or (tabbed and tab_follows)):
            return False
        if tabbed and not tab_follows:
            return True
    return not phones.issuperset(rest)


def _without_comment(line: str, phones: set[str], is_cmu: bool, tabbed: bool) -> str:
    """A # after the word starts a comment, unless phones follow it: then it marks a boundary between them."""
    is_in_word = line.split()[1:2] == ["#"] and "\t" in line  # as in `c # <tab> S IY SH AA R P`
    search_start = line.index("\t") if is_in_word else 0
    for hashes in _HASHES.finditer(line, search_start):
        up_to_next_hashes = _HASHES.split(line[hashes.end() :])[0]
        following = up_to_next_hashes.split()
        following_phones = [field for field in following if field in phones]
        if is_cmu or not following:
            is_boundary = following_phones == following
        else:
            are_mostly_phones = len(following_phones) > len(following) / 2
            is_within_cell = tabbed and line[hashes.start() - 1] == " "
            is_boundary = are_mostly_phones or (is_within_cell and _look_like_phones(following, phones))
        if not is_boundary:
            return line[: hashes.start()].rstrip()
    return line


def _look_like_phones(fields: list[str], phones: set[str]) -> bool:
    """Whether fields are as short as the phones, and in their letter case."""
    max_length = max(map(len, phones), default=0)
    upper_case_phones = [phone for phone in phones if phone.isupper()]
    phones_are_upper_case = len(upper_case_phones) > len(phones) / 2
    same_case = "".join(fields).isupper() == phones_are_upper_case
    return same_case and all(len(field) <= max_length for field in fields)


def _fields(line: str, phones: set[str], tabbed: bool) -> list[str]:
    """A line's word, and its other fields. The parts of a word that has spaces are joined."""
    fields = line.split()
    parts = _spaced_word(line, phones, tabbed)
    if parts:
        field_count = len(" ".join(parts).split())
        return [JOINER.join(parts), *fields[field_count:]]
    if not line.isascii():  # A no-break space lies within the word, unless a phone follows it.
        word = split_fields(line)[0]
        parts = word.split()
        tab_ends_word = tabbed and "\t" in line
        if 1 < len(parts) < len(fields) and (tab_ends_word or parts[1] not in phones):
            return [word, *fields[len(parts) :]]
    return fields


def _spaced_word(line: str, phones: set[str], tabbed: bool) -> list[str]:
    """The parts of a word such as `new york`, which a tab ends. Empty if the line has no such word."""
    before_tab, tab, after_tab = line.partition("\t")
    if not tab or " " not in before_tab.strip():
        return []
    parts = split_fields(before_tab)
    while len(parts) > 1 and _is_probability(parts[-1], tabbed):
        del parts[-1]
    if len(parts) < 2 or parts[1].startswith("["):
        return []
    parts_are_phones = phones.issuperset(parts[1:])
    if tabbed:
        is_only_tab = "\t" not in after_tab.strip()
        tab_ends_word = is_only_tab or not parts_are_phones
    else:
        later_fields = [field for field in after_tab.split() if not NUMBER.fullmatch(field)]
        tab_ends_word = phones.issuperset(later_fields) and not parts_are_phones
    return parts if tab_ends_word else []


def _is_probability(field: str, tabbed: bool) -> bool:
    """Whether a field before the first tab is a probability. In `route 66` the number is part of the word."""
    return bool(NUMBER.fullmatch(field)) and not (tabbed and field.isdigit())


def _row(number: int, fields: list[str]) -> LexiconLine:
    """A field in brackets is HTK's output symbol, unless it is the only phone, as in `[noise] [noise]`."""
    word, *rest = fields
    second = rest[0] if rest else ""
    is_bracketed = second.startswith("[") and second.endswith("]")
    if is_bracketed and (len(rest) > 1 or second == "[]"):
        return LexiconLine(number, word, second[1:-1], tuple(rest[1:]))
    return LexiconLine(number, word, None, tuple(rest))
