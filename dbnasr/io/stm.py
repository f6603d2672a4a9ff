"""NIST's STM references, `recording channel speaker start end [<labels>] words`, and the CTM words within them."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.ctm import Channel, TimedToken, channel_name, read_ctm_tokens
from dbnasr.io.notation import Token
from dbnasr.io.trn import parse_transcript
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_lines, split_fields

log = logging.getLogger(__name__)

_IGNORED = {"ignore_time_segment_in_scoring", "ignoretimesegmentinscoring"}
_REMEDY = "Write each line as: recording channel speaker start end [<labels>] words, with times in seconds."


class StmSegment(NamedTuple):
    """One line of an STM file."""

    id: str
    speaker: str
    start: float
    end: float
    tokens: tuple[Token, ...] | None  # None if it is not scored.


def read_stm(path: Path | str) -> dict[Channel, list[StmSegment]]:
    """Each channel's segments, in order of time. As in sclite, the letter case of a recording's name does not count."""
    channels: dict[Channel, list[StmSegment]] = defaultdict(list)
    ids = set()
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        try:
            recording, channel, speaker, first, last, *fields = split_fields(line)
            start = float(first)
            end = float(last)
        except ValueError:
            raise UserError(f"'{line[:80]}' is not a line of an STM file", _REMEDY, path, number) from None
        if not 0 <= start <= end < math.inf:
            raise UserError(f"no segment can last from {first} to {last}", _REMEDY, path, number)
        name = f"{recording}-{channel}-{speaker}-{first}-{last}"
        if name in ids:
            raise UserError("the segment is repeated", "Keep one line for each.", path, number)
        ids.add(name)
        if fields and fields[0].startswith("<") and fields[0].endswith(">"):
            del fields[0]
        is_scored = _IGNORED.isdisjoint(field.lower() for field in fields)
        tokens = parse_transcript(fields, path, number) if is_scored else None
        channels[recording.casefold(), channel_name(channel)].append(StmSegment(name, speaker, start, end, tokens))
    if not channels:
        raise UserError("has no segments", _REMEDY, path)
    return {channel: sorted(segments, key=lambda segment: segment.start) for channel, segments in channels.items()}


def read_ctm_by_segment(path: Path | str, stm: Mapping[Channel, list[StmSegment]]) -> dict[str, list[Token]]:
    """The hypothesised words of each scored segment."""
    channels: dict[Channel, list[TimedToken]] = defaultdict(list)
    for (recording, side), words in read_ctm_tokens(path).items():
        channels[recording.casefold(), side] += words
    unknown = [" ".join(channel) for channel in channels if channel not in stm]
    if unknown and len(unknown) == len(channels):
        known = some(map(" ".join, stm), 3)
        problem = f"none of its recordings and channels ({some(unknown, 3)}) is among the references' ({known})"
        raise UserError(problem, "Give a CTM file whose first two columns are those of the STM file.", path)
    if unknown:
        message = "%s: %d channel(s) of recordings are not in the references and are not scored: %s."
        log.warning(message, path, len(unknown), some(unknown, 5))
    hypotheses: dict[str, list[Token]] = {}
    for channel, segments in stm.items():
        if channel in channels:
            hypotheses |= _assign_to_segments(channels[channel], segments)
    return hypotheses


def _assign_to_segments(words: list[TimedToken], segments: list[StmSegment]) -> dict[str, list[Token]]:
    """As in sclite, a word belongs to the first segment that ends after the word's middle, or else to the last.

    So one that lies between segments is an insertion in the next, unless that is ignored.
    """
    hypotheses: dict[str, list[Token]] = {segment.id: [] for segment in segments if segment.tokens is not None}
    index = 0
    for start, end, token in sorted(words, key=lambda word: word.start):
        middle = round((start + end) / 2, 6)
        while index + 1 < len(segments) and middle >= segments[index].end:
            index += 1
        if segments[index].tokens is not None:
            hypotheses[segments[index].id].append(token)
    return hypotheses
