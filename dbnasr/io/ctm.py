"""Words with times, and NIST's CTM files of them: `id channel start duration word [confidence]`.

`read_ctm` gives plain words by utterance. `read_ctm_tokens` reads as sclite does: with several channels, optional
words, tags and alternatives.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.notation import NULL_WORD, Alternatives, Token, parse_word
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, split_fields

ALT_TAGS = "<ALT_BEGIN>", "<ALT>", "<ALT_END>"
_DECIMALS = 4
_ROUNDING = 0.05  # seconds; recognisers that subtract rounded times can write a duration this far below zero
_MAX_MISTIMED = 0.01  # a share of a channel's words
_MAX_STEP_BACK = 1.0  # seconds
_ALTERNATIVES_REMEDY = "Write the lines <ALT_BEGIN>, words, <ALT>, other words, <ALT_END>."
_CHANNELS_REMEDY = "Give each channel an id of its own, or score against an STM or CTM file."
_REMEDY = "Write each line as: id channel start duration word [confidence], with times in seconds."


class TimedWord(NamedTuple):
    """Times are in seconds from the utterance's start."""

    word: str
    start: float
    duration: float
    confidence: float | None = None

    @property
    def end(self) -> float:
        return self.start + self.duration


Channel = tuple[str, str]  # A recording, and one of its channels.


class TimedToken(NamedTuple):
    """A word, an optional word or a set of alternatives. Times are in seconds from the recording's start."""

    start: float
    end: float
    token: Token


def read_ctm(path: Path | str) -> dict[str, list[TimedWord]]:
    """Each utterance's words, in order of time."""
    utterances: dict[str, list[TimedWord]] = {}
    channels: dict[str, str] = {}
    for number, name, channel, word in ctm_lines(path):
        if channels.setdefault(name, channel) != channel:
            raise UserError(f"'{name}' has several channels", _CHANNELS_REMEDY, path, number)
        if word.word.upper() in ALT_TAGS:
            raise UserError("alternatives are not read", "Keep one hypothesis for each utterance.", path, number)
        words = utterances.setdefault(name, [])
        if word.word != NULL_WORD:
            words.append(word)
    return {name: sorted(words, key=lambda word: word.start) for name, words in utterances.items()}


def ctm_lines(path: Path | str) -> Iterator[tuple[int, str, str, TimedWord]]:
    """The number, the id, the channel and the word of each line."""
    for number, line in read_lines(path):
        if not line.startswith(";;"):
            try:
                yield number, *_parse(split_fields(line))
            except ValueError:
                raise UserError(f"'{line[:80]}' is not a line of a CTM file", _REMEDY, path, number) from None


def write_ctm(path: Path | str, utterances: Mapping[str, Sequence[TimedWord]]) -> None:
    """Write the utterances sorted by id, as sctk wants them."""
    has_confidences = any(word.confidence is not None for words in utterances.values() for word in words)
    null_word = TimedWord(NULL_WORD, 0.0, 0.0, 0.0 if has_confidences else None)
    lines = []
    for name in sorted(utterances):
        for word in utterances[name] or [null_word]:
            lines.append(ctm_line(name, word))
    write_text(path, "".join(lines))


def ctm_line(name: str, word: TimedWord, channel: int = 1) -> str:
    """One line of a CTM file, with its line break."""
    confidence = "" if word.confidence is None else f" {word.confidence:.4f}"
    start = round(word.start, _DECIMALS)
    duration = round(word.end, _DECIMALS) - start  # So neighbours still meet.
    return f"{name} {channel} {_time(start)} {_time(duration)} {word.word}{confidence}\n"


def _time(seconds: float) -> str:
    """In milliseconds, and in tenths of one where there are any."""
    return f"{seconds:.{_DECIMALS}f}".removesuffix("0")


def _parse(fields: list[str]) -> tuple[str, str, TimedWord]:
    name, channel, start, duration, word, *rest = fields  # The rest: confidence, then NIST's token type and speaker.
    if word.upper() in ALT_TAGS:  # Its times are asterisks.
        return name, channel, TimedWord(word, 0.0, 0.0)
    confidence = float(rest[0]) if rest and rest[0].upper() != "NA" else None
    timed = TimedWord(word, float(start), float(duration), confidence)
    is_finite = math.isfinite(timed.end + (confidence or 0))
    if len(rest) > 3 or timed.start < 0 or timed.duration < -_ROUNDING or not is_finite:
        raise ValueError
    if timed.duration < 0:  # The word has no length, and comes before the one that starts at its end.
        timed = timed._replace(start=max(round(timed.end, 6), 0.0), duration=0.0)
    return name, channel, timed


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
            raise UserError(f"{timed.token} follows no <ALT_BEGIN>", _ALTERNATIVES_REMEDY, path, number)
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
    raise UserError("these alternatives are empty, nested or never closed", _ALTERNATIVES_REMEDY, path, line)


def _tag(timed: TimedToken) -> str | None:
    text = str(timed.token).upper()
    return text if text in ALT_TAGS else None
