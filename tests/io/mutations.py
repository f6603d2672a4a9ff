"""Damaged copies of a valid file, which reach further into a parser than random text does."""

import re

from hypothesis import strategies as st

ODD = ["", "\n", " ", "-1", "0", "nan", "1e999", "9" * 30, "\\", '"', "=", "é", "²", "\\377"]


@st.composite
def mutations(draw, text):
    pieces = re.findall(r"\w+|\W", text)
    for _ in range(draw(st.integers(1, 4))):
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(st.sampled_from(ODD) | st.sampled_from(pieces))
    return "".join(pieces)
