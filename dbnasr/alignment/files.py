"""The CTM, MLF and TextGrid files of `align`, by utterance or by recording."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from dbnasr.alignment.placed import PlacedUtterance, recording_tiers
from dbnasr.alignment.tiers import UNMATCHED
from dbnasr.audio.utterance import Utterance, names_speakers
from dbnasr.io.ctm import ctm_line
from dbnasr.io.textgrid import write_textgrid
from dbnasr.io.transcripts import write_words
from dbnasr.support.atomic import write_text
from dbnasr.support.text import escaped

AudioSeconds = Callable[[Utterance], float | None]  # None if the audio cannot be read
TextGrids = Mapping[str, Path]  # by name: the path below the folder, of those that are not called NAME.TextGrid


def alignment_files(
    folder: Path, utterances: list[Utterance], tiers: Iterable[str], form: str, by: str, textgrids: TextGrids
) -> list[Path]:
    """The files that `write_by_utterance` or `write_by_recording` writes for these utterances."""
    if by == "recording":
        names = list(dict.fromkeys(utterance.recording or utterance.id for utterance in utterances))
    else:
        names = [utterance.id for utterance in utterances]
    if form == "textgrid":
        return [_textgrid(folder, name, textgrids) for name in names]
    files = []
    for tier in [*tiers, UNMATCHED]:
        files.append(_file(folder, tier, form))
        if by == "recording":
            files += [_file(folder / escaped(tier), name, form) for name in names]
    return files


def write_by_utterance(folder: Path, utterances: list[PlacedUtterance], form: str, textgrids: TextGrids) -> None:
    """A TextGrid for each utterance, or a file for each tier."""
    if form == "textgrid":
        for utterance in utterances:
            path = _textgrid(folder, utterance.source.id, textgrids)
            write_textgrid(path, utterance.textgrid_tiers(), utterance.duration)
        return
    for tier in utterances[0].tiers:
        words = {utterance.source.id: utterance.tiers[tier] for utterance in utterances}
        write_words(_file(folder, tier, form), words)
    marks = {utterance.source.id: utterance.fit.marks for utterance in utterances if utterance.fit.marks}
    write_words(_file(folder, UNMATCHED, form), marks)


def write_by_recording(
    folder: Path, utterances: list[PlacedUtterance], form: str, textgrids: TextGrids, audio_seconds: AudioSeconds
) -> None:
    """A TextGrid for each recording; or, for each tier, a CTM file of each recording and one of all."""
    recordings: dict[str, list[PlacedUtterance]] = defaultdict(list)
    for utterance in sorted(utterances, key=lambda utterance: (utterance.speech_start, utterance.speech_end)):
        recordings[utterance.recording].append(utterance)
    if form == "textgrid":
        has_speakers = names_speakers(utterance.source for utterance in utterances)
        for name, parts in recordings.items():
            seconds = audio_seconds(replace(parts[0].source, start=0.0, end=None))
            if seconds is None:
                seconds = max(part.source.start + part.duration for part in parts)
            write_textgrid(_textgrid(folder, name, textgrids), recording_tiers(parts, has_speakers), seconds)
        return
    for tier in [*utterances[0].tiers, UNMATCHED]:
        texts = {name: _recording_ctm(recordings[name], tier) for name in sorted(recordings)}
        for name, text in texts.items():
            write_text(_file(folder / escaped(tier), name, "ctm"), text)
        write_text(_file(folder, tier, "ctm"), "".join(texts.values()))


def _recording_ctm(utterances: list[PlacedUtterance], tier: str) -> str:
    """One tier of one recording, sorted by channel and then by time, as sctk wants it."""
    lines = []  # each with its channel and its start
    for utterance in utterances:
        words = utterance.fit.marks if tier == UNMATCHED else utterance.tiers[tier]
        for word in words:
            text = ctm_line(utterance.recording, word, utterance.channel)
            lines.append((utterance.channel, round(word.start, 6), text))
    lines.sort(key=lambda line: line[:2])
    return "".join(text for _, _, text in lines)


def _textgrid(folder: Path, name: str, textgrids: TextGrids) -> Path:
    return folder / textgrids[name] if name in textgrids else _file(folder, name, "TextGrid")


def _file(folder: Path, name: str, extension: str) -> Path:
    return folder / f"{escaped(name)}.{extension}"
