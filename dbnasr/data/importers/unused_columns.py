"""The columns of a table that have no role. One that looks like a time or a speaker is never ignored in silence."""

import logging
import re
from pathlib import Path

from dbnasr.data.importers.columns import Column, is_time
from dbnasr.data.importers.delimited import TableRow
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
_TIMES_AS_OPTIONS = re.compile(r"\b(start|stop):[0-9]")  # in the `wav_opts` of early SpeechBrain
_LIKE_A_BOUNDARY = re.compile(r"start|begin|onset|offset|stop|finish|\bend|end\b|^(from|to|in|out|t ?[012])\b")
_LIKE_A_TIME = re.compile(r"time|\bdur|\blen\b|\b(ms|sec|secs|seconds)\b")
_LIKE_A_SPEAKER = re.compile(
    r"speaker|spk|talker|participant|subj|informant|narrator|\b(reader|voice|person|user|client|actor|who|sid)(id)?\b"
)
_SPEAKERS_TRAIT = re.compile(r"\b(age|sex|gender|accent|dialect|language|region|role|type|count|num|speakers)\b")


def check_unused_columns(
    table: Path, headers: list[str], rows: list[TableRow], columns: dict[str, Column], has_pattern: bool
) -> None:
    """Refuse a column that may hold the speakers or the times that `columns` lacks. Warn of other lookalikes."""
    used_headers = {column.header for column in columns.values()}
    has_speakers = has_pattern or "speaker" in columns
    has_both_ends = "start" in columns and ("end" in columns or "duration" in columns)
    recordings = {row.cells.get(columns["audio"].header) for row in rows}
    has_segments = "start" in columns or len(recordings) < len(rows)

    doubtful = []
    for header in headers:
        values = [row.cells[header] for row in rows if row.cells.get(header)]
        if header in used_headers or not values:
            continue
        name = _WORD_BREAK.sub(" ", header).casefold()
        like_a_speaker = _LIKE_A_SPEAKER.search(name)
        if like_a_speaker and not has_speakers and not _SPEAKERS_TRAIT.search(name):
            remedy = "Head it `speaker` if it does. If not, remove it or give --speaker-pattern."
            raise UserError(f"the column '{header}' may name the speakers", remedy, table)
        if not has_both_ends and _may_bound_segments(name, values, has_segments):
            remedy = "Head it `start`, `end` or `duration`, with `_ms` or `_samples` if not in seconds; or remove it."
            raise UserError(f"the column '{header}' may hold the times of segments", remedy, table)
        like_a_time = _LIKE_A_BOUNDARY.search(name) or _LIKE_A_TIME.search(name)
        if like_a_speaker or like_a_time or (name == "name" and "speaker" not in columns):
            doubtful.append(header)
    if doubtful:
        log.warning("%s: these columns look like times or speakers, and are not used: %s", table, some(doubtful))


def _may_bound_segments(name: str, values: list[str], has_segments: bool) -> bool:
    """Whether a column may hold starts or ends. A vague name such as `time` counts only in a table of segments."""
    if any(_TIMES_AS_OPTIONS.search(value) for value in values):
        return True
    is_named_so = _LIKE_A_BOUNDARY.search(name) or (has_segments and _LIKE_A_TIME.search(name))
    return bool(is_named_so) and all(is_time(value) for value in values)
