"""Reading and writing audio. Samples are mono float32 on the 16-bit scale, whatever the container."""

import io
import logging
import os
import shlex
import struct
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.audio.containers import archive_member, open_sound
from dbnasr.audio.sound import FULL_SCALE, MAX_SAMPLES, WHOLE_FILE, Sound
from dbnasr.audio.utterance import AudioError, AudioOptions, RawFormat, Utterance
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
# A channel counts as silent if it is this far below another one. The user's own choice is doubted less.
_SILENT_DB_BY_DEFAULT = 26
_SILENT_DB_IF_CHOSEN = 40
_WAV_PCM = 1  # format tags
_WAV_FLOAT = 3
_DEFAULTS = AudioOptions()
_one_at_a_time = threading.Lock()  # Threads share the kept recordings, and so their file positions.
_MAX_KEPT = 4
_kept: dict[object, Sound] = {}  # recordings that are costly to open, for their other segments; the oldest first
_notice_lock = threading.Lock()


class Audio(NamedTuple):
    samples: np.ndarray  # float32 [samples]; full scale is 32768
    rate: int  # Hz


class AudioInfo(NamedTuple):
    length: int  # samples
    rate: int  # Hz
    channels: int


def read_audio(path: Path | str, options: AudioOptions = _DEFAULTS) -> Audio:
    """Read one channel of a whole file."""
    return read_utterance(Utterance(Path(path).stem, "", Path(path)), options)


def read_utterance(utterance: Utterance, options: AudioOptions = _DEFAULTS) -> Audio:
    """Read one channel of an utterance. A bad recording or segment raises `AudioError`."""
    with _opened(utterance, options) as sound:
        start, stop = _span(utterance, sound)
        channel = _channel(sound, utterance, options)
        samples = sound.read(start, stop)
        if len(samples) < stop - start:
            raise AudioError("is cut: it has fewer samples than its header says", WHOLE_FILE)
        if sound.channels > 1 and len(samples):
            _refuse_silent_channel(samples, channel, utterance, options)
        return Audio(np.ascontiguousarray(samples[:, channel]), sound.rate)


def audio_info(utterance: Utterance, options: AudioOptions = _DEFAULTS) -> AudioInfo:
    """An utterance's length and rate, from the header where that states them."""
    with _opened(utterance, options) as sound:
        start, stop = _span(utterance, sound)
        return AudioInfo(stop - start, sound.rate, sound.channels)


def audio_fingerprint(utterance: Utterance, options: AudioOptions = _DEFAULTS) -> str:
    """Text that changes when the utterance's samples may have. It costs one `stat`; a command counts by its wording."""
    source = utterance.command
    if utterance.path is not None:
        try:
            status = os.stat(utterance.path)
            source = f"{utterance.path.name} {status.st_size} {status.st_mtime_ns} {status.st_ino}"
        except (OSError, UnicodeEncodeError):
            source = f"{utterance.path.name} missing"
    if utterance.offset is not None:
        source = f"{source}:{utterance.offset}"
    channel = utterance.channel or options.channel or 1
    return f"{source} {utterance.start} {utterance.end} {channel} {options.raw or utterance.raw}"


def audio_change_marks(utterance: Utterance) -> list[str]:
    """Further signs of a change: the file's ctime, which no copy preserves, or the state of a command's input files."""
    marks = []
    with suppress(OSError, ValueError):
        if utterance.path is not None:
            marks.append(str(os.stat(utterance.path).st_ctime_ns))
        elif utterance.command is not None:
            for name in _command_inputs(utterance.command):
                status = os.stat(name)
                marks.append(f"{name} {status.st_size} {status.st_mtime_ns}")
    return marks


def forget_recordings() -> None:
    """Drop the recordings that were kept for their segments, so that commands are run again."""
    with _one_at_a_time:
        _kept.clear()


