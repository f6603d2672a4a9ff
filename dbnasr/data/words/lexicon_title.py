"""The title of a lexicon file, such as `Pronunciation lexicon`, which has the form of a word and its phones."""

import re
from collections.abc import Sequence

Line = tuple[str, Sequence[str]]  # the first field, and the others

_MAX_TITLE_LINES = 3
_LONG_WORD = re.compile(r"[^\W\d_]{4,}|(?:19|20)[0-9]{2}(?:-[0-9-]+)?")  # or a date
_PROBABILITY = re.compile(r"[0-9]*[.,][0-9]")
_MIN_EXTRA_LETTERS = 2  # by which a title's word is longer than any phone
_NON_SPEECH_UNITS = {"silence", "pause", "garbage", "unknown", "noise", "laugh", "laughter", "breath", "cough"}


def count_title_lines(lines: Sequence[Line]) -> int:
    """How many of the first lines are prose: they have words where the entries below them have phones."""
    for count in range(_MAX_TITLE_LINES, 0, -1):
        top = lines[:count]
        if not any(_long_words(line) for line in top):
            return 0
        entries = lines[count:]
        spelt_entries = [fields for _, fields in entries if len(fields) > 1]
        if len(spelt_entries) <= len(entries) / 2:
            continue  # Where each word is one unit, the units are named like words.
        phones = {field for _, fields in entries for field in fields}
        *upper_lines, last_line = top
        judged_lines = [(word, fields) for word, fields in upper_lines if fields]  # A lone word may be a heading.
        if all(_is_prose(line, phones) for line in [*judged_lines, last_line]):
            return count
    return 0


def _is_prose(line: Line, phones: set[str]) -> bool:
    """Whether most of a line's fields are in no entry, and one is a word too long to be a phone."""
    word, fields = line
    if word.startswith(("<", "[", "{", "!", "+")):  # a noise, or the end of a sentence
        return False
    new_fields = [field for field in fields if field not in phones]
    if len(new_fields) <= len(fields) / 2:
        return False
    lengths = [len(phone) for phone in phones if not _PROBABILITY.match(phone)]
    longest_phone = max(lengths, default=0)
    # Pinyin's `uang` is as long as `list`, but a title starts with a capital.
    min_length = max(longest_phone + _MIN_EXTRA_LETTERS, 4 if word.istitle() else 5)
    return any(len(long_word) >= min_length for long_word in _long_words(line))


def _long_words(line: Line) -> list[str]:
    """The long words and dates in a line's later fields, but for units that are named after its word or a noise."""
    word, fields = line
    long_words = _LONG_WORD.findall(" ".join(fields).casefold())
    return [name for name in long_words if name not in _NON_SPEECH_UNITS and name not in word.casefold()]
