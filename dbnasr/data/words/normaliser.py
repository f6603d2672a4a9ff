"""The one normaliser of letter case, punctuation and clitics, for training, alignment, scoring and language models.

A `Speller` rewrites words as a vocabulary spells them. A word that the vocabulary lacks takes its plain form: in lower
case, and divided at punctuation, as far as the `Normalisation` asks for either.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import regex

from dbnasr.io.kaldi_text import Transcripts
from dbnasr.support.text import composed

JOINER = "_"  # between the parts of a lexicon's word that has spaces
CONTINUED = ""  # what is shown for each further part of a written word

_MAX_JOINED = 6  # written words that may make one word of a lexicon
_MAX_CLITICS = 4  # in one word
_TURKISH_SHARE = 0.01  # If more of a vocabulary's words have ı or İ, its capital I is that of ı.

# What keyboards and word processors make of an apostrophe, an okina or a geresh.
_APOSTROPHES = "'\u2019\u2018\u02bc\u02bb\u05f3`\u00b4\u2032"
_LOOKALIKES = str.maketrans(dict.fromkeys(_APOSTROPHES, "'") | {"\u2010": "-", "\u2011": "-", "\u05f4": '"'})
_INVISIBLE = regex.compile(r"[\p{Default_Ignorable_Code_Point}\u0640]")
_INNER_APOSTROPHE = regex.compile(r"(?<=[\p{L}\p{M}])[\u2019\u2018`\u00b4\u2032](?=\p{L})")
_PLAIN_WORD = regex.compile(
    r"""(?:
        [^\p{P}\s]++
      | (?<=[\p{L}\p{M}]) ['\u00b7] (?=\p{L})                 # don't; Catalan's l·l
      | (?<=\p{Hebrew}) (?: \u05f3 | ["\u05f4] (?=\p{Hebrew}) )  # geresh and gershayim
      | (?<=\d) [.,:\u066b\u066c] (?=\d)                       # 3.5
    )+""",
    regex.VERBOSE,
)


def _edge_punctuation(kept_marks: str) -> regex.Pattern[str]:
    """Matches what is no letter, mark or digit at either end of a word, but for the `kept_marks`."""
    edge = rf"[^\p{{L}}\p{{M}}\p{{N}}{kept_marks}]"
    return regex.compile(rf"^{edge}+|(?<!{edge}){edge}+$")


# Ways to trim a word, the gentlest first. An entry may have marks at its ends, as <unk>, Mr. and 'em do.
_EDGES = [_edge_punctuation(kept_marks) for kept_marks in (r"'<>\[\]\-", "'.", "'", "")]


@dataclass(frozen=True)
class Normalisation:
    """What `--ignore-case` and `--ignore-punctuation` ask for."""

    ignore_case: bool = False
    ignore_punctuation: bool = False

    def __bool__(self) -> bool:
        return self.ignore_case or self.ignore_punctuation


VERBATIM = Normalisation()


def unpunctuated(word: str) -> list[str]:
    """Punctuation divides words as a space does, except within `don't` or `3.5`. Combining marks are letters."""
    if word.isalnum():
        return [word]
    if not word.isascii():
        visible = _INVISIBLE.sub("", word.replace("\u200b", " "))  # A zero-width space divides Thai's words.
        word = composed(_INNER_APOSTROPHE.sub("'", visible))
    return _PLAIN_WORD.findall(word)


def lower_case(word: str, turkish: bool = False) -> str:
    """The capital İ becomes i. In Turkish, the capital I becomes ı."""
    word = word.replace("İ", "i")
    if turkish:
        word = word.replace("I", "ı")
    return composed(word.lower())


def upper_case(word: str, turkish: bool = False) -> str:
    """In Turkish, i becomes İ."""
    if turkish:
        word = word.replace("i", "İ")
    return composed(word.upper())


def _case_folded(word: str, turkish: bool) -> str:
    folded = lower_case(word, turkish).casefold()
    return composed(folded.replace("i\u0307", "i"))  # Python's own lower case of İ keeps the dot as a combining mark.


def are_clitic_and_host(first: str, second: str) -> bool:
    """Whether an apostrophe ends the first word or starts the second, as in `l' eau` and `John 's`."""
    return first.endswith(tuple(_APOSTROPHES)) or second.startswith(tuple(_APOSTROPHES))


def is_turkish(words: Collection[str]) -> bool:
    """Whether these words are in an alphabet that has both a dotted and a dotless i."""
    turkish_words = [word for word in words if "ı" in word or "İ" in word]
    return len(turkish_words) > _TURKISH_SHARE * len(words)


class Speller:
    """Rewrites words as `vocabulary` spells them.

    Kinds of apostrophe and invisible characters never keep a word from its entry. `can_spell` accepts further words,
    as a model of letters does. `text` holds the words to be rewritten, and shows whether their capital I is Turkish.
    """

    def __init__(
        self,
        normalisation: Normalisation,
        vocabulary: Collection[str] = (),
        can_spell: Callable[[str], bool] | None = None,
        text: Collection[str] = (),
    ) -> None:
        self.normalisation = normalisation
        self._vocabulary = frozenset(vocabulary)
        self._can_spell = can_spell
        self.turkish = is_turkish(self._vocabulary) or is_turkish(text)
        self._parts: dict[str, tuple[str, ...]] = {}

    def words(self, sentence: Sequence[str]) -> tuple[str, ...]:
        """A sentence in the vocabulary's spelling."""
        if self._has_joined_words:
            return tuple(word for word, _ in self.pairs(sentence))
        return tuple(chain.from_iterable(map(self.parts, sentence)))

    def pairs(self, sentence: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Each word in the vocabulary's spelling, and as it was written. Further parts show as CONTINUED."""
        position = 0
        while position < len(sentence):
            written, length = self._joined(sentence[position : position + _MAX_JOINED])
            for index, part in enumerate(self.parts(written)):
                yield part, CONTINUED if index else written
            position += length

    def parts(self, word: str) -> tuple[str, ...]:
        """The words that one written word stands for. Bare punctuation may stand for none."""
        if word not in self._parts:
            self._parts[word] = tuple(self._divided(word))
        return self._parts[word]

    def entry(self, word: str) -> str | None:
        """The vocabulary's spelling of a whole word, if it has one."""
        if word in self._vocabulary:
            return word
        candidates = []
        for key in self._keys(word):
            candidates += self._entries_by_key.get(key, [])
        # Case folding also equates Maße and Masse, so an entry that differs less comes first.
        for candidate in candidates:
            if self._lower(candidate) == self._lower(word):
                return candidate
        return candidates[0] if candidates else None

    def with_clitics(self, word: str) -> list[str] | None:
        """A word as entries, of which all but one are clitics such as `l'` and `'s`. None if there are no such."""
        entry = self.entry(word)
        if entry:
            return [entry]
        typed = word.translate(_LOOKALIKES)
        if typed.count("'") > _MAX_CLITICS:
            return None
        for apostrophe in regex.finditer("(?<=.)'(?=.)", typed):
            before = typed[: apostrophe.start()]
            after = typed[apostrophe.end() :]
            proclitic = self.entry(f"{before}'")
            if proclitic:
                host = self.with_clitics(after)
                if host:
                    return [proclitic, *host]
            enclitic = self.entry(f"'{after}")
            if enclitic:
                host = self.with_clitics(before)
                if host:
                    return [*host, enclitic]
        return None

    def folded(self, word: str) -> str:
        """The form in which a word equals its other spellings, for comparison."""
        return self._keys(self.entry(word) or word)[0]

    def _divided(self, word: str) -> Iterator[str]:
        """A written word's entry, or else the entries or plain forms of its parts."""
        entry = self._trimmed_entry(word)
        if entry:
            yield entry
        elif not self.normalisation.ignore_punctuation:
            yield self._unlisted(word)
        else:
            for part in unpunctuated(word):
                yield from self.with_clitics(part) or [self._unlisted(part)]

    def _trimmed_entry(self, word: str) -> str | None:
        """The word's entry, with the least punctuation trimmed that finds one: `'em,` is `'em` before it is `em`."""
        entry = self.entry(word)
        if entry or not self.normalisation.ignore_punctuation:
            return entry
        typed = word.translate(_LOOKALIKES)
        for edges in _EDGES:
            entry = self.entry(edges.sub("", typed))
            if entry:
                return entry
        return None

    def _unlisted(self, word: str) -> str:
        """A word that the vocabulary lacks takes the vocabulary's letter case, unless only another can be spelt."""
        if not self.normalisation.ignore_case:
            return word
        forms = [self._lower(word), upper_case(word, self.turkish)]
        if self._is_upper_case:
            forms.reverse()
        if self._can_spell:
            for form in [*forms, word]:
                if self._can_spell(form):
                    return form
        return forms[0]

    def _joined(self, words: Sequence[str]) -> tuple[str, int]:
        """The next word, and how many written words it takes.

        Several are joined, as in `new_york`, if the vocabulary has them joined and lacks one of them alone.
        """
        if self._has_joined_words:
            for length in range(len(words), 1, -1):
                joined = JOINER.join(words[:length])
                if self._trimmed_entry(joined) and not all(map(self._is_listed, words[:length])):
                    return joined, length
        return words[0], 1

    def _is_listed(self, word: str) -> bool:
        return self._vocabulary.issuperset(self.parts(word))

    def _lower(self, word: str) -> str:
        return lower_case(word, self.turkish)

    def _keys(self, word: str) -> list[str]:
        """The forms under which two spellings are the same word, the likelier first."""
        if not word.isascii():
            word = _INVISIBLE.sub("", word)
        word = composed(word.translate(_LOOKALIKES))
        if not self.normalisation.ignore_case:
            return [word]
        keys = [_case_folded(word, self.turkish)]
        if "I" in word:
            keys.append(_case_folded(word, not self.turkish))
        return keys

    @cached_property
    def _entries_by_key(self) -> dict[str, list[str]]:
        """The vocabulary by key. Under each key, its likelier readings and then its small letters come first."""
        ranked = defaultdict(list)
        for word in self._vocabulary:
            for rank, key in enumerate(self._keys(word)):
                ranked[key].append((rank, not word.islower(), word))
        entries_by_key = {}
        for key, entries in ranked.items():
            entries_by_key[key] = [word for _, _, word in sorted(entries)]
        return entries_by_key

    @cached_property
    def _is_upper_case(self) -> bool:
        upper_case_words = [word for word in self._vocabulary if word.isupper()]
        lower_case_words = [word for word in self._vocabulary if word.islower()]
        return len(upper_case_words) > len(lower_case_words)

    @cached_property
    def _has_joined_words(self) -> bool:
        return any(JOINER in word.strip(JOINER) for word in self._vocabulary)


def words_of(sentences: Iterable[Iterable[str]]) -> set[str]:
    return {word for sentence in sentences for word in sentence}


def respelt(
    transcripts: Mapping[str, Sequence[str]], normalisation: Normalisation, vocabulary: Collection[str] = ()
) -> Transcripts:
    """Transcripts in the vocabulary's spelling. They keep their file and lines, for messages."""
    speller = Speller(normalisation, vocabulary, text=words_of(transcripts.values()))
    words = {name: speller.words(sentence) for name, sentence in transcripts.items()}
    if isinstance(transcripts, Transcripts):
        return Transcripts(words, transcripts.path, transcripts.lines)
    return Transcripts(words)
