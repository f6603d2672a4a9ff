"""What a tier's name says of its speaker and its content: `Ann`, `words`, `Ann - phones`, or ELAN's `tx@Ann`."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from dbnasr.io.textgrid import Tier


class Content(IntEnum):
    """What a tier holds. Of one speaker's tiers, the lowest is read."""

    UTTERANCES = 0
    UNSTATED = 1  # The name is taken for a speaker's.
    WORDS = 2
    UNKNOWN = 3  # The name has a speaker, and a type that is not listed here.
    NOT_SPEECH = 4


class TierRole(NamedTuple):
    speaker: str  # empty if the tier names none
    content: Content


_LANGUAGE = r"(?:[\s_-]+\(?(?-i:[a-z]{2,3})\)?)?"
_TYPES = {
    Content.NOT_SPEECH: r"phones?|phonemes?|syllables?|segments?|tones?|notes?|comments?|silences|unmatched|morphemes?"
    rf"|mau|kan|kan-mau|[\w-]+\.states|(?:translations?|gloss|glosses){_LANGUAGE}|gestures?|references?"
    # FLEx: a level, a field and a language.
    r"|(?:\w+-(?:gls|lit|segnum|note|pos|punct|comment|title)|morph-\w+|interlinear-text)(?:-[\w-]+)?|paragraph",
    Content.UTTERANCES: r"utterances?|sentences?|phrases?|text|transcripts?|transcriptions?|ortho|orthography|speech"
    r"|(?:phrase|transcription)-txt-[\w-]+",
    Content.WORDS: r"words?|ort|ort-mau|word-txt-[\w-]+",
}
_NAMES = {content: re.compile(rf"(?:(.*?)[\s:/_-]+)??(?:{types})", re.IGNORECASE) for content, types in _TYPES.items()}
# Toolbox's markers, which ELAN's tiers are named after. Alone, one may as well be a speaker's initials.
_MARKERS = {
    Content.UTTERANCES: re.compile(r"(?:tx|txt|trs|orth|utt)" + _LANGUAGE),
    Content.WORDS: re.compile(r"wd|wrd|mot"),
    Content.NOT_SPEECH: re.compile(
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
        return TierRole(tier.participant, Content.UTTERANCES)
    role = _role_by_name(tier.name, has_markers)
    if not tier.participant:
        return role
    if role.content == Content.UNSTATED and tier.name not in ("", "default"):
        return TierRole(tier.participant, Content.UNKNOWN)
    return TierRole(tier.participant, role.content)


def _role_by_name(name: str, has_markers: bool) -> TierRole:
    if "@" in name:
        before, _, after = (part.strip() for part in name.partition("@"))
        for tier_type, speaker in ((before, after), (after, before), (before.lower(), after)):
            content = _role_by_name(tier_type, has_markers=True).content
            if content != Content.UNSTATED:
                return TierRole(speaker, content)
        return TierRole(after, Content.UNKNOWN)
    for content, pattern in _NAMES.items():
        match = pattern.fullmatch(name)
        if match:
            return TierRole(match[1] or "", content)
    type_first = _TYPE_FIRST.fullmatch(name)
    if type_first:
        return TierRole(type_first[2], _role_by_name(type_first[1], has_markers).content)
    if has_markers:
        parts = _SEPARATOR.split(name)
        for marker, speaker_parts in ((parts[0], parts[1:]), (parts[-1], parts[:-1])):
            for content, pattern in _MARKERS.items():
                if pattern.fullmatch(marker):
                    return TierRole(" ".join(speaker_parts), content)
    return TierRole("" if name == "default" else name, Content.UNSTATED)  # ELAN's first tier is `default`.
