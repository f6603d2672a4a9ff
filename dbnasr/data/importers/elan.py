"""ELAN's own files (.eaf), as tiers.

An annotation either lies between two time slots, or refers to one on its parent tier and has that one's times.
"""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from dbnasr.data.importers.tier_names import TierContent, tier_roles
from dbnasr.io.textgrid import Interval, Tier, in_time_order
from dbnasr.support.errors import UserError

_SAVE_AGAIN = "Open it in ELAN, and save it again."
_ANNOTATIONS = "ANNOTATION/*"


class ElanTiers(NamedTuple):
    """The tiers of one file."""

    tiers: list[Tier]
    derived: list[str]  # the names of those that are left out, as they annotate another tier's speech


def parse_eaf(text: str, path: Path, chosen: Collection[str] = ()) -> ElanTiers:
    """The tiers, in seconds of the recording. Unless it is `chosen`, a translation or the like is left out."""
    try:
        document = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise UserError(f"is not whole XML ({error})", _SAVE_AGAIN, path, error.position[0]) from None
    if document.tag != "ANNOTATION_DOCUMENT":
        raise UserError("is not one of ELAN's files", "Give an .eaf file that ELAN saved.", path)
    try:
        clock = _Clock(document, path)
        elements = {element.attrib["TIER_ID"]: element for element in document.findall("TIER")}
        tiers = []
        for name, element in elements.items():
            speaker = _participant([element, *_ancestors(element, elements)])
            tiers.append(Tier(name, clock.intervals(element), speaker))
        derived = [name for name in _derived_tiers(tiers, elements) if name not in chosen]
    except (KeyError, ValueError) as error:
        raise UserError(f"has a missing or damaged part ({error})", _SAVE_AGAIN, path) from None
    return ElanTiers([tier for tier in tiers if tier.name not in derived], derived)


class _Clock:
    """The times of a document's annotations."""

    def __init__(self, document: Element, path: Path) -> None:
        origin = _media_origin(document, path)
        self.seconds: dict[str, float | None] = {}  # by time slot; None where the slot has no time
        for slot in document.findall("TIME_ORDER/TIME_SLOT"):
            milliseconds = slot.get("TIME_VALUE")
            seconds = None if milliseconds is None else (int(milliseconds) + origin) / 1000
            self.seconds[slot.attrib["TIME_SLOT_ID"]] = seconds
        annotations = document.findall(f"TIER/{_ANNOTATIONS}")
        self.annotations = {annotation.attrib["ANNOTATION_ID"]: annotation for annotation in annotations}

    def intervals(self, tier: Element) -> list[Interval]:
        """A tier's annotations that have text. Those with no time between them, as a phrase's words, are joined."""
        texts: dict[tuple[float, float], list[str]] = {}  # by start and end
        start = None
        words = []
        for annotation in tier.findall(_ANNOTATIONS):
            own_start, end = self._times(annotation)
            if own_start is not None:
                start = own_start
            words += annotation.findtext("ANNOTATION_VALUE", "").split()
            if start is None or end is None:
                continue
            if words:
                texts.setdefault((start, end), []).extend(words)
            words = []
        if words:
            raise ValueError(f"'{' '.join(words)[:40]}' has no time")
        return in_time_order(Interval(start, end, " ".join(text)) for (start, end), text in texts.items())

    def _times(self, annotation: Element) -> tuple[float | None, float | None]:
        visited = set()
        while "ANNOTATION_REF" in annotation.attrib and annotation not in visited:
            visited.add(annotation)
            annotation = self.annotations[annotation.attrib["ANNOTATION_REF"]]
        return self.seconds[annotation.attrib["TIME_SLOT_REF1"]], self.seconds[annotation.attrib["TIME_SLOT_REF2"]]


def _media_origin(document: Element, path: Path) -> int:
    """The millisecond of the recording at which the annotations' clock starts. Synchronised media each have one."""
    media = document.findall("HEADER/MEDIA_DESCRIPTOR")
    named_alike = [medium for medium in media if Path(medium.get("MEDIA_URL", "")).stem == path.stem]
    media = named_alike or media
    audio = [medium for medium in media if medium.get("MIME_TYPE", "").startswith("audio")]
    origins = {int(medium.get("TIME_ORIGIN", 0)) for medium in audio or media}
    if len(origins) > 1:
        remedy = "Give the .eaf file and its recording the name that the recording has in ELAN."
        raise UserError("links recordings with different offsets, and none has its name", remedy, path)
    return origins.pop() if origins else 0


def _ancestors(tier: Element, tiers: dict[str, Element]) -> list[Element]:
    """A tier's parent, that one's parent, and so on."""
    ancestors: list[Element] = []
    while tier.get("PARENT_REF"):
        tier = tiers[tier.attrib["PARENT_REF"]]
        if tier in ancestors:
            raise ValueError(f"the tier '{tier.get('TIER_ID')}' depends on itself")
        ancestors.append(tier)
    return ancestors


def _participant(lineage: list[Element]) -> str:
    for tier in lineage:
        name = tier.get("PARTICIPANT", "").strip()
        if name:
            return name
    return ""


def _derived_tiers(tiers: list[Tier], elements: dict[str, Element]) -> list[str]:
    """The tiers that depend on one with speech, and whose names do not say that they hold the words."""
    contents = {tier.name: role.content for tier, role in zip(tiers, tier_roles(tiers), strict=True)}
    with_speech = {tier.name for tier in tiers if tier.intervals and contents[tier.name] != TierContent.NOT_SPEECH}
    derived = []
    for name, element in elements.items():
        ancestors = {ancestor.attrib["TIER_ID"] for ancestor in _ancestors(element, elements)}
        if ancestors & with_speech and contents[name] in (TierContent.UNSTATED, TierContent.UNKNOWN):
            derived.append(name)
    return derived
