"""Running text as sentences of bare words, like those of a transcript."""

import re
import unicodedata
from collections.abc import Iterator

_TITLES = {"Mr": "Mister", "Mrs": "Missus", "Dr": "Doctor", "St": "Saint"}
_TITLE = re.compile(r"\b(Mrs?|MRS?|Dr|St)\b\.?(?=\s+[A-Z])")
_INITIAL = re.compile(r"\.(?<=\b[A-HJ-Z]\.)")
# A mark, any closing quotes, and a look at the next letter or digit; a blank line; or the marks of other scripts.
_END = re.compile(r"[.!?…](?=[^\w\s.!?…]{0,9}+\s\W{0,20}+(\w))|\n[^\S\n]*+\n|[。！？।؟]")


def prose_sentences(text: str) -> Iterator[list[str]]:
    """A word is letters and digits, with any apostrophes between them. English titles are spelt out, as they are said.

    A sentence ends at a blank line, or at . ! or ? unless that follows an initial or a small letter follows it.
    """
    text = _TITLE.sub(lambda match: _TITLES[match[1].title()], text.replace("’", "'").replace("\u00ad", ""))
    text = _INITIAL.sub(" ", text)
    letters = "".join(letter for letter in {*text, "a"} if unicodedata.category(letter)[0] in "LMN")
    word, start = re.compile(f"[{letters}]++(?:'[{letters}]++)*+"), 0
    for end in [*(match.end() for match in _END.finditer(text) if not (match[1] or "").islower()), len(text)]:
        if words := word.findall(text, start, end):
            yield words
        start = end
