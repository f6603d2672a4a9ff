import random
import unicodedata

import pytest

from dbnasr.data.words.normaliser import CONTINUED, VERBATIM, Normalisation, Speller, respelt, unpunctuated

BOTH = Normalisation(ignore_case=True, ignore_punctuation=True)


@pytest.mark.parametrize(
    "vocabulary, text, expected",
    [
        ("कर करो तीन", "करो, तीन।", "करो तीन"),
        ("அவன அவன்", "“அவன்”.", "அவன்"),
        ("ด ดี มาก", "ดี\u200bมาก!", "ดี มาก"),
        ("كتب كَتَبَ", "\u200fكَتَبَ، كتـب؟", "كَتَبَ كتب"),
        ('צה"ל בית ספר', "צה״ל, בית־ספר", 'צה"ל בית ספר'),
        ("iki ışık sık sik", "İki IŞIK SIK SİK", "iki ışık sık sik"),
        ("İKİ IRMAK", "iki ırmak", "İKİ IRMAK"),
        ("i aydın", "I", "i"),
        ("l' eau aujourd'hui qu' il", "L’eau, aujourd’hui qu'l'il", "l' eau aujourd'hui qu' l' il"),
        ("dell’ acqua po' po", "«Dell'acqua», po’.", "dell’ acqua po'"),
        ("c'est c' est à dire", "C’est-à-dire", "c'est à dire"),
        ("JOHN 'S 'EM EM MR. MR", "John's 'em, Mr. Smith", "JOHN 'S 'EM MR. SMITH"),
        ("hawaiʻi ʻae ae", "Hawai‘i, ‘ae! ae", "hawaiʻi ʻae ae"),
        ("mwɛ́ mwɛ", "Mwɛ́, mwɛ", "mwɛ́ mwɛ"),
        ("maße masse straße", "Maße Masse STRASSE", "maße masse straße"),
        ("<unk> [noise] noise wh- wh", "<unk>, [NOISE]. wh- —", "<unk> [noise] wh-"),
        ("an an_com ba ba_an", "An com, ba an", "an_com ba an"),
        ("", "ΟΔΟΣ, Col·legi 3.5 İstanbul’da", "οδος col·legi 3.5 istanbul'da"),
    ],
)
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_words_are_spelt_as_the_vocabulary_has_them(vocabulary, text, expected, form):
    speller = Speller(BOTH, vocabulary.split())
    assert speller.words(unicodedata.normalize(form, text).split()) == tuple(expected.split())


def test_without_flags_only_typography_is_forgiven():
    speller = Speller(VERBATIM, ["don't", "میروم", "l'", "eau"])
    assert speller.words(["don’t", "می\u200cروم", "Eau", "l'eau"]) == ("don't", "میروم", "Eau", "l'eau")


def test_each_part_remembers_what_was_written():
    pairs = Speller(BOTH, ["l'", "eau"]).pairs(["L’eau.", "!"])
    assert list(pairs) == [("l'", "L’eau."), ("eau", CONTINUED)]


def test_turkish_is_known_by_its_text():
    assert respelt({"u": ["Irmak", "kız"]}, BOTH)["u"] == ("ırmak", "kız")
    assert respelt({"u": ["I", "am"]}, BOTH)["u"] == ("i", "am")


def test_an_apostrophe_after_a_mark_lies_within_the_word():
    assert unpunctuated("g̱'an,") == ["g̱'an"]


def test_normalising_twice_changes_nothing_and_loses_no_mark():
    generator = random.Random(0)
    pieces = ["a", "B", "ɛ́", "रो", "ดี", "ʻ", "'", "’", ",", "-", "।", "\u200d", "3", "."]
    speller = Speller(BOTH)
    for _ in range(1000):
        word = "".join(generator.choices(pieces, k=6))
        once = speller.words([word])
        assert speller.words(once) == once
        assert all(word.count(mark) == "".join(once).count(mark) for mark in "\u0301\u094b\u0e35ʻ")
