"""Transcripts as people write them, matched to a model's spelling."""

from typing import NamedTuple

from dbnasr.data.words.normaliser import Normalisation, Speller, words_of
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model


class Wording(NamedTuple):
    """Two forms of the same transcripts, word for word."""

    spelt: Transcripts  # as the model spells them
    shown: dict[str, tuple[str, ...]]  # as they were written, with CONTINUED for a written word's further parts


def match_wording(model: Model, written: Transcripts, normalisation: Normalisation) -> Wording:
    """Spell each written word as the model's lexicon does, as far as the normalisation allows."""
    can_spell = model.can_spell if model.spells_by_letters else None
    speller = Speller(normalisation, model.words, can_spell, words_of(written.values()))
    wording = Wording(Transcripts(path=written.path, lines=written.lines), {})
    for name, sentence in written.items():
        pairs = list(speller.pairs(sentence))
        wording.spelt[name] = tuple(word for word, _ in pairs)
        wording.shown[name] = tuple(shown for _, shown in pairs)
    return wording
