"""Pronunciation lexicons: each word's pronunciations, with their probabilities and output symbols."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dbnasr.data.words.lexicon_lines import LexiconEntry, format_entry, read_entries
from dbnasr.data.words.normaliser import Normalisation, Speller
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.support.atomic import write_text
from dbnasr.support.bounds import Unknown
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import Kind

log = logging.getLogger(__name__)

# Units that need no entry. The pause stands between words, if it has a model of its own.
SILENCE = "sil"
START_SILENCE = "sil_start"
END_SILENCE = "sil_end"
PAUSE = "sil_pause"
SILENCES = (SILENCE, START_SILENCE, END_SILENCE, PAUSE)
GARBAGE = "<garbage>"  # the unit that stands for any word that the lexicon lacks
# The spellings of a sentence's two ends in SRILM's, Sphinx's and HTK's files.
SENTENCE_STARTS = "<s>", "<S>", "!ENTER", "SENT-START", "!SENT_START"
SENTENCE_ENDS = "</s>", "</S>", "!EXIT", "SENT-END", "!SENT_END"
SHORT_PAUSE = "sp"  # with which HTK's dictionaries end each word

Lexicons = Path | str | Sequence[Path | str] | None  # one file, several, or none

_MAX_LISTED_WORDS = 200
_STRESS = re.compile(r"(?<=\D)[012]$|^[ˈˌ](?=.)")  # CMUdict's digits, and the marks of the IPA


class AddedLexicons(tuple[Path, ...]):
    """Lexicon files whose words are added to a model's own, where others would replace them."""


@dataclass
class Lexicon:
    """A word's variants are its pronunciations, numbered from 0. The last two fields have one item for each."""

    pronunciations: dict[str, list[tuple[str, ...]]]
    outputs: dict[str, str] = field(default_factory=dict)  # what to print for a word, if not itself; "" is nothing
    path: Path | None = None
    probabilities: dict[str, list[float]] = field(default_factory=dict)  # of words that have any; not normalised
    variant_outputs: dict[str, list[str]] = field(default_factory=dict)  # where variants differ; overrides `outputs`

    @classmethod
    def from_entries(cls, entries: Iterable[LexiconEntry], path: Path | None = None) -> "Lexicon":
        """Of a repeated pronunciation the first entry counts. One without a probability has 1, as in HTK."""
        lexicon = cls({}, path=path)
        # What the entries state, by word and variant.
        stated_outputs: dict[str, dict[int, str]] = {}
        stated_probabilities: dict[str, dict[int, float]] = {}
        for word, phones, output, probability in entries:
            variants = lexicon.pronunciations.setdefault(word, [])
            if phones in variants:
                continue
            variant = len(variants)
            variants.append(phones)
            if output != word:
                stated_outputs.setdefault(word, {})[variant] = output
            if probability is not None:
                stated_probabilities.setdefault(word, {})[variant] = probability

        for word, probabilities in stated_probabilities.items():
            variant_count = len(lexicon.pronunciations[word])
            lexicon.probabilities[word] = [probabilities.get(variant, 1.0) for variant in range(variant_count)]
        for word, symbols in stated_outputs.items():
            variant_count = len(lexicon.pronunciations[word])
            lexicon.outputs[word] = symbols[min(symbols)]
            outputs = [symbols.get(variant, word) for variant in range(variant_count)]
            if len(set(outputs)) > 1:
                lexicon.variant_outputs[word] = outputs
        return lexicon

    @property
    def phones(self) -> list[str]:
        """Every phone in use, sorted."""
        in_use: set[str] = set()
        for variants in self.pronunciations.values():
            in_use.update(*variants)
        return sorted(in_use)

    def output(self, word: str, variant: int) -> str:
        """What to print for this pronunciation of the word; "" is nothing."""
        if word in self.variant_outputs:
            return self.variant_outputs[word][variant]
        return self.outputs.get(word, word)

    def prints(self, word: str) -> bool:
        """Whether any of a word's pronunciations prints something."""
        if word in self.variant_outputs:
            return any(self.variant_outputs[word])
        return bool(self.outputs.get(word, word))

    def entries(self) -> Iterator[LexiconEntry]:
        """Every pronunciation, with all that is known of it."""
        for word, variants in self.pronunciations.items():
            probabilities = self.probabilities.get(word)
            for variant, phones in enumerate(variants):
                probability = probabilities[variant] if probabilities else None
                yield LexiconEntry(word, phones, self.output(word, variant), probability)

    def keeping(self, usable: Callable[[str, tuple[str, ...]], bool]) -> "Lexicon":
        """Only the pronunciations for which `usable(word, phones)` holds. A word that has none left is gone."""
        entries = (entry for entry in self.entries() if usable(entry.word, entry.phones))
        return Lexicon.from_entries(entries, self.path)

    def plus(self, other: "Lexicon") -> "Lexicon":
        """The pronunciations of both. Its path is the other's."""
        return Lexicon.from_entries([*self.entries(), *other.entries()], other.path)

    def in_phones(self, counts: Mapping[str, int]) -> "Lexicon":
        """With stress marks and letter case as a model's phones have them. `counts` says how common each phone is.

        A stress that the model lacks is dropped. Where the model has only others, the commonest stands in.
        """
        renamed = _nearest_phones(self.phones, counts)
        if not renamed:
            return self
        listed = some((f"{old} as {new}" for old, new in renamed.items()), 5)
        log.info("%s: phones are read as the model has them: %s", self.path or "The lexicon", listed)
        entries = []
        for entry in self.entries():
            phones = tuple(renamed.get(phone, phone) for phone in entry.phones)
            entries.append(entry._replace(phones=phones))
        return Lexicon.from_entries(entries, self.path)

    def without_final(self, phone: str) -> "Lexicon":
        """Without a phone that only ever ends pronunciations, as HTK's `sp` does. One that is all of a word stays."""
        with_phone = []
        for variants in self.pronunciations.values():
            with_phone += [phones for phones in variants if phone in phones]
        if not with_phone or any(phone in phones[:-1] for phones in with_phone):
            return self
        entries = []
        for entry in self.entries():
            if len(entry.phones) > 1 and entry.phones[-1] == phone:
                entry = entry._replace(phones=entry.phones[:-1])
            entries.append(entry)
        return Lexicon.from_entries(entries, self.path)


