"""HTK's labels, and its master label files: for each utterance a quoted file pattern, its labels, and a full stop."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from dbnasr.io.ctm import TimedWord
from dbnasr.io.htk_features import TICKS
from dbnasr.io.htk_strings import NAME, quote, unescape, unquote
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, read_lines

HEADER = "#!MLF!#"
NEXT_ALTERNATIVE = "///"
_NOT_WORDS = {"sil", "sp", "!ENTER", "!EXIT", "!NULL", "SENT-START", "SENT-END", "<s>", "</s>"}
_TIME = re.compile(r"[0-9]{1,18}(\.[0-9]*)?")
_SCORE = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
_NEXT_PATTERN = re.compile(r'".*\.(lab|rec)"')
_REMEDY = 'Write each utterance as "*/ID.lab", then a label on each line, then a line with a full stop.'


class Label(NamedTuple):
    """One line of a transcription."""

    start: float  # in units of 100 ns
    end: float
    names: list[str]  # From the lowest level up: a phone, say, then the word that it begins.


class MlfEntry(NamedTuple):
    """One transcription of a master label file. Of several alternatives, it is the first."""

    pattern: PurePosixPath
    line: int
    labels: list[Label]
    written: str  # the pattern as it stands in the file, with its quotes and backslashes


class MasterLabels:
    """The words that a master label file has for each recording."""

    def __init__(self, path: Path) -> None:
        entries = list(read_entries(path))
        self.path = path
        self.levels = count_levels(label for entry in entries for label in entry.labels)
        self.with_wildcards = [entry for entry in entries if re.search("[*?]", entry.pattern.stem)]
        self.by_stem: dict[str, list[MlfEntry]] = {}
        for entry in entries:
            self.by_stem.setdefault(entry.pattern.stem, []).append(entry)

    def words(self, recording: Path) -> list[str] | None:
        """The words of the entry with the recording's name, or else of the first entry whose wildcards match it."""
        recording = Path(composed(str(recording.absolute())))
        entries = self.by_stem.get(recording.stem, [])
        if len(entries) > 1:  # Their folders tell them apart.
            depths = [_shared_folders(entry.pattern, recording) for entry in entries]
            deepest = max(depths)
            entries = [entry for entry, depth in zip(entries, depths, strict=True) if depth == deepest]
        if len(entries) > 1:
            problem = f"this entry and that of line {entries[0].line} both fit {recording}"
            raise UserError(problem, "Keep one, or put each one's folder in its pattern.", self.path, entries[1].line)
        if not entries:
            entries = [entry for entry in self.with_wildcards if _matches(entry.pattern, recording)]
        return spoken_words(entries[0].labels, self.levels) if entries else None


def read_entries(path: Path | str) -> Iterator[MlfEntry]:
    """The transcriptions of a master label file, in its order."""
    lines = read_lines(path)
    _, first_line = next(lines, (0, ""))
    if first_line != HEADER:
        raise UserError(f"does not begin with {HEADER}", "Give an HTK master label file.", path)
    for number, heading in lines:
        if heading == HEADER:  # Files joined with `cat`.
            continue
        pattern = _pattern(heading, path, number)
        labels = _read_labels(lines, pattern.stem, path, number)
        yield MlfEntry(pattern, number, labels, heading)


def _read_labels(lines: Iterator[tuple[int, str]], name: str, path: Path | str, heading_line: int) -> list[Label]:
    """Read on to the full stop, and return the first alternative."""
    alternatives: list[list[Label]] = [[]]
    for number, line in lines:
        if line == ".":
            return alternatives[0]
        if _NEXT_PATTERN.fullmatch(line):
            raise UserError(f"the labels of '{name}' do not end with a full stop", _REMEDY, path, number)
        if line == NEXT_ALTERNATIVE:
            alternatives.append([])
        else:
            alternatives[-1].append(parse_label(line))
    raise UserError(f"the labels of '{name}' have no full stop: the file may be cut", _REMEDY, path, heading_line)


def entries_by_id(path: Path | str) -> dict[str, MlfEntry]:
    """An utterance's id is its pattern's file name, less the extension."""
    entries: dict[str, MlfEntry] = {}
    for entry in read_entries(path):
        name = _utterance_id(entry.written)
        if name is None:
            raise UserError(f'"{str(entry.pattern)[:60]}" does not name one utterance', _REMEDY, path, entry.line)
        if name in entries:
            remedy = "Give each utterance a file name of its own."
            raise UserError(f"the id '{name}' is repeated", remedy, path, entry.line)
        entries[name] = entry
    return entries


def _utterance_id(pattern: str) -> str | None:
    """None if the file name has a wildcard. After a backslash, `*` and `/` are letters of the id."""
    if pattern[0] == pattern[-1] and pattern[0] in "\"'":
        pattern = pattern[1:-1]
    characters = re.findall(r"\\.|.", pattern)
    while "/" in characters:
        del characters[: characters.index("/") + 1]
    if "." in characters[1:]:
        extension = characters[::-1].index(".") + 1
        del characters[-extension:]
    if not characters or "*" in characters:
        return None
    return unescape("".join(characters))


def parse_label(line: str) -> Label:
    """Parse `[start [end]] name [score] {name [score]}`. A number is a name where nothing else can be."""
    fields = re.findall(NAME, line)
    times: list[float] = []
    while len(times) < 2 and len(fields) > 1 and _TIME.fullmatch(fields[0]):
        times.append(float(fields.pop(0)))
    names = []
    follows_name = False
    for text in fields:
        if follows_name and _SCORE.fullmatch(text):
            follows_name = False
        else:
            names.append(unquote(text))
            follows_name = True
    if not times:
        return Label(0.0, 0.0, names)
    return Label(times[0], max(times), names)


def count_levels(labels: Iterable[Label]) -> int:
    """The most names on one line: 2 for phones with their words."""
    return max((len(label.names) for label in labels), default=1)


def spoken_words(labels: Iterable[Label], levels: int) -> list[str]:
    """The names at the highest level, without silence."""
    return without_silence(label.names[-1] for label in labels if len(label.names) == levels)


def without_silence(words: Iterable[str]) -> list[str]:
    """Labels less those of silence and of a sentence's ends."""
    return [word for word in words if word not in _NOT_WORDS]


def _pattern(text: str, path: Path | str, line: int) -> PurePosixPath:
    if re.search(r'(?<!\\)"\s*[-=]>', text):
        problem = "sends the search to a folder, which is not followed"
        raise UserError(problem, "Put the labels in the file.", path, line)
    pattern = PurePosixPath(unquote(text))
    if not re.fullmatch(r'".+"|\S*[/.]\S+', text) or not pattern.stem:
        raise UserError(f"{text[:60]} does not name one utterance", _REMEDY, path, line)
    return pattern


def _shared_folders(pattern: PurePosixPath, recording: Path) -> int:
    """How many folders the two have in common, counted upwards."""
    depth = 0
    for wanted, actual in zip(reversed(pattern.parent.parts), reversed(recording.parent.parts), strict=False):
        if wanted != actual:
            break
        depth += 1
    return depth


def _matches(pattern: PurePosixPath, recording: Path) -> bool:
    """HTK's wildcards are * and ?. The pattern may be relative to any folder above the recording."""
    wanted = "*/" + str(pattern).removeprefix("*/").lstrip("/").replace("[", "[[]")
    return fnmatchcase(recording.with_suffix(pattern.suffix).as_posix(), wanted)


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
