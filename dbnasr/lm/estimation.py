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
from dbnasr.lm.kneser_ney import estimate
from dbnasr.lm.ngram import BOS, EOS, MARKERS, UNKNOWN, Ngram, Section, build_ngram, unmarked
from dbnasr.lm.sentences import Form, read_sentences, text_files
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
    form: Form,
    case: str | None,
    order: int,
    prune: float,
    lexicon: tuple[Path, ...],
    vocabulary: Path | None,
    held_out: Path | None,
    normalisation: Normalisation,
) -> Perplexity | None:
    """What `dbnasr train-lm` does."""
    files = [file for path in (text, held_out) if path for file in text_files(path, form)]
    check_outputs([output], [text, *files, *lexicon, vocabulary], Kind.LANGUAGE_MODEL)
    spoken = read_lexicons(lexicon).pronunciations if lexicon else {}
    closed = read_word_list(vocabulary) if vocabulary else None
    if form == "prose":
        normalisation = Normalisation(ignore_case=True, ignore_punctuation=True)
    if case:
        normalisation = replace(normalisation, ignore_case=False)

    def sentences(path: Path) -> Iterator[Sequence[str]]:
        return respelt_sentences(read_sentences(path, form), normalisation, [*spoken, *(closed or ())], case)

    unseen = list(sentences(held_out)) if held_out else None
    source = files[0] if form == "transcripts" else text
    words, sections = train_lm(sentences(text), output, order, prune, spoken, closed, source)
    return None if unseen is None else perplexity(build_ngram(words, sections), unseen, held_out)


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
    words = [MARKERS.get(word, word if closed is None or word in known else UNKNOWN) for word in spellings]
    if set(words) <= {BOS, EOS}:
        remedy = "Write each line as: id words... Give --plain if the lines have no ids."
        raise UserError("there are no words to estimate a language model from", remedy, source)
    if set(words) <= {BOS, EOS, UNKNOWN}:
        problem = f"none of the text's words ({some(spellings[2:], 5)}) is in the vocabulary ({some(closed or (), 5)})"
        raise UserError(problem, "Spell them alike, or use --ignore-case.", source)
    if lexicon and closed is None and (strange := sorted(set(words) - known - {BOS, EOS, UNKNOWN})):
        message = "%s: %d word(s) are not in the lexicon, so a decoder cannot use them: %s"
        log.warning(message, source or "The transcripts", len(strange), some(strange))

    vocabulary = [BOS, *sorted({*words, *known} - {BOS})]
    numbers = {word: number for number, word in enumerate(vocabulary)}
    tokens = np.array([numbers[word] for word in words], np.int32)[tokens]
    sections = estimate(tokens, len(vocabulary), order, prune)
    write_arpa(output, vocabulary, sections)
    said = np.count_nonzero(tokens == 0)
    sizes = ", ".join(f"{len(section.words):,} {length}-grams" for length, section in enumerate(sections, 1))
    unknown = f", of which {np.count_nonzero(tokens == numbers[UNKNOWN]):,} are {UNKNOWN}" if UNKNOWN in numbers else ""
    log.info("%s from %s sentences of %s words%s", sizes, f"{said:,}", f"{len(tokens) - 2 * said:,}", unknown)
    return vocabulary, sections


def perplexity(model: Ngram, sentences: Iterable[Sequence[str]], source: Path | None = None) -> Perplexity:
    given = [unmarked(sentence) for sentence in sentences]
    ending = [True] * (model.end >= 0)
    known = [[word in model.numbers and word not in MARKERS for word in sentence] for sentence in given]
    words, found = sum(map(len, known)), sum(map(sum, known))
    if not found:
        remedy = "Give sentences that are spelt like those it was estimated from."
        raise UserError("the held-out text has none of the language model's words", remedy, source)
    scores = model.word_scores(given)[[flag for flags in known for flag in flags + ending]]
    return Perplexity(perplexity=math.exp(-scores.mean()), sentences=len(given), words=words, unknown=words - found)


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
    numbers, tokens = defaultdict(count(2).__next__, {BOS: 0, EOS: 1}), array("i")
    for sentence in sentences:
        tokens.extend([0, *map(numbers.__getitem__, unmarked(sentence)), 1])
        if len(tokens) > MAX_WORDS:
            raise UserError(f"is past the limit of {MAX_WORDS:,} words", "Give a part of it.", source)
    return list(numbers), np.frombuffer(tokens, np.int32)
