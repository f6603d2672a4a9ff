"""NIST's STM references, `recording channel speaker start end [<labels>] words`, and the CTM words within them."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from dbnasr.corpus.ctm import ALT_TAGS, NULL_WORD, ctm_lines
from dbnasr.evaluation.notation import Alternatives, Token
from dbnasr.formats.trn import parse_transcript, parse_word
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_lines, split_fields

log = logging.getLogger(__name__)

IGNORED = "ignore_time_segment_in_scoring"
_REMEDY = "Write each line as: recording channel speaker start end [<labels>] words, with times in seconds."
_ALT_REMEDY = "Write the lines <ALT_BEGIN>, words, <ALT>, other words, <ALT_END>."

Channel = tuple[str, str]  # A recording, and one of its channels.


class Stretch(NamedTuple):
    """One line of an STM file, which NIST calls a segment."""

    id: str
    speaker: str
    start: float
    end: float
    tokens: tuple[Token, ...] | None  # None if it is not scored.


class _Heard(NamedTuple):
    start: float
    end: float
    token: Token


def read_stm(path: Path | str) -> dict[Channel, list[Stretch]]:
    """Each channel's segments, in order of time."""
    channels: dict[Channel, list[Stretch]] = defaultdict(list)
    ids = set()
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        try:
            recording, channel, speaker, first, last, *fields = split_fields(line)
            start, end = float(first), float(last)
        except ValueError:
            raise UserError(f"'{line[:80]}' is not a line of an STM file", _REMEDY, path, number) from None
        if not 0 <= start <= end < math.inf:
            raise UserError(f"no segment can last from {first} to {last}", _REMEDY, path, number)
        if (name := f"{recording}-{channel}-{speaker}-{first}-{last}") in ids:
            raise UserError("the segment is repeated", "Keep one line for each.", path, number)
        ids.add(name)
        if fields and fields[0].startswith("<") and fields[0].endswith(">"):
            del fields[0]
        tokens = None if IGNORED in map(str.lower, fields) else parse_transcript(fields, path, number)
        channels[_channel(recording, channel)].append(Stretch(name, speaker, start, end, tokens))
    if not channels:
        raise UserError("has no segments", _REMEDY, path)
    return {channel: sorted(found, key=lambda stretch: stretch.start) for channel, found in channels.items()}


def read_ctm_by_segment(path: Path | str, stm: Mapping[Channel, list[Stretch]]) -> dict[str, list[Token]]:
    """The words of each scored segment, dealt out as sclite does it.

    A word belongs to the first segment that ends after the word's middle, or else to the last. So one that lies between
    segments is an insertion in the next, unless that is ignored.
    """
    heard = _read_channels(path)
    if unknown := [" ".join(channel) for channel in heard if channel not in stm]:
        if len(unknown) == len(heard):
            known = some(map(" ".join, stm), 3)
            problem = f"none of its recordings and channels ({some(unknown, 3)}) is among the references' ({known})"
            raise UserError(problem, "Give a CTM file whose first two columns are those of the STM file.", path)
        message = "%s: %d channel(s) of recordings are not in the references and are not scored: %s."
        log.warning(message, path, len(unknown), some(unknown, 5))
    hypotheses: dict[str, list[Token]] = {}
    for channel in filter(heard.__contains__, stm):
        stretches, at = stm[channel], 0
        dealt: list[list[Token]] = [[] for _ in stretches]
        for start, end, token in sorted(heard[channel], key=lambda word: word.start):
            while at + 1 < len(stretches) and round((start + end) / 2, 6) >= stretches[at].end:
                at += 1
            if token != NULL_WORD:
                dealt[at].append(token)
        hypotheses |= {item.id: words for item, words in zip(stretches, dealt, strict=True) if item.tokens is not None}
    return hypotheses


def _channel(recording: str, channel: str) -> Channel:
    """sclite disregards letter case here. NIST calls the sides of a call A and B, and most tools 1 and 2."""
    return recording.casefold(), {"a": "1", "b": "2"}.get(channel.casefold(), channel.casefold())


def _read_channels(path: Path | str) -> dict[Channel, list[_Heard]]:
    channels: dict[Channel, list[_Heard]] = defaultdict(list)
    lines = (
        (number, _channel(name, channel), _Heard(word.start, word.end, parse_word(word.word)))
        for number, name, channel, word in ctm_lines(path)
    )
    for number, channel, word in lines:
        if _tag(word) == "<ALT_BEGIN>":
            word = _alternatives(lines, path, number)
        elif _tag(word):
            raise UserError(f"{word.token} follows no <ALT_BEGIN>", _ALT_REMEDY, path, number)
        channels[channel].append(word)
    return channels


def _alternatives(lines: Iterator[tuple[int, Channel, _Heard]], path: Path | str, first: int) -> _Heard:
    """Read on to <ALT_END>. Together the alternatives last from their first word to their last."""
    options: list[list[_Heard]] = [[]]
    for _, _, word in lines:
        if _tag(word) == "<ALT_END>" and (words := [word for option in options for word in option]):
            spoken = (tuple(word.token for word in option if word.token != NULL_WORD) for option in options)
            start, end = min(word.start for word in words), max(word.end for word in words)
            return _Heard(start, end, Alternatives(tuple(spoken)))
        if _tag(word) == "<ALT>":
            options.append([])
        elif _tag(word):
            break
        else:
            options[-1].append(word)
    raise UserError("these alternatives are empty, nested or never closed", _ALT_REMEDY, path, first)


def _tag(word: _Heard) -> str:
    return tag if (tag := str(word.token).upper()) in ALT_TAGS else ""
