"""Phones and words with their times, as people or aligners wrote them: in TextGrids, or CTM, MLF or TIMIT's files."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from dbnasr.audio.files import audio_info
from dbnasr.audio.utterance import AudioError, Utterance
from dbnasr.data.files import as_id, visible_files
from dbnasr.data.words.lexicon import SILENCES
from dbnasr.io.ctm import TimedWord, channel_name, ctm_lines
from dbnasr.io.mlf import count_levels, entries_by_id, read_mlf
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import parse_textgrid
from dbnasr.io.transcript_form import form_of
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, read_text

PHONES = "phones"
WORDS = "words"
UNNAMED = "labels"  # the tier of a file that does not say what it holds
TIMIT_RATE = 16_000  # Hz, for a file of sample numbers that has no recording beside it
MAX_GAP = 0.002  # seconds between two labels that still meet

_OWN_FILES = (".textgrid", ".phn", ".wrd")  # Each is of one recording.
_LISTS = (".ctm", ".mlf")
_TIER_NAMES = {
    PHONES: re.compile(r"(?:(.*?)[\s:/_-]+)??(?:phones?|phonemes?|phonetic|segments?|letters?|mau)", re.IGNORECASE),
    WORDS: re.compile(r"(?:(.*?)[\s:/_-]+)??(?:words?|ort|ort-mau)", re.IGNORECASE),
}
_PHONE_PAUSES = {*SILENCES, "pau"}
_TIMIT_GAP = "epi"  # a short silence within a word
_RELEASES = {"bcl": ("b",), "dcl": ("d", "jh"), "gcl": ("g",), "pcl": ("p",), "tcl": ("t", "ch"), "kcl": ("k",)}
_NAME_SEPARATORS = re.compile(r"[-_+!]+")
_FORMS = "Give a TextGrid, a CTM, MLF or .phn file, or a folder of them."

Voices = dict[str, list[TimedWord]]  # by speaker or channel; "" where a file names none


@dataclass
class Annotation:
    """The labels of one recording or utterance, without its silences."""

    path: Path
    tiers: dict[str, Voices] = field(default_factory=dict)  # by PHONES, WORDS, UNNAMED or another tier's own name
    from_mlf: bool = False

    def labels(self, tier: str, voice: str | None = None) -> list[TimedWord]:
        """One voice's labels, in order of time. If the tier has no such voice, those of all."""
        voices = self.tiers.get(tier, {})
        chosen = voices[voice] if voice in voices else chain.from_iterable(voices.values())
        return sorted(chosen, key=lambda label: label.start)

    def add(self, tier: str, voice: str, labels: Iterable[TimedWord]) -> None:
        self.tiers.setdefault(tier, {}).setdefault(voice, []).extend(without_silences(labels, tier))


def read_annotations(path: Path) -> dict[str, Annotation]:
    """By the id in a CTM or MLF file, or else by the file's path below the folder, as an id."""
    if not path.exists():
        raise UserError("no such file or folder", _FORMS, path)
    annotations: dict[str, Annotation] = {}
    for file in _label_files(path):
        if file.suffix.lower() in _OWN_FILES:
            relative = file.relative_to(path) if path.is_dir() else Path(file.name)
            name = as_id(relative.with_suffix("").as_posix())
            _add_own_file(annotations.setdefault(name, Annotation(file)), file)
        else:
            _add_list(annotations, file)
    if not any(labels for item in annotations.values() for voices in item.tiers.values() for labels in voices.values()):
        raise UserError("has no labels with times", _FORMS, path)
    return annotations


def without_silences(labels: Iterable[TimedWord], tier: str) -> list[TimedWord]:
    """The labels that have a duration, and are no silence."""
    return [label for label in labels if label.duration > 0 and not _is_silence(label.word, tier)]


def tier_names(annotations: Iterable[Annotation]) -> list[str]:
    """The tiers that any of them has, with PHONES and WORDS first."""
    names = dict.fromkeys(name for annotation in annotations for name in annotation.tiers)
    return sorted(names, key=lambda name: (name != PHONES, name != WORDS))


def match_names(names: Collection[str], others: Collection[str]) -> dict[str, str]:
    """For each name that has one, the other name of the same recording.

    That is an equal name, or else the only one that differs by what stands before it. So `sa1` goes with `ann-sa1`,
    unless there is a `bob-sa1` too.
    """
    matched = {name: name for name in names if name in others}
    lone_names = [name for name in names if name not in matched]
    lone_others = [other for other in others if other not in matched]
    pairs = set(_endings(lone_names, lone_others))
    pairs |= {(name, other) for other, name in _endings(lone_others, lone_names)}
    others_of_name = defaultdict(list)
    names_of_other = defaultdict(list)
    for name, other in pairs:
        others_of_name[name].append(other)
        names_of_other[other].append(name)
    for name in lone_names:
        candidates = others_of_name[name]
        if len(candidates) == 1 and len(names_of_other[candidates[0]]) == 1:
            matched[name] = candidates[0]
    return matched


def comparable(label: str) -> str:
    """A label without its letter case, an ARPAbet vowel's stress, or a triphone's contexts in HTK's notation."""
    triphone = re.fullmatch(r"[^-+]+-([^-+]+)\+[^-+]+", label)
    return re.sub(r"(?<=^[a-z]{2})[012]$", "", (triphone[1] if triphone else label).casefold())


