"""The compiled part of the ARPA reader: it turns ordinary lines of UTF-8 into numbers, and stops at any other line."""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel

MAX_SCORE = 1e-3  # Rounding lifts some tools' log10 of 1 above zero.
NEVER = -99.0  # The format's log10 of zero.
_NEWLINE, _SPACE, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E, _CAPITAL_E = b"\n -+.09eE"
_TAB, _CARRIAGE_RETURN = b"\t\r"  # ASCII's other white space lies between these.
_TENS = 10.0 ** np.arange(64)
_MAX_EXPONENT_DIGITS = 3
_FNV_OFFSET = 2166136261
_FNV_PRIME = 16777619


class Spellings(NamedTuple):
    """A hash table, with linear probing, from the bytes of a word to its number."""

    letters: np.ndarray  # uint8: all spellings, each followed by a space
    bounds: np.ndarray  # int64 [spellings + 1]
    numbers: np.ndarray  # int32 [spellings]
    slots: np.ndarray  # int32 [a power of two]: a spelling, or -1


def spellings(numbers: dict[bytes, int]) -> Spellings:
    """Make the hash table. It is at most a quarter full."""
    table = Spellings(
        np.frombuffer(b" ".join(numbers) + b" ", np.uint8),
        np.cumsum([0, *(len(spelling) + 1 for spelling in numbers)], dtype=np.int64),
        np.array(list(numbers.values()), np.int32),
        np.full(4 << len(numbers).bit_length(), -1, np.int32),
    )
    _fill(table)
    return table


@kernel
def _fill(table: Spellings) -> None:
    for spelling in range(len(table.numbers)):
        slot, _ = _slot(table, table.letters, table.bounds[spelling])
        table.slots[slot] = spelling


@kernel
def read_entries(text: np.ndarray, position: int, table: Spellings, words: np.ndarray, logs: np.ndarray) -> tuple:
    """Read from `position` into `words` [entries, order] and `logs` [entries, 2]: log10 probability and back-off.

    `text` ends in a newline, and the arrays have a row for each of its lines. Returns the start of the first line that
    was not read, and the number of entries.
    """
    count = 0
    while position < len(text):
        here = _skip_blanks(text, position)
        if text[here] != _NEWLINE:
            score, here = _number(text, here)
            for column in range(words.shape[1]):
                slot, here = _slot(table, text, _skip_blanks(text, here))
                if table.slots[slot] < 0:
                    return position, count
                words[count, column] = table.numbers[table.slots[slot]]
            backoff = 0.0
            here = _skip_blanks(text, here)
            if text[here] != _NEWLINE:
                backoff, here = _number(text, here)
                here = _skip_blanks(text, here)
            if text[here] != _NEWLINE or not (score <= MAX_SCORE and backoff < -NEVER):
                return position, count
            logs[count, 0] = score
            logs[count, 1] = backoff
            count += 1
        position = here + 1
    return position, count


@inline
def _is_space(letter: int) -> bool:
    return letter == _SPACE or _TAB <= letter <= _CARRIAGE_RETURN


@inline
def _skip_blanks(text: np.ndarray, here: int) -> int:
    while text[here] != _NEWLINE and _is_space(text[here]):
        here += 1
    return here


@inline
def _slot(table: Spellings, text: np.ndarray, start: int) -> tuple[int, int]:
    """The slot that holds the word at `start`, or the free one that would; and the word's end. The hash is FNV-1a."""
    end = start
    code = _FNV_OFFSET
    while not _is_space(text[end]):
        code = ((code ^ text[end]) * _FNV_PRIME) & 0xFFFFFFFF
        end += 1
    mask = len(table.slots) - 1
    slot = (code ^ (code >> 15)) & mask
    while table.slots[slot] >= 0:
        there = table.bounds[table.slots[slot]]
        here = start
        while here < end and table.letters[there] == text[here]:
            there += 1
            here += 1
        if here == end and table.letters[there] == _SPACE:
            break
        slot = (slot + 1) & mask
    return slot, end


@inline
def _number(text: np.ndarray, here: int) -> tuple[float, int]:
    """A decimal number, or NaN for anything else; and where reading stopped."""
    is_negative = text[here] == _MINUS
    start = here + 1 if is_negative else here
    value, here = _digits(text, start, 0.0)
    digit_count = here - start
    power = 0  # of ten

    if text[here] == _POINT:
        start = here + 1
        value, here = _digits(text, start, value)
        digit_count += here - start
        power = start - here

    if text[here] == _E or text[here] == _CAPITAL_E:
        sign = text[here + 1]
        has_sign = sign in (_MINUS, _PLUS)
        start = here + 2 if has_sign else here + 1
        exponent, end = _digits(text, start, 0.0)
        if not 0 < end - start <= _MAX_EXPONENT_DIGITS:
            return np.nan, here
        power += int(-exponent if sign == _MINUS else exponent)
        here = end

    if digit_count == 0 or abs(power) >= len(_TENS) or not _is_space(text[here]):
        return np.nan, here
    magnitude = value * _TENS[power] if power > 0 else value / _TENS[-power]
    return -magnitude if is_negative else magnitude, here


@inline
def _digits(text: np.ndarray, here: int, value: float) -> tuple[float, int]:
    """Append the digits at `here` to `value`. Return it, and where they end."""
    while _ZERO <= text[here] <= _NINE:
        value = 10 * value + (text[here] - _ZERO)
        here += 1
    return value, here