def resample(audio: Audio, rate: int) -> Audio:
    """The same sound at another sample rate."""
    if audio.rate == rate:
        return audio
    import soxr

    return Audio(soxr.resample(audio.samples, audio.rate, rate), rate)


def encode_wav(audio: Audio, exact: bool = False) -> bytes:
    """A WAV file of 16-bit samples, or of floats if it must be `exact` or 16 bits would clip."""
    if exact or overflows(audio.samples):
        tag = _WAV_FLOAT
        samples = (audio.samples / FULL_SCALE).astype("<f4")
    else:
        tag = _WAV_PCM
        samples = np.rint(audio.samples).astype("<i2")
    width = samples.itemsize
    channels = 1
    form = struct.pack("<HHIIHH", tag, channels, audio.rate, audio.rate * width, width, 8 * width)
    chunks = struct.pack("<4sI", b"fmt ", len(form)) + form + struct.pack("<4sI", b"data", samples.nbytes)
    riff = struct.pack("<4sI4s", b"RIFF", len(b"WAVE") + len(chunks) + samples.nbytes, b"WAVE")
    return riff + chunks + samples.tobytes()


def overflows(samples: np.ndarray) -> bool:
    """Whether some sample does not fit in 16 bits."""
    return bool(samples.max(initial=0) > FULL_SCALE - 1 or samples.min(initial=0) < -FULL_SCALE)


@contextmanager
def _opened(utterance: Utterance, options: AudioOptions) -> Iterator[Sound]:
    """The utterance's recording. An `AudioError` inside the block is given the recording's name."""
    raw = options.raw or utterance.raw
    try:
        if utterance.path is not None:
            with _opened_file(utterance.path, utterance.offset, raw, bool(utterance.recording)) as sound:
                yield sound
        elif utterance.command is None:
            raise UserError(f"the utterance '{utterance.id}' has no audio", "Add a wav.scp to its data directory.")
        elif not options.allow_commands:
            problem = f"wav.scp gives a command for '{utterance.recording or utterance.id}': {utterance.command}"
            raise UserError(problem, "If you trust the file, let its commands run with --allow-commands.")
        elif utterance.recording:
            with _one_at_a_time:
                yield _keep((utterance.command, raw), partial(_run, utterance.command, raw))
        else:
            yield _run(utterance.command, raw)
    except FileNotFoundError:
        raise AudioError("no such audio file", "Check the path.", utterance.path) from None
    except OSError as error:
        raise AudioError(f"cannot be read ({error.strerror})", "Give a readable audio file.", utterance.path) from None
    except UnicodeEncodeError:
        raise UserError("has a name that this locale cannot spell", "Set LC_ALL=C.UTF-8.", utterance.path) from None
    except AudioError as error:
        raise AudioError(error.problem, error.remedy, utterance.path or f"`{utterance.command}`") from None


@contextmanager
def _opened_file(path: Path, offset: int | None, raw: RawFormat | None, has_segments: bool) -> Iterator[Sound]:
    """The recording in a file. One that is costly to open is kept, if it has segments."""
    with open(path, "rb", buffering=0) as file:
        is_pipe = not file.seekable()

        def open_recording(in_memory: bool) -> Sound:
            if offset is not None:
                return open_sound(archive_member(file, offset), f"{path}:{offset}", raw)
            if not in_memory:
                return open_sound(file, str(path), raw)
            if not is_pipe:
                file.seek(0)
            return open_sound(io.BytesIO(file.readall()), str(path), raw)

        if not has_segments:
            yield open_recording(in_memory=is_pipe)
            return
        status = os.fstat(file.fileno())
        key = (path, offset, raw, status.st_size, status.st_ctime_ns)
        sound = None
        if key not in _kept and offset is None:
            sound = open_recording(in_memory=is_pipe)
            if not sound.keep:
                yield sound
                return

        def open_to_keep() -> Sound:
            """A kept recording outlives `file`."""
            if sound and not sound.needs_file:
                return sound
            return open_recording(in_memory=True)

        with _one_at_a_time:
            yield _keep(key, open_to_keep)


