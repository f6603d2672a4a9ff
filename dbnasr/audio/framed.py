"""The frames of MP3, FLAC and Ogg files, which tell a recording's real length when its header does not.

libsndfile stops at the length that a header states or that it estimates, and at the end of the first of several joined
files. So a file is divided here into links, each of which libsndfile decodes to its end.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from mmap import mmap
from typing import NamedTuple

from dbnasr.audio.sound import WHOLE_FILE, cut
from dbnasr.audio.utterance import AudioError

Content = bytes | mmap

_MAX_OGG_PAGE = 65307  # bytes
_FLAC_START = re.compile(rb'fLaC[\0\x80]\0\0"')
_FLAC_COUNT = slice(21, 26)  # The low 36 bits of these bytes count the samples; 0 is unknown.
_MP3_SYNC = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]|ID3[\2-\4]\0")
_MP3_KILOBITS = {  # by whether it is MPEG-1, and the layer
    (True, 1): range(0, 449, 32),
    (True, 2): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}


class Link(NamedTuple):
    content: bytes
    length: int | None = None  # samples, where libsndfile would decode more


def after_id3(content: Content, place: int = 0) -> int:
    """Where the ID3 tags that start at `place` end."""
    while content[place : place + 3] == b"ID3":
        size = content[place + 6 : place + 10]
        place += 10 + sum((byte & 127) << 7 * digit for digit, byte in enumerate(reversed(size)))
    return place


def ogg_links(content: Content) -> list[Link]:
    """The streams of a chained Ogg file; none if it has only one."""
    if not _ends_with_page(content[-2 * _MAX_OGG_PAGE :]):
        raise AudioError("is cut: it ends within an Ogg page", WHOLE_FILE)
    firsts = [page.start() for page in re.finditer(rb"OggS\x00\x02\x00{8}", content)]
    # First pages that follow one another belong to streams that run side by side.
    starts = [0, *(after for before, after in pairwise(firsts) if content.find(b"OggS", before + 1) != after)]
    return [Link(content[start:end]) for start, end in pairwise([*starts, len(content)])] if starts[1:] else []


def _ends_with_page(tail: bytes) -> bool:
    """Whether an Ogg file ends where a page does, or has the whole of a page that is marked as the last."""
    for page in reversed([*re.finditer(rb"OggS\0(.).{20}(.)", tail, re.DOTALL)]):  # flags; the number of segments
        body = page.end() + page[2][0]
        end = body + sum(tail[page.end() : body])
        if end <= len(tail):
            return end == len(tail) or bool(page[1][0] & 4 and b"OggS" not in tail[end:])
    return False


def flac_links(content: Content) -> list[Link]:
    """The joined files, each without an ID3 tag at its end; none for one file that states its true length."""
    starts = [match.start() for match in _FLAC_START.finditer(content)]
    if len(starts) == 1:
        head = content[starts[0] : starts[0] + 26]
        if flac_length(head) == _end_of_last_frame(content, int.from_bytes(head[10:12])):
            return []
    parts = (content[start:end] for start, end in pairwise([*starts, len(content)]))
    return [Link(part[:-128] if part[-128:-125] == b"TAG" else part) for part in parts]


def flac_length(content: bytes) -> int:
    """The samples that a FLAC file's header states, or 0."""
    return int.from_bytes(content[_FLAC_COUNT]) % 2**36


def with_flac_length(content: bytes, length: int) -> bytes:
    """The file with a header that states this many samples."""
    field = int.from_bytes(content[_FLAC_COUNT]) - flac_length(content) + length % 2**36
    return content[: _FLAC_COUNT.start] + field.to_bytes(5) + content[_FLAC_COUNT.stop :]


