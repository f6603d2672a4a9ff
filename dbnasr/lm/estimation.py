"""From sentences to an ARPA file, and a language model's perplexity on other sentences."""

import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.data.words.lexicon_lines import read_word_list
from dbnasr.data.words.normaliser import Normalisation, Speller, lower_case, upper_case, words_of
from dbnasr.lm.arpa import write_arpa
from dbnasr.lm.kneser_ney import SENTENCE_START, estimate
from dbnasr.lm.ngram import ABSENT, BOS, EOS, MARKERS, UNKNOWN, Ngram, Section, build_ngram, unmarked
from dbnasr.lm.sentences import TextForm, read_sentences, text_files
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs

log = logging.getLogger(__name__)

MAX_WORDS = 1_000_000_000
_SAMPLE_SENTENCES = 2000  # from which a text's alphabet is judged


@dataclass(frozen=True, kw_only=True)
class Perplexity:
    """How well a language model predicts a text."""

    perplexity: float  # over the words that the model has and the sentences' ends, as in SRILM
    sentences: int
    words: int
    unknown: int  # how many of the words the model lacks

    def __str__(self) -> str:
        unknown = f"{self.unknown:,} ({100 * self.unknown / max(self.words, 1):.2f}%) unknown words are left out"
        return f"Perplexity {self.perplexity:.2f} on {self.sentences:,} sentences of {self.words:,} words; {unknown}"


def train_on_files(
    text: Path,
    output: Path,
    form: TextForm,
    case: str | None,
    order: int,
    prune: float,
    lexicon: tuple[Path, ...],
    vocabulary: Path | None,
    held_out: Path | None,
    normalisation: Normalisation,
) -> Perplexity | None:
    """What `dbnasr train-lm` does."""
    files = text_files(text, form)
    held_out_files = text_files(held_out, form) if held_out else []
    check_outputs([output], [text, *files, *held_out_files, *lexicon, vocabulary], Kind.LANGUAGE_MODEL)
    lexicon_words = read_lexicons(lexicon).pronunciations if lexicon else {}
    closed = read_word_list(vocabulary) if vocabulary else None
    if form == "prose":
        normalisation = Normalisation(ignore_case=True, ignore_punctuation=True)
    if case:
        normalisation = replace(normalisation, ignore_case=False)

    def sentences(path: Path) -> Iterator[Sequence[str]]:
        return respelt_sentences(read_sentences(path, form), normalisation, [*lexicon_words, *(closed or ())], case)

    held_out_sentences = list(sentences(held_out)) if held_out else None
    source = files[0] if form == "transcripts" else text
    words, sections = train_lm(sentences(text), output, order, prune, lexicon_words, closed, source)
    if held_out_sentences is None:
        return None
    return perplexity(build_ngram(words, sections), held_out_sentences, held_out)


def train_lm(
    sentences: Iterable[Sequence[str]],
    output: Path,
    order: int = 2,
    prune: float = 0.0,
    lexicon: Collection[str] = (),
    closed: Collection[str] | None = None,
    source: Path | None = None,
) -> tuple[list[str], list[Section]]:
    """Write the model, and return its vocabulary and its n-grams.

    The words of `lexicon` get some probability, heard or not. So do those of a `closed` vocabulary, and the text's
    other words then count as <unk>. `source` is for messages.
    """
    spellings, tokens = _numbered(sentences, source)
    known = {MARKERS.get(word, word) for word in [*lexicon, *(closed or ())]}
    words = [_model_word(spelling, None if closed is None else known) for spelling in spellings]
    if set(words) <= {BOS, EOS}:
        remedy = "Write each line as: id words... Give --plain if the lines have no ids."
        raise UserError("there are no words to estimate a language model from", remedy, source)
    if set(words) <= {BOS, EOS, UNKNOWN}:
        problem = f"none of the text's words ({some(spellings[2:], 5)}) is in the vocabulary ({some(closed or (), 5)})"
        raise UserError(problem, "Spell them alike, or use --ignore-case.", source)
    if lexicon and closed is None:
        _warn_of_unpronounced(set(words) - known, source)

    vocabulary = [BOS, *sorted({*words, *known} - {BOS})]
    numbers = {word: number for number, word in enumerate(vocabulary)}
    number_by_spelling = np.array([numbers[word] for word in words], np.int32)
    tokens = number_by_spelling[tokens]
    sections = estimate(tokens, len(vocabulary), order, prune)
    write_arpa(output, vocabulary, sections)
    _log_sizes(sections, tokens, numbers.get(UNKNOWN))
    return vocabulary, sections


