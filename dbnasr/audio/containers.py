"""Audio containers, told apart by their content. A length in a header is only a hint: the file's own end decides.

The headers of WAV and SPHERE are read by dbnasr, because libsndfile takes a cut file for a whole one, and because most
corpora are many small files of plain samples, which NumPy reads several times faster. libsndfile decodes the rest,
and ffmpeg what libsndfile cannot.
"""

import io
from typing import BinaryIO

from dbnasr.audio.coded import open_coded
from dbnasr.audio.ffmpeg import find_demuxer, open_with_ffmpeg
from dbnasr.audio.sound import WHOLE_FILE, Sound, interleaved
from dbnasr.audio.sphere import open_sphere
from dbnasr.audio.utterance import RAW_ENCODINGS, AudioError, RawFormat
from dbnasr.audio.wav import is_wav, open_wav

_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"NIST", b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"ID3")
_RAW_SUFFIXES = (".raw", ".pcm", ".08", ".ul", ".al")


def open_sound(file: BinaryIO, name: str, raw: RawFormat | None) -> Sound:
    """Read the header of a seekable file. Errors do not name the file: the caller knows it better."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if not head:
        raise AudioError("is empty", WHOLE_FILE)
    if is_wav(head):
        return open_wav(file, size, name)
    if head.startswith(b"NIST_1A"):
        return open_sphere(file, size, name)
    demuxer = find_demuxer(head, name)
    if demuxer:
        return open_with_ffmpeg(file, demuxer, name)
    # MP3 has no mark of its own, and a first sample of -1 looks like one of its frames: there the name decides.
    if not head.startswith(_MARKS) and not name.lower().endswith(".mp3"):
        if raw:
            subtype, order, width = RAW_ENCODINGS[raw.encoding]
            if size % width:
                raise AudioError(f"ends within a sample: it is cut, or it is not {raw.encoding}", WHOLE_FILE)
            return interleaved(file, 0, size // width, raw.rate, 1, width, subtype, order)
        if name.lower().endswith(_RAW_SUFFIXES):
            raise AudioError("has no header", "State its rate and encoding, as in --raw 8000:s16le.")
    return open_coded(file, name)


def archive_member(file: BinaryIO, offset: int) -> BinaryIO:
    """The WAV file at a byte offset of one of Kaldi's archives."""
    size = file.seek(0, io.SEEK_END)
    file.seek(min(offset, size))
    head = file.read(12)
    if not is_wav(head):
        raise AudioError(f"has no WAV file at byte {offset}", "Write the archive and wav.scp together, with wav-copy.")
    stated_length = int.from_bytes(head[4:8], "little") + 8
    length = min(stated_length, size - offset)
    return io.BytesIO(head + file.read(max(length - len(head), 0)))
