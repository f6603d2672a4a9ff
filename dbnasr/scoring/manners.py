"""The manner of articulation of a phone, in the ARPAbet or the IPA."""

import unicodedata
from collections.abc import Collection

from dbnasr.data.annotations import comparable, has_closures

OTHER = "other"

_ARPABET = {
    "vowel": "aa ae ah ao aw ax ax-h axr ay eh er ey ih ix iy ow oy uh uw ux",
    "stop": "b ch d dx g jh k p q t bcl dcl gcl kcl pcl tcl",
    "fricative": "dh f hh hv s sh th v z zh",
    "nasal": "em en eng m n ng nx",
    "approximant": "el l r w wh y",
}
_IPA = {
    "vowel": "aeiouyæøœɐɑɒɔɘəɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏεω",
    "stop": "bcdgkpqtɓɖɗɟɠɡɢʄʈʔʡʛʣʤʦʧ",
    "fricative": "fhsvxzçðħɕɣɦɬɮɸʁʂʃʐʑʒʕʝβθχ",
    "nasal": "mnŋɱɲɳɴ",
    "approximant": "jlrwɥɫɭɰɹɺɻɽɾʀʋʍʎʟ",
}
_MANNER_OF_ARPABET = {phone: manner for manner, phones in _ARPABET.items() for phone in phones.split()}
_MANNER_OF_IPA = {letter: manner for manner, letters in _IPA.items() for letter in letters}


def manners_of(phones: Collection[str]) -> dict[str, str]:
    """The manner of each phone of one phone set, or OTHER. An affricate counts as a stop.

    The set is the ARPAbet if that has most of its names of several letters. Otherwise a phone's first letter decides.
    """
    long_names = {comparable(phone) for phone in phones if len(phone) > 1}
    is_arpabet = 2 * len(long_names & _MANNER_OF_ARPABET.keys()) > len(long_names) or has_closures(phones)
    if is_arpabet:
        return {phone: _MANNER_OF_ARPABET.get(comparable(phone), OTHER) for phone in phones}
    return {phone: _ipa_manner(phone) for phone in phones}


def _ipa_manner(phone: str) -> str:
    for character in phone.lower():
        if unicodedata.category(character) in ("Ll", "Lo"):
            bare_letter = unicodedata.normalize("NFD", character)[0]
            return _MANNER_OF_IPA.get(character) or _MANNER_OF_IPA.get(bare_letter, OTHER)
    return OTHER
