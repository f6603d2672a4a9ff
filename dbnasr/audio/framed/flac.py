"""The headers and frames of FLAC files."""

import re
from itertools import pairwise

from dbnasr.audio.framed.parts import FileBytes, FilePart
from dbnasr.audio.sound import ID3V1_BYTES

_FILE_START = re.compile(rb'fLaC[\0\x80]\0\0"')  # the mark, and the header of STREAMINFO
_BLOCK_SIZE_FIELD = slice(10, 12)
_LENGTH_FIELD = slice(21, 26)  # The low 36 bits of these bytes count the samples; 0 is unknown.
_LENGTH_MODULUS = 2**36

_FRAME_SYNC = b"\xff\xf8"  # of frames with a fixed block size
_MAX_FRAME_BYTES = 1 << 20
_MAX_FRAME_HEADER_BYTES = 16
_FRAME_NUMBER_OFFSET = 4
# By a frame's code for its block size or its rate: the bytes of the value that follows the frame's number.
_SIZE_BYTES = {6: 1, 7: 2}
_RATE_BYTES = {12: 1, 13: 2, 14: 2}
_CRC_POLYNOMIAL = 0x107


def parts(content: FileBytes) -> list[FilePart]:
    """The joined files, each without an ID3 tag at its end; none for one file that states its true length."""
    starts = [match.start() for match in _FILE_START.finditer(content)]
    if len(starts) == 1:
        header = content[starts[0] : starts[0] + _LENGTH_FIELD.stop]
        if stated_length(header) == _end_of_last_frame(content, block_size(header)):
            return []
    return [FilePart(_without_tag(content[start:end])) for start, end in pairwise([*starts, len(content)])]


def stated_length(content: bytes) -> int:
    """The samples that a FLAC file's header states, or 0."""
    return int.from_bytes(content[_LENGTH_FIELD]) % _LENGTH_MODULUS


def block_size(content: bytes) -> int:
    """The most samples in a frame, as a FLAC file's header states them."""
    return int.from_bytes(content[_BLOCK_SIZE_FIELD])


def with_length(content: bytes, length: int) -> bytes:
    """The file with a header that states this many samples."""
    other_bits = int.from_bytes(content[_LENGTH_FIELD]) - stated_length(content)
    field = other_bits + length % _LENGTH_MODULUS
    return content[: _LENGTH_FIELD.start] + field.to_bytes(5) + content[_LENGTH_FIELD.stop :]


def _without_tag(content: bytes) -> bytes:
    has_tag = content[-ID3V1_BYTES : -ID3V1_BYTES + 3] == b"TAG"
    return content[:-ID3V1_BYTES] if has_tag else content


def _end_of_last_frame(content: FileBytes, usual_block_size: int) -> int | None:
    """The samples up to the end of the file's last frame, if all frames before it have the usual size."""
    earliest = max(0, len(content) - _MAX_FRAME_BYTES)
    place = content.rfind(_FRAME_SYNC, earliest)
    while place >= 0:
        header = content[place : place + _MAX_FRAME_HEADER_BYTES].ljust(_MAX_FRAME_HEADER_BYTES)
        size_code, rate_code = divmod(header[2], 16)
        number, number_end = _frame_number(header)
        size_end = number_end + _SIZE_BYTES.get(size_code, 0)
        checksum_place = size_end + _RATE_BYTES.get(rate_code, 0)
        if _crc8(header[: checksum_place + 1]) == 0:
            return number * usual_block_size + _frame_samples(size_code, header[number_end:size_end])
        place = content.rfind(_FRAME_SYNC, earliest, place)
    return None


def _frame_number(header: bytes) -> tuple[int, int]:
    """A frame's number, which is coded like a character in UTF-8, and where it ends in the header."""
    first_byte = header[_FRAME_NUMBER_OFFSET]
    leading_ones = 8 - (first_byte ^ 0xFF).bit_length()
    number = first_byte & (0x7F >> leading_ones)
    end = _FRAME_NUMBER_OFFSET + max(leading_ones, 1)
    for byte in header[_FRAME_NUMBER_OFFSET + 1 : end]:
        number = (number << 6) | (byte & 0x3F)
    return number, end


def _frame_samples(size_code: int, stated_size: bytes) -> int:
    if size_code in _SIZE_BYTES:
        return int.from_bytes(stated_size) + 1
    if size_code < 2:
        return 192
    if size_code < 6:
        return 144 << size_code
    return 1 << size_code


def _crc8(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc <<= 1
            if crc > 0xFF:
                crc ^= _CRC_POLYNOMIAL
    return crc
