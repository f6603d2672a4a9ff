"""Transcripts and hypotheses, in the form of Kaldi's `text`: an utterance's id, then its words."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from dbnasr.io.mlf import HEADER, count_levels, entries_by_id, spoken_words
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed, read_lines, split_fields

log = logging.getLogger(__name__)


class Transcripts(dict[str, tuple[str, ...]]):
    """Words by utterance id, with the file and the lines that they came from, for messages."""

    def __init__(
        self,
        words: Mapping[str, tuple[str, ...]] | None = None,
        path: Path | None = None,
        lines: dict[str, int] | None = None,
    ) -> None:
        super().__init__(words or {})
        self.path = path
        self.lines = lines or {}


def read_transcripts(path: Path | str, problems: list[UserError] | None = None) -> Transcripts:
    """Read a `text` file, or a word MLF in its place. An id alone is an empty transcript.

    See `keyed_lines` for `problems`.
    """
    path = Path(path)
    transcripts = Transcripts(path=path)
    for number, name, rest in keyed_lines(path, problems):
        if name == HEADER and not transcripts:
            return _from_mlf(path)
        transcripts[name] = tuple(split_fields(composed(rest)))
        transcripts.lines[name] = number
    _warn_of_unicode_space(transcripts)
    return transcripts


def _warn_of_unicode_space(transcripts: Transcripts) -> None:
    """Name the first word that holds a space such as the no-break one."""
    for name, words in transcripts.items():
        for word in words:
            if not word.isascii() and len(word.split()) > 1:
                notice = "%s:%d: %r is one word: as in Kaldi, only ASCII white space divides words."
                log.warning(notice, transcripts.path, transcripts.lines[name], word[:40])
                return


def _from_mlf(path: Path) -> Transcripts:
    entries = entries_by_id(path)
    levels = count_levels(label for entry in entries.values() for label in entry.labels)
    words = {name: tuple(spoken_words(entry.labels, levels)) for name, entry in entries.items()}
    return Transcripts(words, path, {name: entry.line for name, entry in entries.items()})


def write_transcripts(path: Path | str, transcripts: Mapping[str, Sequence[str]]) -> None:
    """Write a `text` file, sorted by id."""
    write_text(path, format_transcripts(transcripts))


def format_transcripts(transcripts: Mapping[str, Sequence[str]]) -> str:
    """The content of a `text` file, sorted by id."""
    return "".join(" ".join((name, *transcripts[name])) + "\n" for name in sorted(transcripts))


def keyed_lines(path: Path, problems: list[UserError] | None = None) -> Iterator[tuple[int, str, str]]:
    """The number, the id and the rest of each line. The rest may be a file name, so its accents are left alone.

    Repeated ids are an error, which is added to `problems` if that is given, and raised if not.
    """
    first_lines: dict[str, int] = {}
    repeats: list[tuple[int, str]] = []
    for number, line in read_lines(path, compose=False):
        name, *rest = line.split(maxsplit=1)
        name = composed(name)
        if name in first_lines:
            repeats.append((number, name))
        else:
            first_lines[name] = number
            yield number, name, "".join(rest)
    if repeats:
        listed = some(f"'{name}' (lines {first_lines[name]} and {number})" for number, name in repeats)
        problem = f"{len(repeats)} line(s) repeat an id: {listed}"
        report(UserError(problem, "Give each line an id of its own.", path, repeats[0][0]), problems)


def report(error: UserError, problems: list[UserError] | None) -> None:
    """Collect an error, or raise it if nothing collects them."""
    if problems is None:
        raise error
    problems.append(error)
