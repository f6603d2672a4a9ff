"""Data directories that hold audio of dbnasr's own making: spoken, joined or noisy."""

import logging
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.files import audio_change_marks, audio_fingerprint, forget_recordings, read_utterance
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, data_files, read_data_dir, write_data_dir
from dbnasr.data.origin import Origin, read_origin
from dbnasr.data.speakers import needs_confirmation
from dbnasr.data.utterance_labels import UtteranceLabels
from dbnasr.support.atomic import locked, remove, remove_if_empty, together, write_bytes
from dbnasr.support.digest import array_digest, digest
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import adopt_recognised, check_output_folder, check_outputs, objection, will_replace_changed

log = logging.getLogger(__name__)

_FOLDER_DIGITS = 12  # The audio's folder is named after the start of its fingerprint.
_MAX_ID_IN_FILE_NAME = 80  # characters


class NewRecording(NamedTuple):
    id: str
    speaker: str
    wav: bytes


def data_fingerprint(data: DataDir, options: AudioOptions) -> str:
    """A fingerprint of a data directory's audio, speakers, words and labels."""
    forget_recordings()
    audio = [(utterance.id, utterance.speaker, _audio_state(utterance, options)) for utterance in data.utterances]
    inputs: list[object] = [audio, dict(data.transcripts) if data.has_text else None, data.labels]
    if needs_confirmation(data.utterances):
        inputs.append("speakers confirmed")
    if data.utterance_labels:
        inputs.append(data.utterance_labels)
    return digest(*inputs)


def _audio_state(utterance: Utterance, options: AudioOptions) -> object:
    """A value that changes when the audio may have. A command in `wav.scp` has to be run to tell."""
    if utterance.command and options.allow_commands:
        samples, rate = read_utterance(utterance, options)
        return array_digest(samples), rate
    return audio_fingerprint(utterance, options), audio_change_marks(utterance)


def read_if_up_to_date(path: Path, fingerprint: str) -> DataDir | None:
    """The data directory at `path`, if it is whole and was made from what has this fingerprint."""
    if will_replace_changed([*data_files(path), *path.glob("audio/*/*.wav")], Kind.DATA):
        return None
    with suppress(UserError):
        if read_origin(path).fingerprint == fingerprint:
            data = read_data_dir(path)
            if all(utterance.path and utterance.path.exists() for utterance in data.utterances):
                log.info("%s is up to date.", path)
                return data
    return None


def check_apart(data: DataDir, out: Path) -> None:
    """Refuse an output that would replace `data`, or the audio that it uses."""
    folders = {utterance.path.parent for utterance in data.utterances if utterance.path}
    inside = any(folder.resolve().is_relative_to(out.resolve() / "audio") for folder in folders)
    if inside or data.path.resolve() == out.resolve():
        raise UserError("holds the input, which would be lost", "Write to another directory.", out)


def write_recordings(
    path: Path,
    recordings: Iterable[NewRecording],
    transcripts: Mapping[str, Sequence[str]] | None,
    labels: tuple[str, ...],
    fingerprint: str,
    unknown_speakers: Collection[str] = (),
    utterance_labels: UtteranceLabels | None = None,
) -> DataDir:
    """Write the audio into a new folder, then the lists that name it, and only then remove the earlier audio.

    A recording by one of the `unknown_speakers` becomes its own speaker, so that it is still seen to be unknown.
    """
    folder = path.absolute() / "audio" / fingerprint[:_FOLDER_DIGITS]
    check_output_folder(path)
    adopt_recognised(folder.parent.glob("*/*.wav"))
    label_files = [path / name for name in utterance_labels or ()]
    check_outputs([*data_files(path), *label_files, *folder.glob("*.wav")], kind=Kind.DATA)
    with locked(folder.parent):
        is_new = not folder.exists()
        try:
            utterances = _write_audio(folder, recordings, unknown_speakers)
        except BaseException:
            if is_new:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        data = write_data_dir(path, utterances, transcripts, Origin(labels, fingerprint=fingerprint), utterance_labels)
        for earlier in folder.parent.iterdir():
            if earlier != folder and re.fullmatch("[0-9a-f]" * _FOLDER_DIGITS, earlier.name):
                _remove_audio(earlier)
    return data


def _remove_audio(folder: Path) -> None:
    """Delete dbnasr's own recordings, and the folder too unless it holds something of the user's."""
    with together():
        for file in folder.glob("*.wav"):
            if objection(file, Kind.DATA) is None:
                remove(file, Kind.DATA)
    remove_if_empty(folder)


def _write_audio(
    folder: Path, recordings: Iterable[NewRecording], unknown_speakers: Collection[str]
) -> list[Utterance]:
    utterances = []
    for number, recording in enumerate(recordings):
        # An id may hold anything, a slash included: the number is what makes the name unique.
        safe_id = re.sub("[^A-Za-z0-9-]", "_", recording.id[:_MAX_ID_IN_FILE_NAME])
        file = folder / f"{number:05d}_{safe_id}.wav"
        write_bytes(file, recording.wav, Kind.DATA, durable=False)
        is_known = recording.speaker not in unknown_speakers
        speaker = recording.speaker if is_known else recording.id
        utterances.append(Utterance(recording.id, speaker, file, speaker_confirmed=is_known))
    return utterances
