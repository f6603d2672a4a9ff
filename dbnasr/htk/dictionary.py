"""HTK spells silence in its dictionary, and dbnasr puts it in the topology. This translates, both ways.

The words that mark a sentence's start and end are the silence at the `ends`. A tee model, which is an HMM that may
take no frame, at the end of each word is the silence `between` words, with `own_pause`.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, product
from typing import Any, NamedTuple

from dbnasr.data.words.lexicon import END_SILENCE, PAUSE, SHORT_PAUSE, SILENCE, START_SILENCE, Lexicon
from dbnasr.data.words.lexicon_lines import LexiconEntry
from dbnasr.graph.network import pause_weights
from dbnasr.lm.ngram import BOS, EOS, MARKERS
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MAX_TEES = 8  # in one pronunciation
MIN_PROBABILITY = 1.1e-6  # HTK takes a pronunciation's as 0 up to 1e-6


class ImportedDictionary(NamedTuple):
    """An HTK dictionary with its silence taken out."""

    lexicon: Lexicon
    silence: dict[str, Any]  # as in a topology
    units: dict[str, str]  # the name that each has in HTK


def from_dictionary(words: Lexicon, skips: Mapping[str, float]) -> ImportedDictionary:
    """Divide a dictionary into a lexicon and a topology's `silence`.

    `skips` gives each phone that has an HMM the probability with which it takes no frame.
    """
    words = _with_hmms(words, skips)
    entries = list(words.entries())
    pause = _pause([entry for entry in entries if not _is_marker(entry)], skips)
    entries = [_without_pause(entry, pause) for entry in entries]
    marker_hmms = _marker_hmms(entries, words)
    default_hmm = next(iter(marker_hmms.values()), SILENCE)
    start_hmm = marker_hmms.get(BOS, default_hmm)
    end_hmm = marker_hmms.get(EOS, default_hmm)
    lexicon = _spoken_lexicon(entries, skips, words)

    phones = set(lexicon.phones)
    units = {}
    for name, skip in skips.items():
        is_needed = name in phones or name == SILENCE
        if is_needed or (not skip and name != pause):
            units[name] = name
    unused = [name for name in skips if name not in units and name not in (pause, start_hmm, end_hmm)]
    if unused:
        log.info("Tee models that the dictionary does not use are left out: %s", some(unused))

    if_available = "optional" if SILENCE in units else "none"
    if not marker_hmms:
        ends = if_available
    elif skips[start_hmm] and skips[end_hmm]:
        ends = "optional"
    else:
        ends = "required"
    silence: dict[str, Any] = {
        "ends": ends,
        "between": "none" if SILENCE in phones else if_available,
        "own_ends": start_hmm != SILENCE or end_hmm != SILENCE,
    }
    if silence["own_ends"]:
        units[START_SILENCE] = start_hmm
        units[END_SILENCE] = end_hmm
    if pause:
        units[PAUSE] = pause
        silence |= {"between": "optional", "own_pause": True}
    return ImportedDictionary(lexicon, silence, units)


def _without_pause(entry: LexiconEntry, pause: str | None) -> LexiconEntry:
    if len(entry.phones) > 1 and entry.phones[-1] == pause:
        return entry._replace(phones=entry.phones[:-1])
    return entry


def _marker_hmms(entries: list[LexiconEntry], words: Lexicon) -> dict[str, str]:
    """The HMM of BOS and of EOS, as far as the dictionary has words for them."""
    hmms: dict[str, str] = {}
    for entry in filter(_is_marker, entries):
        hmm = hmms.setdefault(MARKERS[entry.word], entry.phones[0])
        if entry.phones != (hmm,):
            problem = f"'{entry.word}' marks an end of the sentence, and is not spelt as one HMM"
            raise UserError(problem, "Give it one pronunciation, such as: !ENTER [] sil", words.path)
    return hmms


def _spoken_lexicon(entries: list[LexiconEntry], skips: Mapping[str, float], words: Lexicon) -> Lexicon:
    """The words that are no markers, each with and without its tee models."""
    spoken: list[LexiconEntry] = []
    for entry in entries:
        if not _is_marker(entry):
            spoken += _tee_variants(entry, skips, words)
    lexicon = Lexicon.from_entries(spoken, words.path)
    if not lexicon.pronunciations:
        raise UserError("has nothing but silence", "Give HMMs and a dictionary of some words.", words.path)
    tees = sorted(phone for phone in set(lexicon.phones) if skips[phone])
    if tees:
        message = "Tee models within words become pronunciations with and without them, and a word needs a frame: %s"
        log.warning(message, some(tees))
    return lexicon


def _with_hmms(words: Lexicon, skips: Mapping[str, float]) -> Lexicon:
    """The entries whose phones all have HMMs. The others are named, and refused if they are most of the words."""
    missing = sorted(set(words.phones) - set(skips))
    if not missing:
        return words
    problem = f"there is no HMM for {some(missing)}"
    remedy = suggest(missing[0], skips)
    usable = words.keeping(lambda _, phones: all(phone in skips for phone in phones))
    left_out = [entry for entry in words.entries() if not all(phone in skips for phone in entry.phones)]
    if 2 * len(usable.pronunciations) < len(words.pronunciations) or any(map(_is_marker, left_out)):
        raise UserError(problem, remedy, words.path)
    listed = some(dict.fromkeys(entry.word for entry in left_out))
    problem += f", so {len(left_out)} pronunciation(s) are left out: {listed}"
    log.warning("%s", UserError(problem, remedy, words.path))
    return usable


def _is_marker(entry: LexiconEntry) -> bool:
    """Whether the word marks a sentence's start or end."""
    return MARKERS.get(entry.word) in (BOS, EOS)


