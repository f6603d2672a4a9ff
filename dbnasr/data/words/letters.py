"""A word's letters, as the units of a model that has no pronunciation lexicon."""

import unicodedata
from collections.abc import Container
from functools import lru_cache

import regex

# Stress marks, the Arabic tatweel, and invisible characters such as joiners and direction marks.
_SOUNDLESS = regex.compile(r"[\u02c8\u02cc\u0640\p{Default_Ignorable_Code_Point}]")
# Length, aspiration, tone letters and their like. A colon is how a keyboard types the length mark.
_MODIFIER = regex.compile(r"[\p{Lm}\u02b0-\u02ff\ua700-\ua721:]")
# Tie bars, and the Hawaiian okina, which is the onset of the next vowel.
_JOINS_NEXT = regex.compile(r"[\u035c-\u0362\u02bb]")
_LETTER = regex.compile(r"[\p{Lu}\p{Ll}\p{Lt}\p{Lo}]")


@lru_cache(maxsize=1 << 17)
def graphemes(word: str) -> tuple[str, ...]:
    """A word's grapheme clusters: each letter with its combining marks and modifier letters.

    A tie bar joins two letters into one unit, and stress marks are dropped. A Korean syllable falls into its letters.
    """
    sounded = _SOUNDLESS.sub("", word).replace("\u2019", "'") or word
    units: list[str] = []
    is_open = False  # whether the last unit still waits for a letter
    for cluster in regex.findall(r"\X", unicodedata.normalize("NFC", sounded)):
        is_modifier = bool(_MODIFIER.match(cluster))
        joins_next = bool(_JOINS_NEXT.search(cluster))
        starts_word = not units
        if is_open or (is_modifier and not joins_next and not starts_word):
            units[-1] += cluster
        else:
            units.extend(characters(cluster) if _is_hangul(cluster[0]) else [cluster])
        is_open = joins_next or (is_modifier and (starts_word or is_open))
    if len(units) > 1 and _MODIFIER.fullmatch(units[-1]):  # A final okina has no vowel to wait for.
        units[-2:] = [units[-2] + units[-1]]
    return tuple(units)


def characters(word: str) -> tuple[str, ...]:
    """A word's code points. A Korean syllable falls into the letters of which it is composed."""
    return tuple("".join(unicodedata.normalize("NFD" if _is_hangul(sign) else "NFC", sign) for sign in word))


def nearest_graphemes(cluster: str, known: Container[str]) -> tuple[str, ...]:
    """Known units that stand in for a cluster: its letters, each with as many of its marks as is known.

    If one of its letters is unknown even without marks, the cluster is returned as it is.
    """
    if cluster in known:
        return (cluster,)
    units = []
    rest = unicodedata.normalize("NFD", cluster)
    while rest:
        prefixes = (rest[:length] for length in range(len(rest), 0, -1))
        prefix = next((prefix for prefix in prefixes if unicodedata.normalize("NFC", prefix) in known), None)
        if prefix:
            units.append(unicodedata.normalize("NFC", prefix))
            rest = rest[len(prefix) :]
        elif _LETTER.match(rest):
            return (cluster,)
        else:
            rest = rest[1:]
    return tuple(units) or (cluster,)


def _is_hangul(sign: str) -> bool:
    return "가" <= sign <= "힣"
