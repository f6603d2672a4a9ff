"""Kaldi's `wav.scp` and `segments`, which say where each utterance's audio is."""

import math
import os
import re
import shlex
import unicodedata
from dataclasses import replace
from pathlib import Path

from dbnasr.audio.utterance import RawFormat, Utterance
from dbnasr.io.kaldi_text import keyed_lines, report
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed

_END_OF_RECORDING = -1  # as a segment's end time
# A line break, bytes that are not UTF-8, or an ending that would be stripped or read as a command.
_UNLISTABLE = re.compile(r"[\r\n\ud800-\udfff]|[|\s]$")
_ARCHIVE_AND_OFFSET = re.compile(r"(.+):([0-9]{1,18})")
# Kaldi's scripts take no channel in `segments`: each channel is a recording of its own, behind a command in `wav.scp`.
# The command that dbnasr writes for that is read back as a file and a channel, and is never run.
_ONE_CHANNEL = re.compile(r"sox ('.+'|[\w@%+=:,./-]+) -t wav - remix ([1-9][0-9]?) \|")
# Kaldi counts channels from 0, and NIST letters them.
_CHANNELS = {str(index): index + 1 for index in range(64)} | {"A": 1, "B": 2, "a": 1, "b": 2}


def find_audio(name: str, folder: Path) -> Path:
    """The absolute path of a file named in a list in `folder`: relative to that, or else to the working directory."""
    is_quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "\"'"
    if is_quoted:
        name = name[1:-1]
    if name.isascii() and os.path.isabs(name):
        return Path(name)
    # The list may come from a system that stores accents in another form, or from Windows.
    spellings = [name, composed(name), unicodedata.normalize("NFD", name), name.replace("\\", "/")]
    for spelling in spellings:
        for base in (folder, ""):
            candidate = os.path.join(base, os.path.expanduser(spelling))
            if os.path.exists(candidate):
                return Path(candidate).absolute()
    return (folder / name).absolute()


def read_wav_scp(path: Path, raw: RawFormat | None, problems: list[UserError] | None) -> dict[str, Utterance]:
    """Each recording as one utterance, by id. `raw` is the format of those that have no header."""
    recordings = {}
    for number, name, source in keyed_lines(path, problems):
        if source.strip("| "):
            recordings[name] = _parse_recording(name, source, path.parent, raw)
        else:
            report(UserError(f"'{name}' has no audio file", "Write an id, then a path.", path, number), problems)
    return recordings


def read_segments(
    path: Path, recordings: dict[str, Utterance], problems: list[UserError] | None
) -> dict[str, Utterance]:
    """The parts of the recordings, by id."""
    segments = {}
    for number, name, rest in keyed_lines(path, problems):
        try:
            segments[name] = _parse_segment(name, composed(rest).split(), recordings)
        except UserError as error:
            report(UserError(error.problem, error.remedy, path, number), problems)
    return segments


def format_audio_lists(directory: Path, utterances: list[Utterance]) -> dict[str, str]:
    """The content of `wav.scp` and `segments` by file name, as far as these utterances need them."""
    if any(utterance.path is None and utterance.command is None for utterance in utterances):
        return {}
    sources: dict[str, str] = {}
    segment_lines = []
    for utterance in utterances:
        recording, source = _recording_entry(directory, utterance)
        earlier_source = sources.setdefault(recording, source)
        if earlier_source != source:
            raise UserError(f"would have two recordings named '{recording}'", "Make the ids differ.", directory)
        line = f"{utterance.id} {recording} {utterance.start} {utterance.end or _END_OF_RECORDING}"
        if utterance.channel and not _sox_can_read(utterance):
            line += f" {utterance.channel - 1}"
        segment_lines.append(f"{line}\n")
    files = {"wav.scp": "".join(f"{name} {sources[name]}\n" for name in sorted(sources))}
    if any(utterance.is_segment for utterance in utterances):
        files["segments"] = "".join(segment_lines)
    return files


