"""Language models from transcripts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Words
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.lm import estimation
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, forcing


def train_lm(
    transcripts: Sequence[Words | None],
    path: File,
    *,
    vocabulary: Names = (),
    lexicon: File | Mapping[str, str | Sequence[Words]] | None = None,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    order: int = 2,
    prune: float = 0.0,
    force: bool = False,
) -> None:
    """Write an n-gram in ARPA form, as `dbnasr train-lm` does.

    The words of `lexicon` get some probability, heard or not. So do those of `vocabulary`, and all others become <unk>.
    """
    given = [words for words in arguments.each(transcripts, "transcripts") if words is not None]
    closed = arguments.words(arguments.names(vocabulary), "vocabulary") or None
    known = {} if lexicon is None else arguments.lexicon(lexicon).pronunciations
    order = arguments.whole(order, "order", 1, estimation.MAX_ORDER)
    prune = arguments.number(prune, "prune", 0, 1) or 0.0
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    written = arguments.sentences(given, "transcripts")
    sentences = estimation.respelt_sentences(written, normalisation, [*known, *(closed or ())])
    with forcing(force):
        check_outputs([Path(path)], kind=Kind.LANGUAGE_MODEL)
        estimation.train_lm(sentences, Path(path), order, prune, known, closed)
