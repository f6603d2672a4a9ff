"""Kaldi's data directory: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from dbnasr.audio.utterance import RawFormat, Utterance
from dbnasr.data.audio_lists import format_audio_lists, read_segments, read_wav_scp
from dbnasr.data.origin import ORIGIN_FILE, Origin, format_origin, read_origin
from dbnasr.data.speakers import confirm_speakers, needs_confirmation
from dbnasr.data.utterance_labels import UtteranceLabels, format_utterance_labels, label_paths, read_utterance_labels
from dbnasr.io.kaldi_text import Transcripts, format_transcripts, keyed_lines, read_transcripts, report
from dbnasr.support.atomic import remove, together, write_text
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import DATA_LISTS, Kind
from dbnasr.support.outputs import check_output_folder, objection
from dbnasr.support.text import composed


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

    @cached_property
    def utterance_labels(self) -> UtteranceLabels:
        """What files such as `spk2gender` say of the utterances."""
        return read_utterance_labels(self.path, self.speakers)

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
        raise _not_a_data_dir(path)
    origin = read_origin(path)
    utterances = _read_utterances(path, origin, problems)
    has_utt2spk = (path / "utt2spk").exists()
    if has_utt2spk:
        _assign_speakers(path / "utt2spk", utterances, problems)
    ordered = [utterances[name] for name in sorted(utterances)]
    if origin.speakers_confirmed and has_utt2spk:
        ordered = confirm_speakers(ordered)
    elif not (path / ORIGIN_FILE).exists():
        ordered = [_confirmed_unless_own_speaker(utterance) for utterance in ordered]
    return DataDir(path, ordered, origin)


def write_data_dir(
    path: Path | str,
    utterances: Iterable[Utterance],
    transcripts: Mapping[str, Sequence[str]] | None = None,
    origin: Origin | None = None,
    utterance_labels: UtteranceLabels | None = None,
) -> DataDir:
    """Write the utterances, and those of the transcripts and labels that are theirs. Stored features are left alone."""
    path = Path(path)
    ordered = sorted(utterances, key=lambda utterance: utterance.id)
    _check_writable(path, ordered)
    raw_formats = [str(utterance.raw) for utterance in ordered if utterance.raw]
    raw = raw_formats[0] if raw_formats else None
    origin = replace(origin or Origin(), raw=raw, speakers_confirmed=needs_confirmation(ordered))

    files = format_audio_lists(path, ordered)
    files["utt2spk"] = "".join(f"{utterance.id} {utterance.speaker}\n" for utterance in ordered)
    files["spk2utt"] = _format_spk2utt(ordered)
    if transcripts is not None:
        transcribed_ids = [utterance.id for utterance in ordered if utterance.id in transcripts]
        files["text"] = format_transcripts({name: transcripts[name] for name in transcribed_ids})
    speakers = {utterance.id: utterance.speaker for utterance in ordered}
    label_texts = format_utterance_labels(utterance_labels or {}, speakers, path)

    check_output_folder(path)
    with together():
        # The fingerprint comes last, so that a run that is killed leaves nothing that counts as up to date.
        write_text(path / ORIGIN_FILE, format_origin(replace(origin, fingerprint=None)), Kind.DATA)
        for name in DATA_LISTS:
            if name in files:
                write_text(path / name, files[name], Kind.DATA)
            else:
                remove(path / name, Kind.DATA)
        _write_label_files(path, label_texts)
        if origin.fingerprint:
            write_text(path / ORIGIN_FILE, format_origin(origin), Kind.DATA)
    return DataDir(path, ordered, origin)


def data_files(path: Path) -> list[Path]:
    """The files that writing a data directory replaces or deletes."""
    return [path / name for name in (*DATA_LISTS, ORIGIN_FILE)]


def _write_label_files(path: Path, texts: Mapping[str, str]) -> None:
    """Write these, and remove the others that dbnasr wrote earlier. Those that the user added or changed stay."""
    for file in label_paths(path):
        if file.name not in texts and objection(file, Kind.DATA) is None:
            remove(file, Kind.DATA)
    for name, text in texts.items():
        write_text(path / name, text, Kind.DATA)


def _not_a_data_dir(path: Path) -> UserError:
    problem = "is not a data directory: it has no wav.scp or text" if path.exists() else "no such data directory"
    inner_dirs = sorted(str(wav_scp.parent) for wav_scp in path.glob("*/wav.scp"))
    remedy = f"Give one of: {some(inner_dirs)}." if inner_dirs else "`dbnasr prepare` makes one."
    return UserError(problem, remedy, path)


def _read_utterances(path: Path, origin: Origin, problems: list[UserError] | None) -> dict[str, Utterance]:
    """The utterances by id, from `segments` or `wav.scp`, or else from `text` or `utt2spk` and without audio."""
    if (path / "wav.scp").exists():
        listing = path / "wav.scp"
        raw = RawFormat.parse(origin.raw) if origin.raw else None
        utterances = read_wav_scp(listing, raw, problems)
        if (path / "segments").exists():
            listing = path / "segments"
            utterances = read_segments(listing, utterances, problems)
    else:
        listing = path / "text" if (path / "text").exists() else path / "utt2spk"
        utterances = {name: Utterance(name, name) for name in read_transcripts(listing, problems)}
    if not utterances:
        report(UserError("lists no utterances", "Put one on each line, its id first.", listing), problems)
    return utterances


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


def _confirmed_unless_own_speaker(utterance: Utterance) -> Utterance:
    """In a directory that another tool wrote, a speaker is real unless it is the utterance's or recording's id."""
    is_real = utterance.speaker not in (utterance.id, utterance.recording)
    return replace(utterance, speaker_confirmed=is_real)


def _check_writable(path: Path, ordered: list[Utterance]) -> None:
    if not ordered:
        raise UserError("would have no utterances", "Check the input and the options.", path)
    repeated = sorted({first.id for first, second in pairwise(ordered) if first.id == second.id})
    if repeated:
        raise UserError(f"would repeat {len(repeated)} id(s): {some(repeated)}", "Make the ids differ.", path)
    raw_formats = {utterance.raw for utterance in ordered if utterance.raw}
    if len(raw_formats) > 1:
        raise UserError("would mix headerless audio of several formats", "Convert some of it to WAV.", path)
    has_audio = [bool(utterance.path or utterance.command) for utterance in ordered]
    if any(has_audio) and not all(has_audio):
        raise UserError("would mix utterances with and without audio", "Keep them in separate directories.", path)


def _format_spk2utt(ordered: list[Utterance]) -> str:
    ids_by_speaker: dict[str, list[str]] = {}
    for utterance in ordered:
        ids_by_speaker.setdefault(utterance.speaker, []).append(utterance.id)
    return "".join(f"{speaker} {' '.join(ids)}\n" for speaker, ids in sorted(ids_by_speaker.items()))
