"""The text from which a language model is estimated: transcripts, plain lines, or prose."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from dbnasr.io.kaldi_text import Transcripts
from dbnasr.io.transcript_form import is_id
from dbnasr.io.transcripts import read_words
from dbnasr.lm.prose import prose_sentences
from dbnasr.support.blocks import read_blocks
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import split_fields

log = logging.getLogger(__name__)

TextForm = Literal["transcripts", "plain", "prose"]

MAX_BYTES = 1 << 32
_ODD_SPACE = re.compile(r"(?<!\S)\S++([^\S\0-\x7f])\S+")
_OPENING_LINES = 100  # from which it is judged whether a plain text has ids
_PLAIN = "If the lines have no ids, give --plain."


def text_files(path: Path, form: TextForm) -> list[Path]:
    """A file; a data directory's transcripts; or, unless they are to be transcripts, a folder's .txt files."""
    if not path.is_dir():
        return [path]
    if form == "transcripts" or (path / "text").is_file():
        return [path / "text"]
    files = sorted(file for file in path.rglob("*") if file.name.lower().endswith((".txt", ".txt.gz")))
    if not files:
        raise UserError("holds no .txt file", "Give a text file, a folder of them, or a data directory.", path)
    return files


def read_sentences(path: Path, form: TextForm) -> Iterator[Sequence[str]]:
    """The words of each sentence. A data directory holds transcripts, whatever the form."""
    is_data = _is_data_directory(path)
    for file in text_files(path, form):
        if is_data:
            yield from read_words(file).values()
        elif form == "transcripts":
            is_text_of_data = file.name == "text" and _is_data_directory(file.parent)
            yield from _transcripts(file, has_ids=path.is_dir() or is_text_of_data)
        elif form == "plain":
            yield from _plain(file)
        else:
            for block in read_blocks(file, MAX_BYTES):
                yield from prose_sentences(block)


def _is_data_directory(path: Path) -> bool:
    return any((path / name).is_file() for name in ("wav.scp", "utt2spk"))


def _transcripts(path: Path, has_ids: bool) -> Iterator[Sequence[str]]:
    """Unless its place shows that it `has_ids`, a file whose lines mostly begin with words is refused."""
    try:
        utterances = read_words(path)
    except UserError as error:
        if error.line and " id" in error.problem:
            error.remedy += f" {_PLAIN}"
        raise
    words = {word for sentence in utterances.values() for word in sentence}
    word_ids = [name for name in utterances if name in words or not is_id(name)]
    if word_ids and isinstance(utterances, Transcripts):
        line = utterances.lines[word_ids[0]]
        if not has_ids and 2 * len(word_ids) > len(utterances):
            problem = f"{len(word_ids)} line(s) begin with what looks like a word, and not an id: {some(word_ids, 5)}"
            remedy = f"{_PLAIN} If those are ids, call the file `text`, and give its folder."
            raise UserError(problem, remedy, path, line)
        message = "%s:%d: %d line(s) begin with what looks like a word, and it is dropped as an id: %s. %s"
        log.warning(message, path, line, len(word_ids), some(word_ids, 5), _PLAIN)
    return iter(utterances.values())


def _plain(path: Path) -> Iterator[Sequence[str]]:
    warned_of_space = False
    for index, block in enumerate(read_blocks(path, MAX_BYTES)):
        lines = block.split("\n")
        if index == 0:
            _warn_of_ids(lines[:_OPENING_LINES], path)
        if not warned_of_space and not block.isascii():
            space = _ODD_SPACE.search(block)
            if space:
                message = "%s: only ASCII white space divides words, and not the space U+%04X in '%s'"
                log.warning(message, path, ord(space[1]), space[0])
                warned_of_space = True
        yield from filter(None, map(split_fields, lines))


def _warn_of_ids(lines: list[str], path: Path) -> None:
    first_words = [words[0] for words in map(split_fields, lines) if words]
    are_distinct = len(set(first_words)) == len(first_words)
    if len(first_words) > 1 and are_distinct and all(map(is_id, first_words)):
        message = "%s: its lines seem to begin with ids, such as '%s', which --plain takes for words"
        log.warning(message, path, first_words[0])
