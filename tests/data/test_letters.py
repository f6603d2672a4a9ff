import unicodedata
from pathlib import Path

import pytest

from dbnasr.data.words.letters import characters, graphemes, nearest_graphemes
from dbnasr.model.file import load_model, save_model


@pytest.mark.parametrize(
    "word, units",
    [
        ("don’t", "d o n ' t"),
        ("ˈt͡ʃiːzˌkʰeɪk", "t͡ʃ iː z kʰ e ɪ k"),
        ("k͡pʷa˥˩", "k͡pʷ a˥˩"),
        ("ⁿda:", "ⁿd a:"),
        ("mwɛ́nɔ̀", "m w ɛ́ n ɔ̀"),
        ("hawaiʻi", "h a w a i ʻi"),
        ("ʻaʻā", "ʻa ʻā"),
        ("aʻ", "aʻ"),
        ("करो", "क रो"),
        ("தமிழ்", "த மி ழ்"),
        ("น้ำดี", "น้ำ ดี"),
        ("كَتـَبَ", "كَ تَ بَ"),
        ("می\u200cروم\u200f", "م ی ر و م"),
        ("한", "\u1112 \u1161 \u11ab"),
        ("ˈ", "ˈ"),
    ],
)
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_mark_is_no_unit_of_its_own(word, units, form):
    assert graphemes(unicodedata.normalize(form, word)) == tuple(unicodedata.normalize("NFC", units).split())


def test_an_unseen_cluster_is_spelt_with_what_is_known():
    assert nearest_graphemes("ế", {"e", "ê"}) == ("ê",)
    assert nearest_graphemes("t͡ʃː", {"t", "ʃ"}) == ("t", "ʃ")
    assert nearest_graphemes("क्षा", {"क", "षा"}) == ("क", "षा")
    assert nearest_graphemes("t͡ʃ", {"t"}) == ("t͡ʃ",)


def test_an_earlier_releases_letters_stay_code_points(tmp_path):
    save_model(load_model(Path(__file__).parents[1] / "fixtures/2.0/arcs.model"), tmp_path / "saved again")
    chain = load_model(tmp_path / "saved again").topology.chains["state"]
    assert chain.spell("ˈuːp", ()) == characters("ˈuːp") == ("ˈ", "u", "ː", "p")
