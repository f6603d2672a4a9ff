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

Form = Literal["transcripts", "plain", "prose"]

MAX_BYTES = 1 << 32
_ODD_SPACE = re.compile(r"(?<!\S)\S++([^\S\0-\x7f])\S+")
_PLAIN = "If the lines have no ids, give --plain."


def text_files(path: Path, form: Form) -> list[Path]:
    """A file; a data directory's transcripts; or, unless they are to be transcripts, a folder's .txt files."""
    if not path.is_dir():
        return [path]
    if form == "transcripts" or (path / "text").is_file():
        return [path / "text"]
    if not (files := sorted(file for file in path.rglob("*") if file.name.lower().endswith((".txt", ".txt.gz")))):
        raise UserError("holds no .txt file", "Give a text file, a folder of them, or a data directory.", path)
    return files


def read_sentences(path: Path, form: Form) -> Iterator[Sequence[str]]:
    """A data directory holds transcripts, whatever the form."""
    is_data = _is_data_directory(path)
    for file in text_files(path, form):
        if is_data:
            yield from read_words(file).values()
        elif form == "transcripts":
            yield from _transcripts(
                file, has_ids=path.is_dir() or (file.name == "text" and _is_data_directory(file.parent))
            )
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
    wordy = [name for name in utterances if name in words or not is_id(name)]
    if wordy and isinstance(utterances, Transcripts):
        if not has_ids and 2 * len(wordy) > len(utterances):
            problem = f"{len(wordy)} line(s) begin with what looks like a word, and not an id: {some(wordy, 5)}"
            remedy = f"{_PLAIN} If those are ids, call the file `text`, and give its folder."
            raise UserError(problem, remedy, path, utterances.lines[wordy[0]])
        message = "%s:%d: %d line(s) begin with what looks like a word, and it is dropped as an id: %s. %s"
        log.warning(message, path, utterances.lines[wordy[0]], len(wordy), some(wordy, 5), _PLAIN)
    return iter(utterances.values())


def _plain(path: Path) -> Iterator[Sequence[str]]:
    warned = False
    for index, block in enumerate(read_blocks(path, MAX_BYTES)):
        if index == 0:
            opening = [words for words in map(split_fields, block.split("\n", 100)[:100]) if words]
            if len({words[0] for words in opening if is_id(words[0])}) == len(opening) > 1:
                message = "%s: its lines seem to begin with ids, such as '%s', which --plain takes for words"
                log.warning(message, path, opening[0][0])
        if not warned and not block.isascii() and (space := _ODD_SPACE.search(block)):
            message = "%s: only ASCII white space divides words, and not the space U+%04X in '%s'"
            log.warning(message, path, ord(space[1]), space[0])
            warned = True
        yield from filter(None, map(split_fields, block.split("\n")))
