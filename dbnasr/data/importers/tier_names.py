"""What a tier's name says of its speaker and its content: `Ann`, `words`, `Ann - phones`, or ELAN's `tx@Ann`."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from dbnasr.io.textgrid import Tier


class TierContent(IntEnum):
    """What a tier holds. Of one speaker's tiers, the lowest is read."""

    UTTERANCES = 0
    UNSTATED = 1  # The name is taken for a speaker's.
    WORDS = 2
    UNKNOWN = 3  # The name has a speaker, and a type that is not listed here.
    NOT_SPEECH = 4


class TierRole(NamedTuple):
    """Whose tier it is, and what it holds."""

    speaker: str  # empty if the tier names none
    content: TierContent


_LANGUAGE = r"(?:[\s_-]+\(?(?-i:[a-z]{2,3})\)?)?"
_TYPES = {
    TierContent.NOT_SPEECH: r"phones?|phonemes?|syllables?|segments?|tones?|notes?|comments?|silences|unmatched"
    rf"|morphemes?|mau|kan|kan-mau|[\w-]+\.states|(?:translations?|gloss|glosses){_LANGUAGE}|gestures?|references?"
    # FLEx: a level, a field and a language.
    r"|(?:\w+-(?:gls|lit|segnum|note|pos|punct|comment|title)|morph-\w+|interlinear-text)(?:-[\w-]+)?|paragraph",
    TierContent.UTTERANCES: r"utterances?|sentences?|phrases?|text|transcripts?|transcriptions?|ortho|orthography"
    r"|speech|(?:phrase|transcription)-txt-[\w-]+",
    TierContent.WORDS: r"words?|ort|ort-mau|word-txt-[\w-]+",
}
# A type, perhaps after a speaker, who is the first group.
_NAMES = {content: re.compile(rf"(?:(.*?)[\s:/_-]+)??(?:{types})", re.IGNORECASE) for content, types in _TYPES.items()}
# Toolbox's markers, which ELAN's tiers are named after. Alone, one may as well be a speaker's initials.
_MARKERS = {
    TierContent.UTTERANCES: re.compile(r"(?:tx|txt|trs|orth|utt)" + _LANGUAGE),
    TierContent.WORDS: re.compile(r"wd|wrd|mot"),
    TierContent.NOT_SPEECH: re.compile(
        r"(?:ref|id|ft[a-z]?|fte?n|f[enr]|lt|mb|g[elnr]|ps|pos|rx|nt|ph|trans|tl)" + _LANGUAGE
    ),
}
_SEPARATOR = re.compile(r"[\s_-]+")
_TYPE_FIRST = re.compile(r"(translation|transcription)[\s_-]+\(?(.+?)\)?", re.IGNORECASE)


def tier_roles(tiers: Sequence[Tier]) -> list[TierRole]:
    """The role of each tier of one file."""
    has_markers = any({"tx", "ref"} & set(_SEPARATOR.split(tier.name)) for tier in tiers)
    return [_role(tier, has_markers) for tier in tiers]


def _role(tier: Tier, has_markers: bool) -> TierRole:
    if tier.name == tier.participant:
        return TierRole(tier.participant, TierContent.UTTERANCES)
    role = _role_by_name(tier.name, has_markers)
    if not tier.participant:
        return role
    if role.content == TierContent.UNSTATED and tier.name not in ("", "default"):
        return TierRole(tier.participant, TierContent.UNKNOWN)
    return TierRole(tier.participant, role.content)


def _role_by_name(name: str, has_markers: bool) -> TierRole:
    if "@" in name:
        return _elan_role(name)
    for content, pattern in _NAMES.items():
        match = pattern.fullmatch(name)
        if match:
            return TierRole(match[1] or "", content)
    match = _TYPE_FIRST.fullmatch(name)
    if match:
        tier_type, speaker = match.groups()
        return TierRole(speaker, _role_by_name(tier_type, has_markers).content)
    role = _toolbox_role(name) if has_markers else None
    if role:
        return role
    speaker = "" if name == "default" else name  # ELAN's first tier is `default`.
    return TierRole(speaker, TierContent.UNSTATED)


def _elan_role(name: str) -> TierRole:
    """The role of `type@speaker`, or of `speaker@type`."""
    before, after = (part.strip() for part in name.split("@", 1))
    readings = [(before, after), (after, before), (before.lower(), after)]
    for tier_type, speaker in readings:
        content = _role_by_name(tier_type, has_markers=True).content
        if content != TierContent.UNSTATED:
            return TierRole(speaker, content)
    return TierRole(after, TierContent.UNKNOWN)


def _toolbox_role(name: str) -> TierRole | None:
    """The role of a name that starts or ends with one of Toolbox's markers."""
    parts = _SEPARATOR.split(name)
    readings = [(parts[0], parts[1:]), (parts[-1], parts[:-1])]
    for marker, speaker_parts in readings:
        for content, pattern in _MARKERS.items():
            if pattern.fullmatch(marker):
                return TierRole(" ".join(speaker_parts), content)
    return None
