"""Whether stored features still belong to their data directory."""

import os
import zlib
from collections.abc import Iterator

import msgspec
import numpy as np

from dbnasr.audio.files import audio_change_marks, audio_fingerprint, read_utterance
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.store.index import AudioSource
from dbnasr.features.store.labels import labels_fingerprint
from dbnasr.io.kaldi_text import keyed_lines
from dbnasr.support.digest import digest, file_digest
from dbnasr.support.errors import UserError

_ROW = 1024  # samples


def audio_stamp(utterance: Utterance, options: AudioOptions) -> str:
    """Differs if the audio may have changed: a fingerprint, then a word for each further mark of change."""
    words = [digest(ascii(audio_fingerprint(utterance, options)))[:16]]
    words += [f"{zlib.crc32(ascii(mark).encode()):08x}" for mark in audio_change_marks(utterance)]
    return " ".join(words)


def audio_listings(data: DataDir) -> list[str]:
    """For each utterance, a fingerprint of what `wav.scp` and `segments` say of it. Moving the directory keeps it."""
    scp = data.path / "wav.scp"
    sources = {name: source for _, name, source in keyed_lines(scp, [])} if scp.exists() else {}
    listings = []
    for utterance in data.utterances:
        source = sources.get(utterance.recording or utterance.id)
        listings.append(digest(source, utterance.start, utterance.end, utterance.channel)[:16])
    return listings


def audio_checksum(samples: np.ndarray, rate: int) -> int:
    """Differs if the audio has changed. The samples' bits are summed as a table first: a CRC of them all is slow."""
    in_table = len(samples) - len(samples) % _ROW
    table = samples[:in_table].view(np.uint32).reshape(-1, _ROW)
    column_sums = np.einsum("rc->c", table)
    row_sums = np.einsum("rc->r", table)
    return zlib.crc32(column_sums.tobytes() + row_sums.tobytes() + samples[in_table:].tobytes(), rate)


def has_same_audio(source: AudioSource, data: DataDir, options: AudioOptions) -> bool:
    """For extraction: whether all the audio is there, and is what it was. Only running a command shows its audio."""
    for utterance, stamp, checksum in zip(data.utterances, source.stamps, source.checksums, strict=True):
        if not utterance.command and audio_stamp(utterance, options) == stamp:
            continue
        if _current_checksum(utterance, options) != checksum:
            return False
    return True


def changed_audio(source: AudioSource, data: DataDir) -> str | None:
    """For loading: the first utterance whose audio is not what it was. It may have been copied, touched or removed."""
    listings = None
    for index in _restamped(source, data):
        utterance = data.utterances[index]
        if utterance.command:  # Loading has no permission to run it.
            return utterance.id
        if utterance.path and os.path.exists(utterance.path):
            if _current_checksum(utterance, source.options) != source.checksums[index]:
                return utterance.id
        elif source.listings is not msgspec.UNSET:
            listings = listings or audio_listings(data)
            if listings[index] != source.listings[index]:
                return utterance.id
    return None


def _restamped(source: AudioSource, data: DataDir) -> Iterator[int]:
    """The indices of the utterances whose stamps differ from the stored ones."""
    options = source.options
    for index, (utterance, stored) in enumerate(zip(data.utterances, source.stamps, strict=True)):
        words = audio_stamp(utterance, options).split()
        if source.listings is msgspec.UNSET:  # Before version 3, a stamp was the fingerprint alone.
            words = words[:1]
        if not set(words) <= set(stored.split()):  # A command's input file that is gone leaves no word.
            yield index


def _current_checksum(utterance: Utterance, options: AudioOptions) -> int | None:
    try:
        return audio_checksum(*read_utterance(utterance, options))
    except UserError:
        return None


def other_inputs(stream: Stream, data: DataDir) -> str:
    """A fingerprint of what a stream takes from the data directory besides audio."""
    if isinstance(stream, LabelStream):
        return labels_fingerprint(stream, data)
    files = dict.fromkeys(file for utterance in data.utterances for file in stream.files(utterance.id, data.path))
    contents = [file_digest(file) if os.path.isfile(file) else None for file in files]
    return digest(data.speakers if stream.by_speaker else None, contents)