def _keep(key: object, open_recording: Callable[[], Sound]) -> Sound:
    """The recording that is kept under `key`. A new one may push out the oldest."""
    if key not in _kept:
        _kept[key] = open_recording()
    if len(_kept) > _MAX_KEPT:
        oldest = next(iter(_kept))
        del _kept[oldest]
    return _kept[key]


def _run(command: str, raw: RawFormat | None) -> Sound:
    result = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode:
        complaint = result.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "no message"
        raise AudioError(f"failed with status {result.returncode} ({complaint})", "Correct the command in wav.scp.")
    return open_sound(io.BytesIO(result.stdout), f"`{command}`", raw)


def _command_inputs(command: str) -> list[str]:
    """The files that a shell command names, but for those that it seems to write: redirected to, or named twice."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = list(lexer)
    inputs = []
    for previous, word in pairwise(["", *words]):
        name = os.path.expanduser(os.path.expandvars(word))
        if ">" not in previous and words.count(word) == 1 and os.path.isfile(name):
            inputs.append(name)
    return inputs


def _span(utterance: Utterance, sound: Sound) -> tuple[int, int]:
    """The utterance's first sample, and the one after its last."""
    if sound.length <= 0:
        raise AudioError("is empty: it has a header and no samples", WHOLE_FILE)
    duration = sound.length / sound.rate
    end = duration if utterance.end is None else utterance.end
    if utterance.start >= duration or end > duration + MAX_OVERSHOOT:
        problem = f"lasts {duration:.2f} s, but its segment '{utterance.id}' runs from {utterance.start:g} to {end:g} s"
        raise AudioError(problem, "Correct the times in `segments`; they are in seconds.")
    start = round(utterance.start * sound.rate)
    stop = min(round(end * sound.rate), sound.length)
    if (stop - start) * sound.channels > MAX_SAMPLES:
        problem = f"has more than the limit of {MAX_SAMPLES:,} samples in one utterance"
        raise AudioError(problem, "Divide it with a `segments` file.")
    return start, stop


def _channel(sound: Sound, utterance: Utterance, options: AudioOptions) -> int:
    """The index of the channel to read."""
    channel = utterance.channel or options.channel
    if channel is None:
        if sound.channels > 1:
            with _notice_lock:
                _notice_of_channels()
        return 0
    if channel > sound.channels:
        remedy = f"Correct the fifth column of '{utterance.id}' in `segments`, which counts from 0."
        problem = f"has {sound.channels} channel(s), so no channel {channel}"
        raise AudioError(problem, remedy if utterance.channel else "Change --channel.")
    return channel - 1


def _refuse_silent_channel(samples: np.ndarray, channel: int, utterance: Utterance, options: AudioOptions) -> None:
    """Raise an error if the sound in `samples` [samples, channels] is on another channel than the one that is read."""
    levels = [column.std(dtype=np.float64) for column in samples.T]
    loudest = int(np.argmax(levels))
    if utterance.channel:  # One side of a conversation may be far quieter than the other.
        is_silent = levels[channel] == 0 < levels[loudest]
        remedy = f"Write {loudest} in the fifth column of '{utterance.id}' in `segments`: it overrides --channel."
    else:
        margin_db = _SILENT_DB_IF_CHOSEN if options.channel else _SILENT_DB_BY_DEFAULT
        is_silent = levels[channel] < levels[loudest] * 10 ** (-margin_db / 20)
        remedy = f"Read that one with --channel {loudest + 1}, or convert the recordings to mono."
    if is_silent:
        where = f" in the segment '{utterance.id}'" if utterance.recording else ""
        raise AudioError(f"channel {channel + 1} is silent{where}, and the sound is on channel {loudest + 1}", remedy)


@cache
def _notice_of_channels() -> None:
    log.info("Some audio has several channels: the first is used. Choose another with --channel.")
