"""The CTM, MLF and TextGrid files of `align`, by utterance or by recording."""

from collections import defaultdict
from collections.abc import Callable, Iterable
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


def alignment_files(folder: Path, utterances: list[Utterance], tiers: Iterable[str], form: str, by: str) -> list[Path]:
    """The files that `write_by_utterance` or `write_by_recording` writes for these utterances."""
    if by == "recording":
        names = list(dict.fromkeys(utterance.recording or utterance.id for utterance in utterances))
    else:
        names = [utterance.id for utterance in utterances]
    if form == "textgrid":
        return [_file(folder, name, "TextGrid") for name in names]
    files = []
    for tier in [*tiers, UNMATCHED]:
        files.append(_file(folder, tier, form))
        if by == "recording":
            files += [_file(folder / escaped(tier), name, form) for name in names]
    return files


def write_by_utterance(folder: Path, utterances: list[PlacedUtterance], form: str, audio_seconds: AudioSeconds) -> None:
    """A TextGrid for each utterance, or a file for each tier."""
    if form == "textgrid":
        for utterance in utterances:
            seconds = audio_seconds(utterance.source) or utterance.duration
            write_textgrid(_file(folder, utterance.source.id, "TextGrid"), utterance.textgrid_tiers(), seconds)
        return
    for tier in utterances[0].tiers:
        words = {utterance.source.id: utterance.tiers[tier] for utterance in utterances}
        write_words(_file(folder, tier, form), words)
    marks = {utterance.source.id: utterance.fit.marks for utterance in utterances if utterance.fit.marks}
    write_words(_file(folder, UNMATCHED, form), marks)


def write_by_recording(folder: Path, utterances: list[PlacedUtterance], form: str, audio_seconds: AudioSeconds) -> None:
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
            write_textgrid(_file(folder, name, "TextGrid"), recording_tiers(parts, has_speakers), seconds)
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


def _file(folder: Path, name: str, extension: str) -> Path:
    return folder / f"{escaped(name)}.{extension}"