def _parse_recording(name: str, source: str, folder: Path, raw: RawFormat | None) -> Utterance:
    """A line of `wav.scp`: one channel of a file, a command, a place in an archive, or a file."""
    one_channel = _parse_one_channel(name, source, folder)
    if one_channel:
        return one_channel
    if source.endswith("|"):
        return Utterance(name, name, command=source.removesuffix("|").strip(), raw=raw)
    path = find_audio(source, folder)
    match = _ARCHIVE_AND_OFFSET.fullmatch(source)
    if match and not os.path.exists(path):
        archive, offset = match.groups()
        return Utterance(name, name, find_audio(archive, folder), offset=int(offset))
    return Utterance(name, name, path, raw=raw)


def _parse_one_channel(name: str, source: str, folder: Path) -> Utterance | None:
    """A line of `wav.scp` as `_recording_entry` writes it for one channel of a file; None for any other line."""
    match = _ONE_CHANNEL.fullmatch(source)
    if not match:
        return None
    quoted_file, channel = match.groups()
    suffix = f"-channel{channel}"
    if not name.endswith(suffix):
        return None
    try:
        (file,) = shlex.split(quoted_file)
    except ValueError:
        return None
    return Utterance(name, name, find_audio(file, folder), recording=name.removesuffix(suffix), channel=int(channel))


def _parse_segment(name: str, fields: list[str], recordings: dict[str, Utterance]) -> Utterance:
    """A line of `segments`, whose fields after the id are `recording start end [channel]`."""
    try:
        recording, start_text, end_text, *extra_fields = fields
        start = float(start_text)
        end = float(end_text)
    except ValueError:
        remedy = "Write: utterance recording start end, with times in seconds, such as 1.25."
        raise UserError(f"'{name}' is not followed by a recording and two times", remedy) from None
    if recording not in recordings:
        raise UserError(f"the recording '{recording}' is not in wav.scp", "Add it there, or remove this line.")
    channel_text = " ".join(extra_fields)
    if channel_text and channel_text not in _CHANNELS:
        remedy = "A fifth column is the channel: 0 or A for the first, 1 or B for the second."
        raise UserError(f"'{name}' has '{channel_text}' after its times", remedy)
    is_open_ended = end == _END_OF_RECORDING
    has_valid_end = is_open_ended or start < end < math.inf
    if not (0 <= start < math.inf and has_valid_end):
        remedy = "Give a start of 0 or more and a later end, or -1 for the end of the recording."
        raise UserError(f"'{name}' runs from {start_text} to {end_text} s", remedy)

    whole = recordings[recording]
    return replace(
        whole,
        id=name,
        speaker=name,
        recording=whole.recording or recording,
        start=start,
        end=None if is_open_ended else end,
        channel=whole.channel or _CHANNELS.get(channel_text),
    )


def _recording_entry(directory: Path, utterance: Utterance) -> tuple[str, str]:
    """A recording's id and source in `wav.scp`. Audio inside the directory gets a relative path, so it can move."""
    recording = utterance.recording or utterance.id
    if utterance.path is None:
        return recording, f"{utterance.command} |"
    directory_prefix = os.path.join(directory.absolute(), "")
    file = str(utterance.path.absolute()).removeprefix(directory_prefix)
    if _UNLISTABLE.search(file):
        raise UserError(f"the name {file!r} cannot stand in wav.scp", "Rename the file.", directory)
    if utterance.offset is not None:
        return recording, f"{file}:{utterance.offset}"
    if utterance.channel and _sox_can_read(utterance):
        command = f"sox {shlex.quote(file)} -t wav - remix {utterance.channel} |"
        return f"{recording}-channel{utterance.channel}", command
    return recording, file


def _sox_can_read(utterance: Utterance) -> bool:
    return utterance.path is not None and utterance.offset is None and utterance.raw is None
