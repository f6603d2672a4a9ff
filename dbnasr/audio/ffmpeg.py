"""m4a, video and the other containers that libsndfile lacks, decoded by the `ffmpeg` program.

ffmpeg is given an open descriptor and one demuxer, and never the file's name. So no name can be taken for an option or
a protocol, and no content for a playlist.
"""

import io
import mmap
import re
import shutil
import struct
import subprocess
import tempfile
from dataclasses import replace
from pathlib import PurePath
from typing import IO, BinaryIO

from dbnasr.audio.sound import WHOLE_FILE, Sound, interleaved
from dbnasr.audio.utterance import AudioError
from dbnasr.support.errors import UserError

_DEMUXER_BY_SIGNATURE = {
    rb"....(ftyp|moov|mdat|wide)": "mov",
    rb"\x1a\x45\xdf\xa3": "matroska",
    rb"RIFF....AVI ": "avi",
    rb"\x30\x26\xb2\x75\x8e\x66": "asf",
    rb"#!AMR": "amr",
    rb"FLV\x01": "flv",
}
# These formats start with bytes that headerless samples often do.
_DEMUXER_BY_SUFFIX = {".aac": "aac", ".mpg": "mpeg", ".mpeg": "mpeg", ".mts": "mpegts", ".m2ts": "mpegts"}
_AU_HEADER = struct.Struct(">4x I 8x I I")  # the offset of the samples, their rate, and the channels


def find_demuxer(head: bytes, name: str) -> str | None:
    """ffmpeg's name for the format of a file that starts with `head`, if it is one of those that ffmpeg is used for."""
    for signature, demuxer in _DEMUXER_BY_SIGNATURE.items():
        if re.match(signature, head, re.DOTALL):
            return demuxer
    if head.startswith((b"RIFF", b"fLaC", b"OggS", b"FORM")):
        return None
    return _DEMUXER_BY_SUFFIX.get(PurePath(name).suffix.lower())


def open_with_ffmpeg(file: BinaryIO, demuxer: str, name: str) -> Sound:
    """The first audio track, at its own rate. It is decoded to a temporary file, since it may be hours long."""
    program = shutil.which("ffmpeg")
    if program is None:
        # Not an AudioError: --skip-unreadable must not pass over a file that is sound.
        remedy = "Install ffmpeg and put it on PATH, or convert the file to WAV or FLAC."
        raise UserError("is in a format that needs the ffmpeg program", remedy, name)
    with tempfile.TemporaryFile() as decoded:
        if isinstance(file, io.BytesIO):
            with tempfile.TemporaryFile() as copy:  # An MP4's index may be at its end, so a pipe would not do.
                copy.write(file.getbuffer())
                _decode(program, copy, demuxer, decoded)
        else:
            _decode(program, file, demuxer, decoded)
        content = mmap.mmap(decoded.fileno(), 0, access=mmap.ACCESS_READ)
    offset, rate, channels = _AU_HEADER.unpack_from(content)
    length = (len(content) - offset) // (4 * channels)
    sound = interleaved(content, offset, length, rate, channels, 4, "FLOAT", "BIG")
    return replace(sound, keep=True, needs_file=False)


def _decode(program: str, source: IO[bytes], demuxer: str, target: IO[bytes]) -> None:
    """Write the source's first audio track to `target`, as an AU file of floats."""
    source.seek(0)
    arguments = [program, "-nostdin", "-loglevel", "error", "-xerror"]
    arguments += ["-protocol_whitelist", "file", "-f", demuxer, "-i", f"file:/dev/fd/{source.fileno()}"]
    # A track that starts late, or has gaps, is padded with silence, so that times are those of the video.
    arguments += ["-map", "0:a:0", "-filter:a", "aresample=async=1:first_pts=0"]
    arguments += ["-codec:a", "pcm_f32be", "-f", "au", "pipe:1"]
    result = subprocess.run(
        arguments, stdin=subprocess.DEVNULL, stdout=target, stderr=subprocess.PIPE, pass_fds=[source.fileno()]
    )
    complaints = result.stderr.decode(errors="replace").splitlines()
    if any("matches no streams" in line for line in complaints):
        raise AudioError("has no audio track", "Give a file with sound, or leave it out.")
    if any("No space left" in line for line in complaints):
        raise UserError("ffmpeg has filled the disk", "Set TMPDIR to a folder with more room.", tempfile.gettempdir())
    if result.returncode == 0:  # A demuxer may report that the file ends early, and still succeed.
        complaints = [line for line in complaints if line.startswith(f"[{demuxer}")]
    if result.returncode != 0 or complaints:
        reason = complaints[0].split("] ", 1)[-1] if complaints else f"status {result.returncode}"
        raise AudioError(f"is cut or damaged (ffmpeg: {reason})", WHOLE_FILE)
