"""The frames of MP3 files, and ID3 tags.

An encoder may put a Xing header in the first frame, in place of sound. It counts the frames and the bytes.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dbnasr.audio.framed.parts import FileBytes, FilePart
from dbnasr.audio.sound import ID3V1_BYTES, cut

_ID3_HEADER_BYTES = 10
_SYNC = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]|ID3[\2-\4]\0")
_FRAME_HEADER_BYTES = 4
_SYNC_BITS = 0x7FF
_MPEG_1 = 3  # the version's code
_MONO = 3  # the channel mode's code
_MPEG_1_RATES = (44100, 48000, 32000)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's code: MPEG-1, MPEG-2 and MPEG-2.5
_KILOBITS = {  # by whether it is MPEG-1, and the layer
    (True, 1): range(0, 449, 32),
    (True, 2): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
# By whether it is MPEG-1, and whether it is mono. A Xing header follows the side information.
_SIDE_INFORMATION_BYTES = {(True, True): 17, (True, False): 32, (False, True): 9, (False, False): 17}

# Offsets in a Xing header, and its flags.
_XING_FLAGS = 7
_XING_FRAME_COUNT = 8
_XING_BYTE_COUNT = 12
_XING_END = 16
_COUNTS_FRAMES = 1
_COUNTS_BYTES = 2


class _Mp3Frame(NamedTuple):
    start: int
    end: int
    samples: int
    form: tuple[int, bool]  # the rate, and whether it is mono
    xing: int | None  # where its Xing header is, if it has one


def after_id3(content: FileBytes, place: int = 0) -> int:
    """Where the ID3 tags that start at `place` end."""
    while content[place : place + 3] == b"ID3":
        size = 0
        for byte in content[place + 6 : place + _ID3_HEADER_BYTES]:  # seven bits in each
            size = (size << 7) | (byte & 0x7F)
        place += _ID3_HEADER_BYTES + size
    return place


def parts(content: FileBytes) -> list[FilePart]:
    """The runs of frames; none for one run whose Xing header states its true size, or if no frames are found."""
    if _states_true_size(content):
        return []
    runs: list[list[_Mp3Frame]] = []
    for frame in _frames(content):
        if not runs or frame.xing or frame.form != runs[-1][0].form:
            runs.append([])
        runs[-1].append(frame)
    return [_part(content, run) for run in runs]


def _states_true_size(content: FileBytes) -> bool:
    first = next(_frames(content), None)
    if first is None or first.xing is None:
        return False
    flags = content[first.xing + _XING_FLAGS]
    if not (flags & _COUNTS_FRAMES and flags & _COUNTS_BYTES):
        return False
    end = first.start + int.from_bytes(content[first.xing + _XING_BYTE_COUNT : first.xing + _XING_END])
    return len(content) in (end, end + ID3V1_BYTES)


def _part(content: FileBytes, run: list[_Mp3Frame]) -> FilePart:
    """A run of frames as a file that libsndfile decodes to its end."""
    first = run[0]
    frames = [content[frame.start : frame.end] for frame in run]
    if first.xing and content[first.xing + _XING_FLAGS] & _COUNTS_FRAMES:
        return _with_true_frame_count(frames, first.xing - first.start)
    if first.xing and len(frames) > 1:
        del frames[0]
    # The length is estimated from the file's size and the first frame's. Spare frames make that estimate long enough.
    estimated_count = sum(map(len, frames)) // len(frames[0])
    margin = len(frames) // 16 + 2
    spare_count = len(frames) - estimated_count + margin
    return FilePart(b"".join(frames) + frames[0] * spare_count, len(frames) * first.samples)


def _with_true_frame_count(frames: list[bytes], xing: int) -> FilePart:
    """Correct the count in the Xing header, which is at `xing` in the first frame."""
    xing_frame, *sound_frames = frames
    field = slice(xing + _XING_FRAME_COUNT, xing + _XING_BYTE_COUNT)
    stated = int.from_bytes(xing_frame[field])
    if stated > len(frames):
        raise cut(len(sound_frames), stated, "frames")
    corrected = xing_frame[: field.start] + len(sound_frames).to_bytes(4) + xing_frame[field.stop :]
    return FilePart(b"".join([corrected, *sound_frames]))


def _frames(content: FileBytes) -> Iterator[_Mp3Frame]:
    """Every whole frame. After anything else, a frame counts only if two more follow it."""
    previous_end = None
    sync = _SYNC.search(content)
    while sync:
        start = sync.start()
        frame = _frame_at(content, start)
        if frame and (start == previous_end or _two_frames_follow(content, frame)):
            yield frame
            previous_end = frame.end
            place = frame.end
        else:
            place = max(after_id3(content, start), start + 1)
        sync = _SYNC.search(content, place)


def _two_frames_follow(content: FileBytes, frame: _Mp3Frame) -> bool:
    second = _frame_at(content, frame.end)
    return second is not None and _frame_at(content, second.end) is not None


def _frame_at(content: FileBytes, start: int) -> _Mp3Frame | None:
    """The frame that starts here, if a whole one does."""
    header = int.from_bytes(content[start : start + _FRAME_HEADER_BYTES])
    sync = header >> 21
    version = (header >> 19) & 3
    layer = 4 - ((header >> 17) & 3)
    bitrate_code = (header >> 12) & 15
    rate_code = (header >> 10) & 3
    padding_slots = (header >> 9) & 1
    channel_mode = (header >> 6) & 3
    has_reserved_code = version == 1 or layer == 4 or bitrate_code in (0, 15) or rate_code == 3
    if sync != _SYNC_BITS or has_reserved_code:
        return None

    is_mpeg1 = version == _MPEG_1
    is_mono = channel_mode == _MONO
    rate = _MPEG_1_RATES[rate_code] // _RATE_DIVISORS[version]
    samples = _frame_samples(layer, is_mpeg1)
    slot_bytes = 4 if layer == 1 else 1
    bytes_per_second = _KILOBITS[is_mpeg1, layer][bitrate_code] * 1000 // 8
    slots = samples * bytes_per_second // (rate * slot_bytes) + padding_slots
    end = start + slots * slot_bytes
    if end > len(content):
        return None

    xing = start + _FRAME_HEADER_BYTES + _SIDE_INFORMATION_BYTES[is_mpeg1, is_mono]
    has_xing = content[xing : xing + 4] in (b"Xing", b"Info") and xing + _XING_END <= end
    return _Mp3Frame(start, end, samples, (rate, is_mono), xing if has_xing else None)


def _frame_samples(layer: int, is_mpeg1: bool) -> int:
    if layer == 1:
        return 384
    return 1152 if is_mpeg1 or layer == 2 else 576
