"""Pronunciation lexicons: each word's pronunciations, with their probabilities and output symbols."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dbnasr.corpus.lexicon_lines import Entry, format_entry, read_entries
from dbnasr.corpus.transcripts import Transcripts
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError, some

SILENCE, START_SILENCE, END_SILENCE = SILENCES = "sil", "sil_start", "sil_end"  # units that need no entry

_MOST_LISTED = 200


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

    def entries(self) -> Iterator[Entry]:
        """Every pronunciation, with all that is known of it."""
        for word, variants in self.pronunciations.items():
            weights = self.probabilities.get(word)
            for variant, phones in enumerate(variants):
                yield Entry(word, phones, self.output(word, variant), weights[variant] if weights else None)

    def keeping(self, usable: Callable[[str, tuple[str, ...]], bool]) -> "Lexicon":
        """Only the pronunciations for which `usable(word, phones)` holds. A word that has none left is gone."""
        return Lexicon.from_entries((entry for entry in self.entries() if usable(entry.word, entry.phones)), self.path)


def read_lexicon(path: Path | str) -> Lexicon:
    """Read lines of `WORD [OUTPUT] PROBABILITY PHONE...`, in which the output and the probability are optional."""
    return read_lexicons([path])


def read_lexicons(paths: Iterable[Path | str]) -> Lexicon:
    """Several lexicons as one, in which a word has the pronunciations of all. Its path is the first one's."""
    files = [Path(path) for path in paths]
    return Lexicon.from_entries((entry for file in files for entry in read_entries(file)), files[0] if files else None)


def write_lexicon(path: Path | str, lexicon: Lexicon) -> None:
    """Write a line for each pronunciation, sorted by word, in a form that HTK reads too."""
    write_text(path, "".join(map(format_entry, sorted(lexicon.entries(), key=lambda entry: entry.word))))


def check_words(known: Collection[str], transcripts: Transcripts, what: str = "the lexicon") -> None:
    """Raise one error that lists the words of the transcripts that `what` lacks, with counts and the likely cause."""
    known = set(known)
    missing = Counter(word for words in transcripts.values() for word in words if word not in known)
    if not missing:
        return
    first = next(name for name, words in transcripts.items() if not known.issuperset(words))
    listed = some((f"{word} ({count})" for word, count in missing.most_common()), _MOST_LISTED)
    problem = f"{len(missing)} word(s), used {missing.total()} time(s), are not in {what}: {listed}"
    raise UserError(problem, _likely_cause(missing, known), transcripts.path, transcripts.lines.get(first))


def _likely_cause(missing: Collection[str], known: set[str]) -> str:
    folded = {word.casefold(): word for word in sorted(known)}
    causes: dict[str, list[str]] = {"letter case": [], "punctuation": []}
    for word in missing:
        bare = re.sub(r"^\W+|\W+$", "", word[:100]).casefold()
        if match := folded.get(word.casefold()):
            causes["letter case"].append(f"'{word}' against '{match}'")
        elif match := folded.get(bare):
            causes["punctuation"].append(f"'{word}' against '{match}'")
    advice = [
        f"{len(pairs)} of them differ from a known word in {cause}, as {pairs[0]}: spell them alike."
        for cause, pairs in causes.items()
        if pairs
    ]
    if sum(map(len, causes.values())) < len(missing):
        advice.append(f"Add {'the others' if advice else 'them'}, or correct the transcripts.")
    return " ".join(advice)
