"""The English digits, which several corpora share."""

from collections.abc import Iterable

from dbnasr.data.words.lexicon import Lexicon

# Each word and its pronunciations, by the character that stands for it in a file's name.
_DIGITS = {
    "0": ("zero", "Z IH R OW", "Z IY R OW"),
    "1": ("one", "W AH N"),
    "2": ("two", "T UW"),
    "3": ("three", "TH R IY"),
    "4": ("four", "F AO R"),
    "5": ("five", "F AY V"),
    "6": ("six", "S IH K S"),
    "7": ("seven", "S EH V AH N"),
    "8": ("eight", "EY T"),
    "9": ("nine", "N AY N"),
    "o": ("oh", "OW"),
}


def digit_words(code: str) -> tuple[str, ...]:
    """The words of a code such as `1z7o`, in which z is zero and o is oh."""
    return tuple(_DIGITS[character][0] for character in code.lower().replace("z", "0"))


def digit_lexicon(codes: Iterable[str]) -> Lexicon:
    """The digits with these codes, in the ARPAbet."""
    pronunciations = {}
    for code in codes:
        word, *variants = _DIGITS[code]
        pronunciations[word] = [tuple(phones.split()) for phones in variants]
    return Lexicon(pronunciations)