def _model_word(spelling: str, closed: Collection[str] | None) -> str:
    """The word that the model counts for a word of the text."""
    if spelling in MARKERS:
        return MARKERS[spelling]
    return spelling if closed is None or spelling in closed else UNKNOWN


def _warn_of_unpronounced(words: set[str], source: Path | None) -> None:
    unpronounced = sorted(words - {BOS, EOS, UNKNOWN})
    if unpronounced:
        message = "%s: %d word(s) are not in the lexicon, so a decoder cannot use them: %s"
        log.warning(message, source or "The transcripts", len(unpronounced), some(unpronounced))


def _log_sizes(sections: Sequence[Section], tokens: np.ndarray, unknown: int | None) -> None:
    sentence_count = np.count_nonzero(tokens == SENTENCE_START)
    word_count = len(tokens) - 2 * sentence_count
    sizes = ", ".join(f"{len(section.words):,} {length}-grams" for length, section in enumerate(sections, 1))
    summary = f"{sizes} from {sentence_count:,} sentences of {word_count:,} words"
    if unknown is not None:
        summary += f", of which {np.count_nonzero(tokens == unknown):,} are {UNKNOWN}"
    log.info("%s", summary)


def perplexity(model: Ngram, sentences: Iterable[Sequence[str]], source: Path | None = None) -> Perplexity:
    """The model's perplexity on these sentences. `source` is for messages."""
    bare_sentences = [unmarked(sentence) for sentence in sentences]
    is_counted: list[bool] = []  # for each of `word_scores`
    word_count = 0
    known_count = 0
    for sentence in bare_sentences:
        is_known = [word in model.numbers and word not in MARKERS for word in sentence]
        word_count += len(sentence)
        known_count += is_known.count(True)
        is_counted += is_known
        if model.end != ABSENT:
            is_counted.append(True)
    if not known_count:
        remedy = "Give sentences that are spelt like those it was estimated from."
        raise UserError("the held-out text has none of the language model's words", remedy, source)
    scores = model.word_scores(bare_sentences)[is_counted]
    return Perplexity(
        perplexity=math.exp(-scores.mean()),
        sentences=len(bare_sentences),
        words=word_count,
        unknown=word_count - known_count,
    )


def respelt_sentences(
    sentences: Iterable[Sequence[str]],
    normalisation: Normalisation,
    vocabulary: Collection[str],
    case: str | None = None,
) -> Iterator[Sequence[str]]:
    """Sentences as the vocabulary spells them, once they are put in any `case`, which is `upper` or `lower`."""
    sentences = iter(sentences)
    if not (normalisation or vocabulary or case):
        yield from sentences
        return
    opening = list(islice(sentences, _SAMPLE_SENTENCES))
    speller = Speller(normalisation, vocabulary, text=words_of(opening))
    change_case = upper_case if case == "upper" else lower_case
    for sentence in chain(opening, sentences):
        words: Sequence[str] = unmarked(sentence)
        if case and words:
            words = change_case(" ".join(words), speller.turkish).split(" ")
        yield speller.words(words)


def _numbered(sentences: Iterable[Sequence[str]], source: Path | None) -> tuple[list[str], np.ndarray]:
    """The spellings, and the text as their numbers, with one <s> and one </s> for each sentence."""
    numbers: dict[str, int] = defaultdict(count().__next__)  # A new spelling gets the next number.
    start = numbers[BOS]
    end = numbers[EOS]
    tokens = array("i")
    for sentence in sentences:
        tokens.append(start)
        tokens.extend(map(numbers.__getitem__, unmarked(sentence)))
        tokens.append(end)
        if len(tokens) > MAX_WORDS:
            raise UserError(f"is past the limit of {MAX_WORDS:,} words", "Give a part of it.", source)
    return list(numbers), np.frombuffer(tokens, np.int32)
