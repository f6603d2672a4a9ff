"""How far an alignment's boundaries lie from a reference's.

A boundary is the start of each of the reference's labels, and its end before a pause. Its error is the time of the same
edge of the paired label in the alignment, less its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dbnasr.data.annotations import (
    MAX_GAP,
    PHONES,
    WORDS,
    Annotation,
    comparable,
    has_closures,
    match_names,
    read_annotations,
    tier_names,
    with_whole_stops,
)
from dbnasr.io.ctm import TimedWord
from dbnasr.scoring.alignment import cheapest_path
from dbnasr.scoring.grid import Block, Grid
from dbnasr.scoring.manners import manners_of
from dbnasr.support.errors import UserError, some, suggest

TOLERANCES = (10, 20, 25, 50)  # ms
ERROR_DECIMALS = 3  # of a millisecond, so that an error of exactly 10 ms is within 10 ms
PAUSE = "pause"
MIN_SHARED_LABELS = 0.5  # of a tier's labels, for one that has another name to be taken for the same

# The costs by which labels are paired. Distance in time adds 1 a millisecond, and so decides among equal pairings.
GAP_COST = 3000
SUBSTITUTION_COST = 4000
MAX_DISTANCE_COST = 1000
MAX_PAIRED = 3000  # labels at a time


class BoundaryError(NamedTuple):
    recording: str
    before: str | None  # the reference's label, or None for a pause
    after: str | None
    milliseconds: float  # positive if the alignment is late


@dataclass(frozen=True)
class BoundaryScore:
    tier: str  # of the reference
    errors: list[BoundaryError]
    unpaired: int  # boundaries of labels that the alignment lacks
    recordings: int  # that both sides have
    missing: list[str]  # recordings of the reference that the alignment lacks


def score_boundaries(reference_path: Path, alignment_path: Path, tier: str | None = None) -> BoundaryScore:
    references = read_annotations(reference_path)
    alignments = read_annotations(alignment_path)
    if reference_path.is_file() and alignment_path.is_file() and len(references) == len(alignments) == 1:
        matched = dict(zip(references, alignments, strict=True))
    else:
        matched = match_names(references, alignments)
    if not matched:
        problem = f"has none of the reference's recordings ({some(references, 3)}), but {some(alignments, 3)}"
        raise UserError(problem, "Name each recording alike on both sides.", alignment_path)
    pairs = {name: (references[name], alignments[other]) for name, other in matched.items()}
    reference_tier, alignment_tier = _choose_tiers(list(pairs.values()), tier, reference_path)

    reference_has_closures = has_closures(_labels_of(references.values(), reference_tier))
    alignment_has_closures = has_closures(_labels_of(alignments.values(), alignment_tier))
    errors = []
    unpaired = 0
    for name, (reference, alignment) in pairs.items():
        for voice in _common_voices(reference, reference_tier, alignment, alignment_tier):
            expected = reference.labels(reference_tier, voice)
            aligned = alignment.labels(alignment_tier, voice)
            if reference_has_closures and not alignment_has_closures:
                expected = with_whole_stops(expected)
            if alignment_has_closures and not reference_has_closures:
                aligned = with_whole_stops(aligned)
            for before, after, seconds in _boundaries(expected, pair_labels(expected, aligned)):
                if seconds is None:
                    unpaired += 1
                else:
                    errors.append(BoundaryError(name, before, after, round(1000 * seconds, ERROR_DECIMALS)))
    if not errors:
        raise UserError(f"has no label to pair with the reference's {reference_tier}", "Check --tier.", alignment_path)
    missing = [name for name in references if name not in matched]
    return BoundaryScore(reference_tier, errors, unpaired, len(matched), missing)


def pair_labels(expected: Sequence[TimedWord], aligned: Sequence[TimedWord]) -> list[TimedWord | None]:
    """For each expected label, the aligned one that stands for it in an alignment with the fewest edits, or None."""
    expected_names = [comparable(label.word) for label in expected]
    aligned_names = [comparable(label.word) for label in aligned]
    if expected_names == aligned_names:
        return list(aligned)
    if len(expected) > MAX_PAIRED:
        return _pair_in_halves(expected, aligned)

    names = np.array(aligned_names, str)
    middles = np.array([label.start + label.duration / 2 for label in aligned])

    def pairing_costs() -> Iterator[np.ndarray]:
        for name, label in zip(expected_names, expected, strict=True):
            milliseconds = 1000 * np.abs(middles - (label.start + label.duration / 2))
            distance_costs = np.minimum(milliseconds, MAX_DISTANCE_COST).astype(np.int64)
            yield np.where(names == name, 0, SUBSTITUTION_COST) + distance_costs

    path = cheapest_path(pairing_costs(), [GAP_COST] * len(expected), GAP_COST, len(aligned))
    return [None if column is None else aligned[column] for row, column in path if row is not None]


def _pair_in_halves(expected: Sequence[TimedWord], aligned: Sequence[TimedWord]) -> list[TimedWord | None]:
    """Cut both at the longest pause in the reference's middle third."""
    middle_third = range(len(expected) // 3, 2 * len(expected) // 3)
    cut = max(middle_third, key=lambda index: expected[index].start - expected[index - 1].end)
    time = (expected[cut - 1].end + expected[cut].start) / 2
    earlier = [label for label in aligned if label.start + label.duration / 2 < time]
    return pair_labels(expected[:cut], earlier) + pair_labels(expected[cut:], aligned[len(earlier) :])


def _boundaries(
    expected: Sequence[TimedWord], paired: Sequence[TimedWord | None]
) -> Iterator[tuple[str | None, str | None, float | None]]:
    """Each boundary's two labels, and its error in seconds or None."""
    before = None
    for index, (label, partner) in enumerate(zip(expected, paired, strict=True)):
        yield before, label.word, partner.start - label.start if partner else None
        before = label.word
        if index + 1 == len(expected) or expected[index + 1].start - label.end > MAX_GAP:
            yield label.word, None, partner.end - label.end if partner else None
            before = None


def _labels_of(annotations: Iterable[Annotation], tier: str) -> set[str]:
    return {comparable(label.word) for annotation in annotations for label in annotation.labels(tier)}


def _choose_tiers(pairs: list[tuple[Annotation, Annotation]], asked: str | None, path: Path) -> tuple[str, str]:
    """The reference's tier and the alignment's. A CTM or MLF file does not name its tier, so its labels decide."""
    references = [reference for reference, _ in pairs]
    alignments = [alignment for _, alignment in pairs]
    reference_tiers = tier_names(references)
    alignment_tiers = tier_names(alignments)
    if asked:
        if asked not in reference_tiers + alignment_tiers:
            raise UserError(f"has no tier '{asked}'", suggest(asked, reference_tiers), path)
        reference_tiers = [asked] if asked in reference_tiers else reference_tiers
        alignment_tiers = [asked] if asked in alignment_tiers else alignment_tiers
    if PHONES in reference_tiers and PHONES in alignment_tiers:
        return PHONES, PHONES

    candidates = [(first, second) for first in reference_tiers for second in alignment_tiers]
    candidates = [pair for pair in candidates if set(pair) != {PHONES, WORDS}]
    if not candidates:
        raise UserError(
            f"has only {reference_tiers[0]}, and the alignment {alignment_tiers[0]}", "Give the same.", path
        )
    for reference_tier, alignment_tier in candidates:
        labels = _labels_of(references, reference_tier)
        if len(labels & _labels_of(alignments, alignment_tier)) > MIN_SHARED_LABELS * len(labels):
            return reference_tier, alignment_tier
    if len(reference_tiers) > 1 and not {PHONES, WORDS} & set(reference_tiers):
        raise UserError(f"has the tiers {some(reference_tiers)}", "Name the one to compare with --tier.", path)
    return candidates[0]


def _common_voices(
    reference: Annotation, reference_tier: str, alignment: Annotation, alignment_tier: str
) -> list[str | None]:
    """The speakers or channels that are compared one by one. None stands for all together."""
    voices = reference.tiers.get(reference_tier, {}).keys()
    if voices and voices <= alignment.tiers.get(alignment_tier, {}).keys():
        return list(voices)
    return [None]


def boundary_record(score: BoundaryScore) -> dict[str, Any]:
    """All that `score --boundaries --json` prints."""
    labels = {label for error in score.errors for label in (error.before, error.after) if label is not None}
    classes = dict.fromkeys(labels, "word") if score.tier == WORDS else manners_of(labels)
    by_kind = defaultdict(list)
    for error in score.errors:
        before = PAUSE if error.before is None else classes[error.before]
        after = PAUSE if error.after is None else classes[error.after]
        by_kind[f"{before}-{after}"].append(error)
    commonest_first = sorted(by_kind, key=lambda kind: (-len(by_kind[kind]), kind))
    return {
        "tier": score.tier,
        **error_summary(score.errors),
        "unpaired": score.unpaired,
        "recordings": score.recordings,
        "missing": score.missing,
        "kinds": {kind: error_summary(by_kind[kind]) for kind in commonest_first},
    }


def error_summary(errors: Sequence[BoundaryError]) -> dict[str, Any]:
    """Shares are in percent. The offset is the median of the signed errors."""
    milliseconds = np.array([error.milliseconds for error in errors])
    sizes = np.abs(milliseconds)
    return {
        "boundaries": len(errors),
        "within_ms": {str(tolerance): 100 * float((sizes <= tolerance).mean()) for tolerance in TOLERANCES},
        "mean_error_ms": float(sizes.mean()),
        "offset_ms": float(np.median(milliseconds)),
    }


def boundary_blocks(record: dict[str, Any]) -> list[Block]:
    """The record, set out for people."""
    shares = ", ".join(f"{share:.1f}% within {tolerance} ms" for tolerance, share in record["within_ms"].items())
    blocks: list[Block] = [
        f"{record['boundaries']:,} boundaries of {record['tier']} in {record['recordings']:,} recording(s): {shares}. "
        f"Mean error {record['mean_error_ms']:.1f} ms, offset {record['offset_ms']:+.1f} ms."
    ]
    if record["unpaired"]:
        blocks.append(f"{record['unpaired']:,} more boundaries are not counted: the alignment lacks their labels.")
    if record["missing"]:
        blocks.append(f"{len(record['missing']):,} recording(s) have no alignment: {some(record['missing'])}")

    header = ["kind", "boundaries", *(f"{tolerance} ms" for tolerance in TOLERANCES), "mean error", "offset"]
    rows = []
    for kind, summary in record["kinds"].items():
        row = [kind, str(summary["boundaries"]), *(f"{share:.1f}" for share in summary["within_ms"].values())]
        rows.append([*row, f"{summary['mean_error_ms']:.1f}", f"{summary['offset_ms']:+.1f}"])
    return [*blocks, Grid(header, rows)]