def read_lexicon(path: Path | str) -> Lexicon:
    """Read lines of `WORD [OUTPUT] PROBABILITY PHONE...`, in which the output and the probability are optional."""
    return read_lexicons([path])


def read_lexicons(paths: Lexicons) -> Lexicon:
    """Several lexicons as one, in which a word has the pronunciations of all. Its path is the first one's."""
    files = files_of(paths)
    entries = []
    for file in files:
        entries += read_entries(file)
    return Lexicon.from_entries(entries, files[0] if files else None)


def files_of(lexicons: Lexicons) -> list[Path]:
    if isinstance(lexicons, Path | str):
        return [Path(lexicons)]
    return [Path(file) for file in lexicons or ()]


def write_lexicon(path: Path | str, lexicon: Lexicon) -> None:
    """Write a line for each pronunciation, sorted by word, in a form that HTK reads too."""
    entries = sorted(lexicon.entries(), key=lambda entry: entry.word)
    write_text(path, "".join(format_entry(entry) for entry in entries), Kind.LEXICON)


def check_words(
    known: Collection[str], transcripts: Transcripts, what: str = "the lexicon", flag: bool = False
) -> None:
    """Raise one error that lists the words of the transcripts that `what` lacks, with counts and the likely cause.

    `flag` says that the command has `--unknown`, which the remedy then offers.
    """
    known = set(known)
    missing = _count_unknown(known, transcripts.values())
    if not missing:
        return
    first_id = next(name for name, words in transcripts.items() if not known.issuperset(words))
    listed = some((f"{word} ({count})" for word, count in missing.most_common()), _MAX_LISTED_WORDS)
    problem = f"{len(missing)} word(s), used {missing.total()} time(s), are not in {what}: {listed}"
    remedy = _likely_cause(missing, known)
    if flag:
        remedy += " Or go on with --unknown skip or --unknown garbage."
    raise UserError(problem, remedy, transcripts.path, transcripts.lines.get(first_id))