def has_closures(labels: Iterable[str]) -> bool:
    return not _RELEASES.keys().isdisjoint(map(comparable, labels))


def with_whole_stops(labels: Sequence[TimedWord]) -> list[TimedWord]:
    """TIMIT's labels as a lexicon has them: a closure is one stop with its release, and `epi` ends the phone before."""
    joined: list[TimedWord] = []
    previous = ""
    for label in labels:
        name = comparable(label.word)
        meets_previous = bool(joined) and label.start - joined[-1].end < MAX_GAP
        if meets_previous and name in _RELEASES.get(previous, ()):
            joined[-1] = TimedWord(label.word, joined[-1].start, label.end - joined[-1].start)
        elif meets_previous and name == _TIMIT_GAP:
            joined[-1] = joined[-1]._replace(duration=label.end - joined[-1].start)
        elif name in _RELEASES:
            joined.append(label._replace(word=_RELEASES[name][0]))
        elif name != _TIMIT_GAP:
            joined.append(label)
        previous = name
    return joined


def _endings(names: Iterable[str], others: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each name with each other name that it ends in."""
    others_by_parts = defaultdict(list)
    for other in others:
        others_by_parts[_name_parts(other)].append(other)
    for name in names:
        parts = _name_parts(name)
        for first in range(len(parts)):
            for other in others_by_parts.get(parts[first:], ()):
                yield name, other


def _name_parts(name: str) -> tuple[str, ...]:
    return tuple(_NAME_SEPARATORS.split(name.casefold()))


def _is_silence(label: str, tier: str) -> bool:
    return not labelled_words([label]) or (tier != WORDS and label in _PHONE_PAUSES)


def _label_files(path: Path) -> list[Path]:
    """Of a folder that `align` wrote, only the lists at its top are read, since the others repeat them."""
    if not path.is_dir():
        return [path]
    files = visible_files(path)
    own_files = [file for file in files if file.suffix.lower() in _OWN_FILES]
    lists = [file for file in files if file.suffix.lower() in _LISTS]
    tier_lists = [file for file in lists if file.parent == path and file.stem in (PHONES, WORDS)]
    chosen = own_files or tier_lists or lists
    if not chosen:
        raise UserError("has no files of labels", _FORMS, path)

    # One form is enough, where several hold the same labels.
    suffixes = {file.suffix.lower() for file in chosen}
    best = next(suffix for suffix in (*_OWN_FILES, *_LISTS) if suffix in suffixes)
    kept = (".phn", ".wrd") if best == ".phn" else (best,)
    return [file for file in chosen if file.suffix.lower() in kept]


def _add_own_file(annotation: Annotation, file: Path) -> None:
    suffix = file.suffix.lower()
    if suffix != ".textgrid":
        annotation.add(PHONES if suffix == ".phn" else WORDS, "", _read_sample_labels(file))
        return
    for tier in parse_textgrid(read_text(file), file).tiers:
        labels = [TimedWord(text, start, end - start) for start, end, text in tier.intervals]
        name, voice = _tier_and_voice(tier.name)
        annotation.add(name, as_id(voice), labels)


def _tier_and_voice(name: str) -> tuple[str, str]:
    for tier, pattern in _TIER_NAMES.items():
        match = pattern.fullmatch(name)
        if match:
            return tier, match[1] or ""
    return name, ""


def _add_list(annotations: dict[str, Annotation], file: Path) -> None:
    """Add the labels of a CTM or MLF file, which has many recordings."""
    tier = file.stem if file.stem in (PHONES, WORDS) else UNNAMED
    form = form_of(file)
    if form == "ctm":
        by_channel = defaultdict(list)
        for _, name, channel, label in ctm_lines(file):
            by_channel[name, channel_name(channel)].append(label)
        for (name, channel), labels in by_channel.items():
            annotations.setdefault(name, Annotation(file)).add(tier, f"channel_{channel}", labels)
    elif form == "mlf":
        levels = count_levels(label for entry in entries_by_id(file).values() for label in entry.labels)
        level_of_tier = {tier: 0} if levels == 1 else {PHONES: -2, WORDS: -1}
        for level_tier, level in level_of_tier.items():
            for name, labels in read_mlf(file, level).items():
                annotations.setdefault(name, Annotation(file, from_mlf=True)).add(level_tier, "", labels)
    else:
        raise UserError("has no times", _FORMS, file)


def _read_sample_labels(file: Path) -> list[TimedWord]:
    """Lines of `start end label`, counted in samples."""
    rate = _sample_rate_beside(file)
    labels = []
    for number, line in read_lines(file):
        match = re.fullmatch(r"([0-9]{1,12})\s+([0-9]{1,12})\s+(\S.*)", line)
        if not match or int(match[2]) < int(match[1]):
            remedy = "Write each line as: start end label, with times in samples."
            raise UserError(f"'{line[:60]}' is not a label with its times", remedy, file, number)
        start = int(match[1]) / rate
        labels.append(TimedWord(match[3], start, int(match[2]) / rate - start))
    return labels


def _sample_rate_beside(file: Path) -> int:
    for suffix in ".wav", ".WAV", ".sph", ".flac":
        recording = file.with_suffix(suffix)
        if recording.is_file():
            try:
                return audio_info(Utterance(file.stem, file.stem, recording.absolute())).rate
            except AudioError:
                continue
    return TIMIT_RATE
