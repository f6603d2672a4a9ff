"""The pages of Ogg files."""

import re
from itertools import pairwise

from dbnasr.audio.framed.parts import FileBytes, FilePart
from dbnasr.audio.sound import WHOLE_FILE
from dbnasr.audio.utterance import AudioError

_MAX_PAGE_BYTES = 65307
_FIRST_PAGE = re.compile(rb"OggS\x00\x02\x00{8}")
_PAGE_HEADER = re.compile(rb"OggS\0(?P<flags>.).{20}(?P<segment_count>.)", re.DOTALL)
_END_OF_STREAM = 4  # a flag


def parts(content: FileBytes) -> list[FilePart]:
    """The streams of a chained Ogg file; none if it has only one."""
    if not _ends_with_page(content[-2 * _MAX_PAGE_BYTES :]):
        raise AudioError("is cut: it ends within an Ogg page", WHOLE_FILE)
    first_pages = [page.start() for page in _FIRST_PAGE.finditer(content)]
    starts = [0]
    for previous, page in pairwise(first_pages):
        # First pages that follow one another belong to streams that run side by side.
        if content.find(b"OggS", previous + 1) != page:
            starts.append(page)
    if len(starts) == 1:
        return []
    return [FilePart(content[start:end]) for start, end in pairwise([*starts, len(content)])]


def _ends_with_page(tail: bytes) -> bool:
    """Whether an Ogg file ends where a page does, or has the whole of a page that is marked as the last."""
    for header in reversed(list(_PAGE_HEADER.finditer(tail))):
        body_start = header.end() + ord(header["segment_count"])
        segment_sizes = tail[header.end() : body_start]
        page_end = body_start + sum(segment_sizes)
        if page_end == len(tail):
            return True
        if page_end < len(tail):
            is_last = bool(ord(header["flags"]) & _END_OF_STREAM)
            return is_last and b"OggS" not in tail[page_end:]
    return False
