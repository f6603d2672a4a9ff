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
    clusters = regex.findall(r"\X", unicodedata.normalize("NFC", sounded))
    units: list[str] = []
    awaits_letter = False  # whether the last unit takes the next cluster too
    for cluster in clusters:
        is_modifier = bool(_MODIFIER.match(cluster))
        joins_next = bool(_JOINS_NEXT.search(cluster))
        starts_word = not units
        modifies_last = is_modifier and not joins_next and not starts_word
        if awaits_letter or modifies_last:
            units[-1] += cluster
        elif _is_hangul(cluster[0]):
            units.extend(characters(cluster))
        else:
            units.append(cluster)
        modifies_next = is_modifier and (starts_word or awaits_letter)
        awaits_letter = joins_next or modifies_next
    if len(units) > 1 and _MODIFIER.fullmatch(units[-1]):  # A final okina has no vowel to wait for.
        okina = units.pop()
        units[-1] += okina
    return tuple(units)


def characters(word: str) -> tuple[str, ...]:
    """A word's code points. A Korean syllable falls into the letters of which it is composed."""
    code_points: list[str] = []
    for character in word:
        if _is_hangul(character):
            code_points.extend(unicodedata.normalize("NFD", character))
        else:
            code_points.extend(unicodedata.normalize("NFC", character))
    return tuple(code_points)


def nearest_graphemes(cluster: str, known: Container[str]) -> tuple[str, ...]:
    """Known units that stand in for a cluster: its letters, each with as many of its marks as is known.

    If one of its letters is unknown even without marks, the cluster is returned as it is.
    """
    if cluster in known:
        return (cluster,)
    units = []
    rest = unicodedata.normalize("NFD", cluster)
    while rest:
        prefix = _longest_known_prefix(rest, known)
        if prefix:
            units.append(unicodedata.normalize("NFC", prefix))
            rest = rest[len(prefix) :]
        elif _LETTER.match(rest):
            return (cluster,)
        else:
            rest = rest[1:]
    return tuple(units) or (cluster,)


def _longest_known_prefix(decomposed: str, known: Container[str]) -> str:
    for length in range(len(decomposed), 0, -1):
        prefix = decomposed[:length]
        if unicodedata.normalize("NFC", prefix) in known:
            return prefix
    return ""


def _is_hangul(character: str) -> bool:
    return "가" <= character <= "힣"
