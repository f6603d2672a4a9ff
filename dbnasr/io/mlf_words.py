"""Words with times, from and to HTK's master label files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from dbnasr.io.ctm import TimedWord
from dbnasr.io.htk_features import TICKS
from dbnasr.io.htk_strings import quote
from dbnasr.io.mlf import HEADER, Label, count_levels, entries_by_id
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError


def read_mlf(path: Path | str, level: int = -1) -> dict[str, list[TimedWord]]:
    """Each utterance's labels at one level: 0 is a line's first name, and -1 the highest level, usually words.

    Labels without times get zeros. Of several alternatives, the first is read.
    """
    entries = entries_by_id(path)
    levels = count_levels(label for entry in entries.values() for label in entry.labels)
    if not -levels <= level < levels:
        raise UserError(f"has {levels} level(s) of labels", "Ask for one of them, counting from 0.", path)
    return {name: _at_level(entry.labels, level % levels) for name, entry in entries.items()}


def write_mlf(path: Path | str, utterances: Mapping[str, Sequence[TimedWord]]) -> None:
    """Write one level of labels with their times, under the patterns `*/ID.rec`, as HVite does."""
    lines = [HEADER]
    for name, words in utterances.items():
        escaped_name = re.sub(r'["\\*?/]', r"\\\g<0>", name)
        lines.append(f'"*/{escaped_name}.rec"')
        lines += [f"{round(word.start * TICKS)} {round(word.end * TICKS)} {quote(word.word)}" for word in words]
        lines.append(".")
    write_text(path, "\n".join([*lines, ""]))


def _at_level(labels: list[Label], level: int) -> list[TimedWord]:
    """A label lasts until the next one of its level."""
    words = []
    for label in labels:
        start = label.start / TICKS
        end = label.end / TICKS
        if level < len(label.names):
            words.append(TimedWord(label.names[level], start, end - start))
        elif words:
            words[-1] = words[-1]._replace(duration=max(end - words[-1].start, 0.0))
    return words