def _end_of_last_frame(content: Content, block: int) -> int | None:
    """The samples up to the end of a FLAC file's last frame, if all frames before it have `block` samples."""
    place = len(content)
    while (place := content.rfind(b"\xff\xf8", max(0, len(content) - (1 << 20)), place)) >= 0:
        head = content[place : place + 16].ljust(16)
        size_code, rate_code = divmod(head[2], 16)
        ones = 8 - (head[4] ^ 0xFF).bit_length()  # The frame's number is coded like a character in UTF-8.
        number, end = head[4] & 0x7F >> ones, 4 + max(ones, 1)
        for byte in head[5:end]:
            number = number << 6 | byte & 63
        extra = {6: 1, 7: 2}.get(size_code, 0)
        size = int.from_bytes(head[end : end + extra]) + 1
        if not extra:
            size = 192 if size_code < 2 else 144 << size_code if size_code < 6 else 1 << size_code
        if not _crc8(head[: end + extra + {12: 1, 13: 2, 14: 2}.get(rate_code, 0) + 1]):
            return number * block + size
    return None


def _crc8(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ 0x107 if crc & 0x80 else crc << 1
    return crc


class _Mp3Frame(NamedTuple):
    start: int
    end: int
    samples: int
    form: tuple[int, bool]  # the rate, and whether it is mono
    xing: int | None  # where its Xing header is, if it holds that in place of sound


def mp3_links(content: Content) -> list[Link]:
    """The runs of frames; none for one run whose Xing header states its true size, or if no frames are found."""
    first = next(_mp3_frames(content), None)
    if first and first.xing and content[first.xing + 7] & 3 == 3:  # It counts the frames, and then the bytes.
        end = first.start + int.from_bytes(content[first.xing + 12 : first.xing + 16])
        if len(content) in (end, end + 128):
            return []
    runs: list[list[_Mp3Frame]] = []
    for frame in _mp3_frames(content):
        if not runs or frame.xing or frame.form != runs[-1][0].form:
            runs.append([])
        runs[-1].append(frame)
    return [_mp3_link(content, run) for run in runs]


def _mp3_link(content: Content, run: list[_Mp3Frame]) -> Link:
    first, *others = frames = [content[frame.start : frame.end] for frame in run]
    if run[0].xing and content[run[0].xing + 7] & 1:
        place = run[0].xing - run[0].start + 8
        if (stated := int.from_bytes(first[place : place + 4])) > len(others) + 1:
            raise cut(len(others), stated, "frames")
        return Link(b"".join([first[:place], len(others).to_bytes(4), first[place + 4 :], *others]))
    frames = others if run[0].xing and others else frames
    # The length is estimated from the file's size and the first frame's. Spare frames make that estimate long enough.
    spare = len(frames) - sum(map(len, frames)) // len(frames[0]) + len(frames) // 16 + 2
    return Link(b"".join(frames) + frames[0] * spare, len(frames) * run[0].samples)


def _mp3_frames(content: Content) -> Iterator[_Mp3Frame]:
    """Every whole frame. After anything else, a frame counts only if two more follow it."""
    place, in_step = 0, False
    while sync := _MP3_SYNC.search(content, place):
        in_step = in_step and sync.start() == place
        frame = _mp3_frame(content, place := sync.start())
        second = None if in_step or not frame else _mp3_frame(content, frame.end)
        if frame and (in_step := in_step or bool(second and _mp3_frame(content, second.end))):
            yield frame
            place = frame.end
        else:
            place, in_step = max(after_id3(content, place), place + 1), False


def _mp3_frame(content: Content, start: int) -> _Mp3Frame | None:
    head = int.from_bytes(content[start : start + 4])
    version, layer, speed, rate_code = head >> 19 & 3, 4 - (head >> 17 & 3), head >> 12 & 15, head >> 10 & 3
    if head >> 21 != 0x7FF or version == 1 or layer == 4 or speed in (0, 15) or rate_code == 3:
        return None
    mpeg1, mono = version == 3, head >> 6 & 3 == 3
    rate = (44100, 48000, 32000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples, slot = (384, 4) if layer == 1 else (1152 if mpeg1 or layer == 2 else 576, 1)
    end = start + slot * (125 * samples * _MP3_KILOBITS[mpeg1, layer][speed] // (rate * slot) + (head >> 9 & 1))
    xing = start + 4 + ((17 if mono else 32) if mpeg1 else (9 if mono else 17))  # after the side information
    has_xing = content[xing : xing + 4] in (b"Xing", b"Info") and xing + 16 <= end
    return _Mp3Frame(start, end, samples, (rate, mono), xing if has_xing else None) if end <= len(content) else None