def without_unknown(
    known: Collection[str], spoken: dict[int, tuple[str, ...]], unknown: Unknown
) -> dict[int, tuple[str, ...]]:
    """The transcripts, less those with an unknown word if they are to be skipped. A notice counts the unknown words."""
    known = set(known)
    missing = _count_unknown(known, spoken.values())
    if not missing:
        return spoken
    if unknown == "skip":
        kept = {key: words for key, words in spoken.items() if known.issuperset(words)}
        consequence = f"their {len(spoken) - len(kept)} utterance(s) are left out"
    else:
        kept = dict(spoken)
        consequence = "they count as garbage"
    listed = some(word for word, _ in missing.most_common())
    if not any(kept.values()):
        raise UserError(f"every utterance has an unknown word: {listed}", "Add them, or use --unknown garbage.")
    notice = "%d word(s), used %d time(s), are not in the lexicon, so %s: %s"
    log.info(notice, len(missing), missing.total(), consequence, listed)
    return kept


def _count_unknown(known: set[str], sentences: Iterable[Sequence[str]]) -> Counter[str]:
    return Counter(word for sentence in sentences for word in sentence if word not in known)


def _likely_cause(missing: Collection[str], known: set[str]) -> str:
    """The remedy for unknown words: the flags for spelling that would find them, or else to add them."""
    causes = {
        "letter case": (Normalisation(ignore_case=True), "--ignore-case"),
        "punctuation": (Normalisation(ignore_punctuation=True), "--ignore-punctuation"),
        "both case and punctuation": (Normalisation(True, True), "--ignore-case and --ignore-punctuation"),
    }
    advice = []
    unexplained = list(missing)
    for cause, (normalisation, flags) in causes.items():
        speller = Speller(normalisation, known)
        explained = [word for word in unexplained if known.issuperset(speller.parts(word))]
        unexplained = [word for word in unexplained if not known.issuperset(speller.parts(word))]
        if explained:
            shown = next(filter(speller.parts, explained), explained[0])  # Bare punctuation is a poor example.
            example = f"'{shown}' against '{' '.join(speller.parts(shown))}'"
            advice.append(
                f"{len(explained)} of them differ from a known word in {cause}, as {example}: "
                f"spell them alike, or use {flags}."
            )
    if unexplained:
        advice.append(f"Add {'the others' if advice else 'them'}, or correct the transcripts.")
    return " ".join(advice)


def _nearest_phones(phones: Collection[str], counts: Mapping[str, int]) -> dict[str, str]:
    """For each phone that `counts` lacks, one of its phones that differs only in stress or letter case, if any does."""
    fold_case: Callable[[str], str] = str.lower if _have_opposite_cases(phones, counts) else str
    rarest_first = sorted(counts, key=counts.__getitem__)  # Under each key, the commonest phone is stored last.
    by_spelling = {fold_case(phone): phone for phone in rarest_first}
    by_unstressed = {fold_case(_unstressed(phone)): phone for phone in rarest_first}
    nearest = {}
    for phone in phones:
        unstressed = fold_case(_unstressed(phone))
        if phone not in counts and unstressed in by_unstressed:
            with_same_stress = by_spelling.get(fold_case(phone))
            without_stress = by_spelling.get(unstressed)
            nearest[phone] = with_same_stress or without_stress or by_unstressed[unstressed]
    return nearest


def _have_opposite_cases(first: Collection[str], second: Collection[str]) -> bool:
    """Whether one phone set is all capitals and the other has none. Otherwise case may matter, as in SAMPA."""
    not_phones = {*SILENCES, SHORT_PAUSE, GARBAGE}
    first_text = "".join(set(first) - not_phones)
    second_text = "".join(set(second) - not_phones)
    return (first_text.isupper() and second_text.islower()) or (first_text.islower() and second_text.isupper())


def _unstressed(phone: str) -> str:
    return _STRESS.sub("", phone)
