"""Kaldi's data directory: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

import math
import os
import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from dbnasr.audio.utterance import RawFormat, Utterance
from dbnasr.data.origin import ORIGIN_FILE, Origin, format_origin, read_origin
from dbnasr.data.speakers import confirm_speakers, needs_confirmation
from dbnasr.io.kaldi_text import Transcripts, format_transcripts, keyed_lines, read_transcripts, report
from dbnasr.support.atomic import remove, together, write_text
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import DATA_LISTS, Kind
from dbnasr.support.outputs import check_output_folder
from dbnasr.support.text import composed

# A line break, bytes that are not UTF-8, or an ending that would be stripped or read as a command.
_UNLISTABLE = re.compile(r"[\r\n\ud800-\udfff]|[|\s]$")
_IN_ARCHIVE = re.compile(r"(.+):([0-9]{1,18})")
# Kaldi's scripts take no channel in `segments`: each channel is a recording of its own, behind a command in `wav.scp`.
# The command that dbnasr writes for that is read back as a file and a channel, and is never run.
_ONE_CHANNEL = re.compile(r"sox ('.+'|[\w@%+=:,./-]+) -t wav - remix ([1-9][0-9]?) \|")
# Kaldi counts channels from 0, and NIST letters them.
_CHANNELS = {str(index): index + 1 for index in range(64)} | {"A": 1, "B": 2, "a": 1, "b": 2}


@dataclass
class DataDir:
    """A set of utterances. Without `utt2spk`, each is its own speaker."""

    path: Path
    utterances: list[Utterance]  # sorted by id
    origin: Origin = field(default_factory=Origin)

    @cached_property
    def transcripts(self) -> Transcripts:
        """The `text` file as it stands: it may lack some utterances, or have others."""
        if not self.has_text:
            raise UserError("has no file 'text'", "Add one, with an utterance's id and words on each line.", self.path)
        return read_transcripts(self.path / "text")

    @cached_property
    def speakers(self) -> dict[str, str]:
        """The speaker of each utterance id."""
        return {utterance.id: utterance.speaker for utterance in self.utterances}

    @property
    def has_text(self) -> bool:
        return (self.path / "text").exists()

    @property
    def labels(self) -> tuple[str, ...]:
        """What a table of results should say of this speech: `generated`, `joined`, or nothing."""
        return self.origin.labels


def read_data_dir(path: Path | str, problems: list[UserError] | None = None) -> DataDir:
    """Read a data directory without opening its audio. Given `problems`, bad lines are listed there and left out."""
    path = Path(path)
    if not any((path / name).exists() for name in ("wav.scp", "text", "utt2spk")):
        problem = "is not a data directory: it has no wav.scp or text" if path.exists() else "no such data directory"
        inside = sorted(str(scp.parent) for scp in path.glob("*/wav.scp"))
        raise UserError(problem, f"Give one of: {some(inside)}." if inside else "`dbnasr prepare` makes one.", path)
    origin = read_origin(path)
    if (path / "wav.scp").exists():
        listing = path / "wav.scp"
        utterances = _read_recordings(listing, origin, problems)
        if (path / "segments").exists():
            listing = path / "segments"
            utterances = _read_segments(listing, utterances, problems)
    else:
        listing = path / ("text" if (path / "text").exists() else "utt2spk")
        utterances = {name: Utterance(name, name) for name in read_transcripts(listing, problems)}
    if not utterances:
        report(UserError("lists no utterances", "Put one on each line, its id first.", listing), problems)
    if (path / "utt2spk").exists():
        _assign_speakers(path / "utt2spk", utterances, problems)
    ordered = [utterances[name] for name in sorted(utterances)]
    if origin.speakers_confirmed and (path / "utt2spk").exists():
        ordered = confirm_speakers(ordered)
    elif not (path / ORIGIN_FILE).exists():
        ordered = [_as_others_name_speakers(utterance) for utterance in ordered]
    return DataDir(path, ordered, origin)


def write_data_dir(
    path: Path | str,
    utterances: Iterable[Utterance],
    transcripts: Mapping[str, Sequence[str]] | None = None,
    origin: Origin | None = None,
) -> DataDir:
    """Write the utterances, and those of the transcripts that are theirs. Stored features are left alone."""
    path = Path(path)
    ordered = sorted(utterances, key=lambda utterance: utterance.id)
    _check_writable(path, ordered)
    raw = next((str(utterance.raw) for utterance in ordered if utterance.raw), None)
    origin = replace(origin or Origin(), raw=raw, speakers_confirmed=needs_confirmation(ordered))
    files = _format_audio_lists(path, ordered)
    files["utt2spk"] = "".join(f"{utterance.id} {utterance.speaker}\n" for utterance in ordered)
    files["spk2utt"] = _format_spk2utt(ordered)
    if transcripts is not None:
        files["text"] = format_transcripts({u.id: transcripts[u.id] for u in ordered if u.id in transcripts})
    check_output_folder(path)
    with together():
        # The fingerprint comes last, so that a run that is killed leaves nothing that counts as up to date.
        write_text(path / ORIGIN_FILE, format_origin(replace(origin, fingerprint=None)), Kind.DATA)
        for name in DATA_LISTS:
            if name in files:
                write_text(path / name, files[name], Kind.DATA)
            else:
                remove(path / name, Kind.DATA)
        if origin.fingerprint:
            write_text(path / ORIGIN_FILE, format_origin(origin), Kind.DATA)
    return DataDir(path, ordered, origin)


def data_files(path: Path) -> list[Path]:
    """The files that writing a data directory replaces or deletes."""
    return [path / name for name in (*DATA_LISTS, ORIGIN_FILE)]


def find_audio(name: str, folder: Path) -> Path:
    """The absolute path of a file named in a list in `folder`: relative to that, or else to the working directory."""
    if len(name) > 2 and name[0] == name[-1] and name[0] in "\"'":
        name = name[1:-1]
    if name.isascii() and os.path.isabs(name):
        return Path(name)
    forms = [name, composed(name), unicodedata.normalize("NFD", name), name.replace("\\", "/")]
    places = (os.path.join(base, os.path.expanduser(form)) for form in forms for base in (folder, ""))
    return Path(next(filter(os.path.exists, places), os.path.join(folder, name))).absolute()


def _read_recordings(path: Path, origin: Origin, problems: list[UserError] | None) -> dict[str, Utterance]:
    raw = RawFormat.parse(origin.raw) if origin.raw else None
    recordings = {}
    for number, name, source in keyed_lines(path, problems):
        if not source.strip("| "):
            report(UserError(f"'{name}' has no audio file", "Write an id, then a path.", path, number), problems)
        elif one_channel := _read_one_channel(name, source, path.parent):
            recordings[name] = one_channel
        elif source.endswith("|"):
            recordings[name] = Utterance(name, name, command=source[:-1].strip(), raw=raw)
        elif (member := _IN_ARCHIVE.fullmatch(source)) and not os.path.exists(find_audio(source, path.parent)):
            recordings[name] = Utterance(name, name, find_audio(member[1], path.parent), offset=int(member[2]))
        else:
            recordings[name] = Utterance(name, name, find_audio(source, path.parent), raw=raw)
    return recordings


def _read_one_channel(name: str, source: str, folder: Path) -> Utterance | None:
    """A line of `wav.scp` as `_recording_entry` writes it for one channel of a file; None for any other line."""
    match = _ONE_CHANNEL.fullmatch(source)
    if not match or not name.endswith(f"-channel{match[2]}"):
        return None
    try:
        (file,) = shlex.split(match[1])
    except ValueError:
        return None
    recording = name.removesuffix(f"-channel{match[2]}")
    return Utterance(name, name, find_audio(file, folder), recording=recording, channel=int(match[2]))


def _read_segments(
    path: Path, recordings: dict[str, Utterance], problems: list[UserError] | None
) -> dict[str, Utterance]:
    segments = {}
    for number, name, rest in keyed_lines(path, problems):
        try:
            recording, first, last, *more = composed(rest).split()
            start, end = float(first), float(last)
        except ValueError:
            remedy = "Write: utterance recording start end, with times in seconds, such as 1.25."
            report(UserError(f"'{name}' is not followed by a recording and two times", remedy, path, number), problems)
            continue
        if recording not in recordings:
            problem = f"the recording '{recording}' is not in wav.scp"
            report(UserError(problem, "Add it there, or remove this line.", path, number), problems)
        elif (channel := _CHANNELS.get(" ".join(more))) is None and more:
            remedy = "A fifth column is the channel: 0 or A for the first, 1 or B for the second."
            report(UserError(f"'{name}' has '{' '.join(more)}' after its times", remedy, path, number), problems)
        elif not 0 <= start < (math.inf if end == -1 else end) or math.isinf(end):
            remedy = "Give a start of 0 or more and a later end, or -1 for the end of the recording."
            report(UserError(f"'{name}' runs from {first} to {last} s", remedy, path, number), problems)
        else:
            whole = recordings[recording]
            segments[name] = replace(
                whole,
                id=name,
                speaker=name,
                recording=whole.recording or recording,
                start=start,
                end=None if end == -1 else end,
                channel=whole.channel or channel,
            )
    return segments


def _assign_speakers(path: Path, utterances: dict[str, Utterance], problems: list[UserError] | None) -> None:
    missing = set(utterances)
    for number, name, speaker in keyed_lines(path, problems):
        missing.discard(name)
        if len(speaker.split()) != 1:
            remedy = "Write an utterance's id, then one speaker's name without spaces."
            report(UserError(f"'{name}' is not followed by one speaker", remedy, path, number), problems)
        elif name in utterances:
            utterances[name] = replace(utterances[name], speaker=composed(speaker))
    if missing:
        problem = f"{len(missing)} utterance(s) have no speaker: {some(sorted(missing))}"
        report(UserError(problem, "Add a line for each, or remove the file.", path), problems)


def _as_others_name_speakers(utterance: Utterance) -> Utterance:
    """In others' directories, only the very name of the utterance or its recording stands in for a speaker."""
    return replace(utterance, speaker_confirmed=utterance.speaker not in (utterance.id, utterance.recording))