def _pause(entries: list[LexiconEntry], skips: Mapping[str, float]) -> str | None:
    """The HMM of the pause between words.

    It is a tee model that ends most words; or `sp`, if each pronunciation is there both with it and without.
    """
    endings = {(entry.word, entry.phones[-1]) for entry in entries if len(entry.phones) > 1}
    words_ended = Counter(phone for _, phone in endings)
    words = {entry.word for entry in entries if entry.phones != (SILENCE,)}
    for phone, count in words_ended.most_common():
        if skips[phone] and phone != SILENCE and count > len(words) / 2:
            return phone
    with_pause = {(entry.word, entry.phones[:-1]) for entry in entries if entry.phones[-1] == SHORT_PAUSE}
    without_pause = {(entry.word, entry.phones) for entry in entries if entry.phones[-1] not in (SHORT_PAUSE, SILENCE)}
    return SHORT_PAUSE if without_pause and with_pause >= without_pause else None


def _tee_variants(entry: LexiconEntry, skips: Mapping[str, float], words: Lexicon) -> Iterator[LexiconEntry]:
    """The pronunciation with each choice of its tee models left out, unless nothing remains."""
    tees = [phone for phone in entry.phones if skips[phone]]
    if len(tees) > MAX_TEES:
        raise UserError(f"'{entry.word}' has more than {MAX_TEES} tee models", "Spell it with fewer.", words.path)
    choices = [[(phone,), ()] if skips[phone] else [(phone,)] for phone in entry.phones]
    for parts in product(*choices):
        phones = tuple(chain.from_iterable(parts))
        if phones:
            yield entry._replace(phones=phones)


def has_tee(model: Model) -> bool:
    """Whether the pause between words can be a tee model: it is optional, and equally likely after every word."""
    silence = model.topology.silence
    return silence.own_pause and silence.between == "optional" and model.usage.pause is None


def to_dictionary(model: Model, spell: Callable[[tuple[str, ...]], tuple[str, ...]]) -> Lexicon:
    """The model's words as an HTK dictionary, with their pauses spelt out.

    `spell` gives HTK's names of a word's units. The sentence's ends have HTK's names, and those of `train-lm`.
    """
    silence = model.topology.silence
    opening, between, closing = (spell((unit,)) for unit in silence.units)
    entries = []
    for word in model.words:
        endings = _word_endings(model, word, between)
        for variant, (pause, pause_weight) in product(model.variants(word), endings):
            phones = spell(variant.spelling[0]) + pause
            output = model.lexicon.output(word, variant.number)
            entries.append(LexiconEntry(word, phones, output, _probability(variant.pronunciation + pause_weight)))
    for word, phones in ("!ENTER", opening), ("!EXIT", closing), (BOS, opening), (EOS, closing):
        if word not in model.lexicon.pronunciations:
            entries.append(LexiconEntry(word, () if silence.ends == "none" else phones, ""))
    return Lexicon.from_entries(entries)


def _word_endings(model: Model, word: str, pause: tuple[str, ...]) -> list[tuple[tuple[str, ...], float]]:
    """The phones that may follow the word's own, which are none or the pause, with their log probabilities."""
    if MARKERS.get(word) in (BOS, EOS):
        return [((), 0.0)]
    between = model.topology.silence.between
    weights = pause_weights(model, between, word)
    odds = 0.0 if has_tee(model) else weights.odds  # A tee model holds its own.
    endings: list[tuple[tuple[str, ...], float]] = []
    if between != "required" and not has_tee(model):
        endings.append(((), weights.skipped - max(odds, 0)))
    if between != "none":
        endings.append((pause, weights.made + min(odds, 0)))
    return endings


def _probability(log_probability: float) -> float | None:
    """A pronunciation's probability as the dictionary states it. One of 1 is left out."""
    if log_probability == 0:
        return None
    return max(float(f"{math.exp(log_probability):.6g}"), MIN_PROBABILITY)
