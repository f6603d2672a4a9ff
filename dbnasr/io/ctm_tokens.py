"""CTM files as sclite reads them: with several channels, optional words, tags and alternatives."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.ctm import ALT_TAGS, NULL_WORD, ctm_lines
from dbnasr.io.notation import Alternatives, Token
from dbnasr.io.trn import parse_word
from dbnasr.support.errors import UserError

_MAX_MISTIMED = 0.01  # a share of a channel's words
_MAX_STEP_BACK = 1.0  # seconds
_REMEDY = "Write the lines <ALT_BEGIN>, words, <ALT>, other words, <ALT_END>."

Channel = tuple[str, str]  # A recording, and one of its channels.


class TimedToken(NamedTuple):
    start: float
    end: float
    token: Token


def channel_name(channel: str) -> str:
    """NIST calls the sides of a call A and B, in either letter case, and most tools 1 and 2."""
    channel = channel.casefold()
    return {"a": "1", "b": "2"}.get(channel, channel)


def read_ctm_tokens(path: Path | str) -> dict[Channel, list[TimedToken]]:
    """Each channel's tokens, in order of time. A channel that holds only the null word has none."""
    channels: dict[Channel, list[TimedToken]] = defaultdict(list)
    lines = _token_lines(path)
    for number, channel, timed in lines:
        if _tag(timed) == "<ALT_BEGIN>":
            timed = _read_alternatives(lines, path, number)
        elif _tag(timed):
            raise UserError(f"{timed.token} follows no <ALT_BEGIN>", _REMEDY, path, number)
        tokens = channels[channel]
        if timed.token != NULL_WORD:
            tokens.append(timed)
    return {channel: _in_order(tokens) for channel, tokens in channels.items()}


def _in_order(tokens: list[TimedToken]) -> list[TimedToken]:
    """sclite follows the lines. They are sorted by time here, unless only a few times are a little off."""
    steps_back = [earlier.start - later.start for earlier, later in pairwise(tokens) if later.start < earlier.start]
    if len(steps_back) <= _MAX_MISTIMED * len(tokens) and all(step < _MAX_STEP_BACK for step in steps_back):
        return tokens
    return sorted(tokens, key=lambda timed: timed.start)


def _token_lines(path: Path | str) -> Iterator[tuple[int, Channel, TimedToken]]:
    for number, recording, channel, word in ctm_lines(path):
        yield number, (recording, channel_name(channel)), TimedToken(word.start, word.end, parse_word(word.word))


def _read_alternatives(lines: Iterator[tuple[int, Channel, TimedToken]], path: Path | str, line: int) -> TimedToken:
    """Read on to <ALT_END>. Together the alternatives last from their first word to their last."""
    options: list[list[Token]] = [[]]
    words: list[TimedToken] = []
    for _, _, timed in lines:
        tag = _tag(timed)
        if tag == "<ALT_END>" and words:
            start = min(word.start for word in words)
            end = max(word.end for word in words)
            return TimedToken(start, end, Alternatives(tuple(map(tuple, options))))
        if tag == "<ALT>":
            options.append([])
        elif tag:
            break
        else:
            words.append(timed)
            if timed.token != NULL_WORD:
                options[-1].append(timed.token)
    raise UserError("these alternatives are empty, nested or never closed", _REMEDY, path, line)


def _tag(timed: TimedToken) -> str | None:
    text = str(timed.token).upper()
    return text if text in ALT_TAGS else None
