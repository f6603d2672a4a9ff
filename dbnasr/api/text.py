"""Language models from transcripts."""

from collections.abc import Sequence

from dbnasr.api import arguments
from dbnasr.api.arguments import File, GivenWords, Names, Pronunciations
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.lm import estimation
from dbnasr.support import bounds
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, forcing


def train_lm(
    transcripts: Sequence[GivenWords | None],
    path: File,
    *,
    vocabulary: Names = (),
    lexicon: Pronunciations | None = None,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    order: int = bounds.DEFAULT_ORDER,
    prune: float = 0.0,
    force: bool = False,
) -> None:
    """Write an n-gram in ARPA form, as `dbnasr train-lm` does.

    The words of `lexicon` get some probability, heard or not. So do those of `vocabulary`, and all others become <unk>.
    """
    output = arguments.path(path, "path")
    order = arguments.whole(order, "order", bounds.ORDER)
    prune = arguments.optional_number(prune, "prune", bounds.PRUNE) or 0.0
    closed_vocabulary = arguments.words(arguments.names(vocabulary, "vocabulary"), "vocabulary")
    lexicon_words = {} if lexicon is None else arguments.lexicon(lexicon).pronunciations

    transcribed = [words for words in arguments.per_utterance(transcripts, "transcripts") if words is not None]
    sentences = estimation.respelt_sentences(
        arguments.sentences(transcribed, "transcripts"),
        Normalisation(ignore_case, ignore_punctuation),
        [*lexicon_words, *closed_vocabulary],
    )
    with forcing(force):
        check_outputs([output], kind=Kind.LANGUAGE_MODEL)
        estimation.train_lm(sentences, output, order, prune, lexicon_words, closed_vocabulary or None)