def _check_writable(path: Path, ordered: list[Utterance]) -> None:
    if not ordered:
        raise UserError("would have no utterances", "Check the input and the options.", path)
    if repeated := sorted({a.id for a, b in pairwise(ordered) if a.id == b.id}):
        raise UserError(f"would repeat {len(repeated)} id(s): {some(repeated)}", "Make the ids differ.", path)
    if len({utterance.raw for utterance in ordered} - {None}) > 1:
        raise UserError("would mix headerless audio of several formats", "Convert some of it to WAV.", path)
    if len({bool(utterance.path or utterance.command) for utterance in ordered}) > 1:
        raise UserError("would mix utterances with and without audio", "Keep them in separate directories.", path)


def _format_spk2utt(ordered: list[Utterance]) -> str:
    ids_by_speaker: dict[str, list[str]] = {}
    for utterance in ordered:
        ids_by_speaker.setdefault(utterance.speaker, []).append(utterance.id)
    return "".join(f"{speaker} {' '.join(ids)}\n" for speaker, ids in sorted(ids_by_speaker.items()))


def _format_audio_lists(path: Path, ordered: list[Utterance]) -> dict[str, str]:
    """`wav.scp` and `segments`, where needed."""
    if any(utterance.path is None and utterance.command is None for utterance in ordered):
        return {}
    sources: dict[str, str] = {}
    segments = []
    for utterance in ordered:
        recording, source = _recording_entry(path, utterance)
        if sources.setdefault(recording, source) != source:
            raise UserError(f"would have two recordings named '{recording}'", "Make the ids differ.", path)
        segment = f"{utterance.id} {recording} {utterance.start} {utterance.end or -1}"
        if utterance.channel and not _sox_can_read(utterance):
            segment += f" {utterance.channel - 1}"
        segments.append(f"{segment}\n")
    files = {"wav.scp": "".join(f"{name} {sources[name]}\n" for name in sorted(sources))}
    if any(utterance.is_segment for utterance in ordered):
        files["segments"] = "".join(segments)
    return files


def _recording_entry(path: Path, utterance: Utterance) -> tuple[str, str]:
    """A recording's id and source in `wav.scp`. Audio inside the directory gets a relative path, so it can move."""
    recording = utterance.recording or utterance.id
    if utterance.path is None:
        return recording, f"{utterance.command} |"
    file = str(utterance.path.absolute()).removeprefix(os.path.join(path.absolute(), ""))
    if _UNLISTABLE.search(file):
        raise UserError(f"the name {file!r} cannot stand in wav.scp", "Rename the file.", path)
    if utterance.offset is not None:
        return recording, f"{file}:{utterance.offset}"
    if utterance.channel and _sox_can_read(utterance):
        command = f"sox {shlex.quote(file)} -t wav - remix {utterance.channel} |"
        return f"{recording}-channel{utterance.channel}", command
    return recording, file


def _sox_can_read(utterance: Utterance) -> bool:
    return utterance.path is not None and utterance.offset is None and utterance.raw is None
