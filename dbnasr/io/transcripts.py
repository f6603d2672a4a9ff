"""Utterances' words in whichever form a user has them: Kaldi's `text`, trn, MLF or CTM."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from dbnasr.io.ctm import TimedWord, read_ctm, write_ctm
from dbnasr.io.kaldi_text import read_transcripts, write_transcripts
from dbnasr.io.mlf import read_mlf, write_mlf
from dbnasr.io.transcript_form import Form, form_of
from dbnasr.io.trn import read_trn, write_trn
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_bytes


def read_words(path: Path | str) -> Mapping[str, Sequence[str]]:
    """Each utterance's words, from a file of any of the four forms."""
    with opened(Path(path)) as (file, form):
        return words_of(file, form)


@contextmanager
def opened(path: Path) -> Iterator[tuple[Path, Form]]:
    """A file with this content, and its form. A pipe can be read only once, so it is copied."""
    if path.is_file():
        yield path, form_of(path)
        return
    content = read_bytes(path)
    with tempfile.TemporaryDirectory(prefix="dbnasr-") as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(content)
        try:
            yield copy, form_of(copy)
        except UserError as error:
            if error.path == copy:
                error.path = path
            raise


def words_of(path: Path, form: Form) -> Mapping[str, Sequence[str]]:
    """Each utterance's words, from a file whose form is known."""
    if form == "trn":
        return cast(Mapping[str, Sequence[str]], read_trn(path, notation=False))
    if form == "text":
        return read_transcripts(path)
    return _spellings(timed_words_of(path, form))


def timed_words_of(path: Path, form: Form) -> dict[str, list[TimedWord]]:
    """As `words_of`, with times. They are zero in a form that has none."""
    if form == "stm":
        raise UserError("is an STM file, which serves only as references", "Give Kaldi text, trn, MLF or CTM.", path)
    if form == "nbest":
        raise UserError("holds N-best lists, which only rover reads", "Give the hypotheses beside it.", path)
    if form in ("text", "trn"):
        return {name: [TimedWord(word, 0.0, 0.0) for word in words] for name, words in words_of(path, form).items()}
    return read_mlf(path) if form == "mlf" else read_ctm(path)


def write_words(path: Path | str, utterances: Mapping[str, Sequence[TimedWord]]) -> None:
    """Write the form that the name ends in: .ctm, .mlf or .trn, and otherwise `text`."""
    suffix = Path(path).suffix.lower()
    if suffix == ".ctm":
        write_ctm(path, utterances)
    elif suffix == ".mlf":
        write_mlf(path, utterances)
    elif suffix == ".trn":
        write_trn(path, _spellings(utterances))
    else:
        write_transcripts(path, _spellings(utterances))


def _spellings(utterances: Mapping[str, Sequence[TimedWord]]) -> dict[str, list[str]]:
    return {name: [word.word for word in words] for name, words in utterances.items()}
