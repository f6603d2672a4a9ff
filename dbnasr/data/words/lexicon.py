"""Pronunciation lexicons: each word's pronunciations, with their probabilities and output symbols."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dbnasr.data.words.lexicon_lines import Entry, format_entry, read_entries
from dbnasr.data.words.normaliser import Normalisation, Speller
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.support.atomic import write_text
from dbnasr.support.bounds import Unknown
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import Kind

log = logging.getLogger(__name__)

# Units that need no entry. The pause stands between words, if it has a model of its own.
SILENCE, START_SILENCE, END_SILENCE, PAUSE = SILENCES = "sil", "sil_start", "sil_end", "sil_pause"
GARBAGE = "<garbage>"  # the unit that stands for any word that the lexicon lacks
# The spellings of a sentence's two ends in SRILM's, Sphinx's and HTK's files.
SENTENCE_STARTS = "<s>", "<S>", "!ENTER", "SENT-START", "!SENT_START"
SENTENCE_ENDS = "</s>", "</S>", "!EXIT", "SENT-END", "!SENT_END"
SHORT_PAUSE = "sp"  # with which HTK's dictionaries end each word

Lexicons = Path | str | Sequence[Path | str] | None  # one file, several, or none

_MOST_LISTED = 200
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
    def from_entries(cls, entries: Iterable[Entry], path: Path | None = None) -> "Lexicon":
        """Of a repeated pronunciation the first entry counts. One without a probability has 1, as in HTK."""
        lexicon = cls({}, path=path)
        printed: dict[str, dict[int, str]] = {}
        weights: dict[str, dict[int, float]] = {}
        for word, phones, output, probability in entries:
            variants = lexicon.pronunciations.setdefault(word, [])
            if phones in variants:
                continue
            if output != word:
                printed.setdefault(word, {})[len(variants)] = output
            if probability is not None:
                weights.setdefault(word, {})[len(variants)] = probability
            variants.append(phones)
        for word, given in weights.items():
            lexicon.probabilities[word] = [given.get(index, 1.0) for index in range(len(lexicon.pronunciations[word]))]
        for word, symbols in printed.items():
            lexicon.outputs[word] = next(iter(symbols.values()))
            outputs = [symbols.get(index, word) for index in range(len(lexicon.pronunciations[word]))]
            if len(set(outputs)) > 1:
                lexicon.variant_outputs[word] = outputs
        return lexicon

    @property
    def phones(self) -> list[str]:
        """Every phone in use, sorted."""
        return sorted({phone for variants in self.pronunciations.values() for phones in variants for phone in phones})

    def output(self, word: str, variant: int) -> str:
        """What to print for this pronunciation of the word; "" is nothing."""
        return self.variant_outputs[word][variant] if word in self.variant_outputs else self.outputs.get(word, word)

    def prints(self, word: str) -> bool:
        """Whether any of a word's pronunciations prints something."""
        return any(self.variant_outputs.get(word, [self.outputs.get(word, word)]))

    def entries(self) -> Iterator[Entry]:
        """Every pronunciation, with all that is known of it."""
        for word, variants in self.pronunciations.items():
            weights = self.probabilities.get(word)
            for variant, phones in enumerate(variants):
                yield Entry(word, phones, self.output(word, variant), weights[variant] if weights else None)

    def keeping(self, usable: Callable[[str, tuple[str, ...]], bool]) -> "Lexicon":
        """Only the pronunciations for which `usable(word, phones)` holds. A word that has none left is gone."""
        return Lexicon.from_entries((entry for entry in self.entries() if usable(entry.word, entry.phones)), self.path)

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
        """Without a phone that only ever ends words that have others."""
        spelt = [phones for variants in self.pronunciations.values() for phones in variants if phone in phones]
        if not spelt or any(phone in phones[:-1] for phones in spelt):
            return self
        entries = (
            entry._replace(phones=entry.phones[:-1]) if entry.phones[1:][-1:] == (phone,) else entry
            for entry in self.entries()
        )
        return Lexicon.from_entries(entries, self.path)


