"""HTK spells silence in its dictionary, and dbnasr puts it in the topology. This translates, both ways.

The words that mark a sentence's start and end are the silence at the `ends`. A tee model, which is an HMM that may
take no frame, at the end of each word is the silence `between` words, with `own_pause`.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from dbnasr.data.words.lexicon import END_SILENCE, PAUSE, SHORT_PAUSE, SILENCE, START_SILENCE, Lexicon
from dbnasr.data.words.lexicon_lines import LexiconEntry
from dbnasr.graph.network import pause_weights
from dbnasr.lm.ngram import BOS, EOS, MARKERS
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MOST_TEES = 8  # in one pronunciation
LEAST_PROBABILITY = 1.1e-6  # HTK takes a pronunciation's as 0 up to 1e-6


class Spelt(NamedTuple):
    lexicon: Lexicon
    silence: dict[str, Any]  # as in a topology
    units: dict[str, str]  # the name that each has in HTK


def from_dictionary(words: Lexicon, skips: Mapping[str, float]) -> Spelt:
    """`skips` gives each phone that has an HMM the probability with which it takes no frame."""
    words = _with_hmms(words, skips)
    entries = list(words.entries())
    pause = _pause([entry for entry in entries if not _marker(entry)], skips)
    entries = [own._replace(phones=own.phones[:-1]) if own.phones[1:][-1:] == (pause,) else own for own in entries]
    marked: dict[str, str] = {}
    for entry in filter(_marker, entries):
        if entry.phones != (marked.setdefault(MARKERS[entry.word], entry.phones[0]),):
            problem = f"'{entry.word}' marks an end of the sentence, and is not spelt as one HMM"
            raise UserError(problem, "Give it one pronunciation, such as: !ENTER [] sil", words.path)
    first, last = (marked.get(role, next(iter(marked.values()), SILENCE)) for role in (BOS, EOS))
    spoken = (own for entry in entries if not _marker(entry) for own in _without_tees(entry, skips, words))
    lexicon = Lexicon.from_entries(spoken, words.path)
    if not lexicon.pronunciations:
        raise UserError("has nothing but silence", "Give HMMs and a dictionary of some words.", words.path)

    phones = set(lexicon.phones)
    if tees := sorted(phone for phone in phones if skips[phone]):
        message = "Tee models within words become pronunciations with and without them, and a word needs a frame: %s"
        log.warning(message, some(tees))
    units = {name: name for name, skip in skips.items() if name in {*phones, SILENCE} or not (skip or name == pause)}
    if unused := [name for name in skips if name not in {*units, pause, first, last}]:
        log.info("Tee models that the dictionary does not use are left out: %s", some(unused))
    optional = "optional" if SILENCE in units else "none"
    silence: dict[str, Any] = {
        "ends": optional if not marked else "optional" if skips[first] and skips[last] else "required",
        "between": "none" if SILENCE in phones else optional,
        "own_ends": (first, last) != (SILENCE, SILENCE),
    }
    if silence["own_ends"]:
        units |= {START_SILENCE: first, END_SILENCE: last}
    if pause:
        units[PAUSE] = pause
        silence |= {"between": "optional", "own_pause": True}
    return Spelt(lexicon, silence, units)


def _with_hmms(words: Lexicon, skips: Mapping[str, float]) -> Lexicon:
    """The entries whose phones all have HMMs. The others are named, and refused if they are most of the words."""
    missing = sorted(set(words.phones) - set(skips))
    if not missing:
        return words
    problem = f"there is no HMM for {some(missing)}"
    remedy = suggest(missing[0], skips)
    usable = words.keeping(lambda _, phones: all(phone in skips for phone in phones))
    left_out = [entry for entry in words.entries() if not all(phone in skips for phone in entry.phones)]
    if 2 * len(usable.pronunciations) < len(words.pronunciations) or any(map(_marker, left_out)):
        raise UserError(problem, remedy, words.path)
    listed = some(dict.fromkeys(entry.word for entry in left_out))
    problem += f", so {len(left_out)} pronunciation(s) are left out: {listed}"
    log.warning("%s", UserError(problem, remedy, words.path))
    return usable


def _marker(entry: LexiconEntry) -> bool:
    return MARKERS.get(entry.word) in (BOS, EOS)


def _pause(entries: list[LexiconEntry], skips: Mapping[str, float]) -> str | None:
    """A tee model that ends most words; or `sp`, if each pronunciation is there both with it and without."""
    ending = Counter(phone for _, phone in {(own.word, own.phones[-1]) for own in entries if own.phones[1:]})
    words = {entry.word for entry in entries if entry.phones != (SILENCE,)}
    for phone, count in ending.most_common():
        if skips[phone] and phone != SILENCE and count > len(words) / 2:
            return phone
    with_pause = {(own.word, own.phones[:-1]) for own in entries if own.phones[-1] == SHORT_PAUSE}
    without = {(own.word, own.phones) for own in entries if own.phones[-1] not in (SHORT_PAUSE, SILENCE)}
    return SHORT_PAUSE if without and with_pause >= without else None


def _without_tees(entry: LexiconEntry, skips: Mapping[str, float], words: Lexicon) -> Iterator[LexiconEntry]:
    options = [[(phone,), ()] if skips[phone] else [(phone,)] for phone in entry.phones]
    if sum(len(own) - 1 for own in options) > MOST_TEES:
        raise UserError(f"'{entry.word}' has more than {MOST_TEES} tee models", "Spell it with fewer.", words.path)
    return (entry._replace(phones=phones) for parts in product(*options) if (phones := sum(parts, ())))


def has_tee(model: Model) -> bool:
    """Whether the pause between words can be a tee model: it is optional, and equally likely after every word."""
    silence = model.topology.silence
    return silence.own_pause and silence.between == "optional" and model.usage.pause is None


def to_dictionary(model: Model, spell: Callable[[tuple[str, ...]], tuple[str, ...]]) -> Lexicon:
    """`spell` gives HTK's names of a word's units. The sentence's ends have HTK's names, and those of `train-lm`."""
    silence = model.topology.silence
    opening, between, closing = (spell((unit,)) for unit in silence.units)
    entries = []
    for word in model.words:
        weights = pause_weights(model, silence.between, word)
        pauses: list[tuple[tuple[str, ...], float]] = [((), weights.skipped)] * (
            silence.between != "required" and not has_tee(model)
        )
        pauses += [(between, weights.made)] * (silence.between != "none")
        if MARKERS.get(word) in (BOS, EOS):
            pauses = [((), 0.0)]
        for variant, (pause, weight) in product(model.variants(word), pauses):
            total = variant.pronunciation + weight
            probability = max(float(f"{math.exp(total):.6g}"), LEAST_PROBABILITY) if total else None
            phones = spell(variant.spelling[0]) + pause
            entries.append(LexiconEntry(word, phones, model.lexicon.output(word, variant.number), probability))
    for word, phones in ("!ENTER", opening), ("!EXIT", closing), (BOS, opening), (EOS, closing):
        if word not in model.lexicon.pronunciations:
            entries.append(LexiconEntry(word, () if silence.ends == "none" else phones, ""))
    return Lexicon.from_entries(entries)
