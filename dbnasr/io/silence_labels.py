"""The labels with which aligners and annotators mark silence."""

import re
from collections.abc import Iterable

from dbnasr.io.mlf import without_silence

_NAMES = r"sil|silence|silent|sp|sl|pau|pause|eps|epsilon|p:?"
# A name such as `pause` is also a word, so it counts only in brackets or with a mark.
_SILENCE = re.compile(rf"SIL|SP|h#|(?i:[<\[{{(_*#!]+(?:{_NAMES})(?:\s*/)?[>\]}})_*#]*)")
_PLACEHOLDER = re.compile(r"[#_*.…-]+|\(\.+\)")


def labelled_words(labels: Iterable[str]) -> list[str]:
    """The words of some labels, less silence and the labels that are only a mark, such as `#` or `...`."""
    words = [word for label in labels if not _PLACEHOLDER.fullmatch(label) for word in label.split()]
    return [word for word in without_silence(words) if not _SILENCE.fullmatch(word)]