def read_lexicon(path: Path | str) -> Lexicon:
    """Read lines of `WORD [OUTPUT] PROBABILITY PHONE...`, in which the output and the probability are optional."""
    return read_lexicons([path])


def read_lexicons(paths: Lexicons) -> Lexicon:
    """Several lexicons as one, in which a word has the pronunciations of all. Its path is the first one's."""
    files = files_of(paths)
    return Lexicon.from_entries((entry for file in files for entry in read_entries(file)), files[0] if files else None)


def files_of(lexicons: Lexicons) -> list[Path]:
    return [Path(lexicons)] if isinstance(lexicons, Path | str) else list(map(Path, lexicons or ()))


def write_lexicon(path: Path | str, lexicon: Lexicon) -> None:
    """Write a line for each pronunciation, sorted by word, in a form that HTK reads too."""
    write_text(path, "".join(map(format_entry, sorted(lexicon.entries(), key=lambda entry: entry.word))), Kind.LEXICON)


def check_words(
    known: Collection[str], transcripts: Transcripts, what: str = "the lexicon", flag: bool = False
) -> None:
    """Raise one error that lists the words of the transcripts that `what` lacks, with counts and the likely cause."""
    known = set(known)
    missing = Counter(word for words in transcripts.values() for word in words if word not in known)
    if not missing:
        return
    first = next(name for name, words in transcripts.items() if not known.issuperset(words))
    listed = some((f"{word} ({count})" for word, count in missing.most_common()), _MOST_LISTED)
    problem = f"{len(missing)} word(s), used {missing.total()} time(s), are not in {what}: {listed}"
    remedy = _likely_cause(missing, known) + flag * " Or go on with --unknown skip or --unknown garbage."
    raise UserError(problem, remedy, transcripts.path, transcripts.lines.get(first))


def without_unknown(
    known: Collection[str], spoken: dict[int, tuple[str, ...]], unknown: Unknown
) -> dict[int, tuple[str, ...]]:
    """The transcripts, less those with an unknown word if they are to be skipped. A notice counts the unknown words."""
    known = set(known)
    if not (missing := Counter(word for words in spoken.values() for word in words if word not in known)):
        return spoken
    kept = {key: words for key, words in spoken.items() if unknown != "skip" or known.issuperset(words)}
    listed = some(word for word, _ in missing.most_common())
    if not any(kept.values()):
        raise UserError(f"every utterance has an unknown word: {listed}", "Add them, or use --unknown garbage.")
    fate = (
        f"their {len(spoken) - len(kept)} utterance(s) are left out" if unknown == "skip" else "they count as garbage"
    )
    log.info(
        "%d word(s), used %d time(s), are not in the lexicon, so %s: %s", len(missing), missing.total(), fate, listed
    )
    return kept


def _likely_cause(missing: Collection[str], known: set[str]) -> str:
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
    # Case tells phones apart in SAMPA, so it is ignored only if one side is all capitals and the other has none.
    sides = ["".join(set(side) - {*SILENCES, SHORT_PAUSE, GARBAGE}) for side in (phones, counts)]
    opposite = any(map(str.isupper, sides)) and any(map(str.islower, sides))
    fold: Callable[[str], str] = str.lower if opposite else str
    by_count = sorted(counts, key=counts.__getitem__)
    exact = {fold(phone): phone for phone in by_count}
    commonest = {fold(_unstressed(phone)): phone for phone in by_count}
    nearest = {}
    for phone in phones:
        bare = fold(_unstressed(phone))
        if phone not in counts and bare in commonest:
            nearest[phone] = exact.get(fold(phone)) or exact.get(bare) or commonest[bare]
    return nearest


def _unstressed(phone: str) -> str:
    return _STRESS.sub("", phone)
