"""Files such as Kaldi's `spk2gender`, which give a label to each speaker or each utterance of a data directory."""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.kaldi_text import keyed_lines
from dbnasr.support.errors import UserError, some
from dbnasr.support.output_kinds import DATA_LISTS
from dbnasr.support.text import composed

log = logging.getLogger(__name__)

LABEL_FILE_NAME = re.compile(r"(spk|utt)2[\w-]+")
# These have such names, but describe the audio or the directory, and would be wrong in one that is made from it.
_NOT_CARRIED = (*DATA_LISTS, "utt2dur", "utt2num_frames")

# By the file's name, and then by utterance, in a `spk2...` file too: that holds when speakers are renamed.
UtteranceLabels = Mapping[str, Mapping[str, str]]


class LabelLine(NamedTuple):
    label: str
    number: int


def read_label_file(path: Path, speakers: Mapping[str, str]) -> dict[str, LabelLine]:
    """The line of each utterance in `speakers` that has one. The file may list others too."""
    by_speaker = _is_by_speaker(path.name)
    lines = {}
    for number, key, label in keyed_lines(path):
        if not label:
            owner = "a speaker's name" if by_speaker else "an utterance's id"
            remedy = f"Write {owner}, a space and the label. Leave the line out if the label is not known."
            raise UserError(f"'{key[:40]}' is not followed by a label", remedy, path, number)
        lines[key] = LabelLine(composed(label), number)
    if not by_speaker:
        return {utterance: lines[utterance] for utterance in speakers if utterance in lines}

    # Under a speaker pattern, `speakers` are not those of the directory's own files.
    listed_speakers = _listed_speakers(path.with_name("utt2spk"))
    labelled = {}
    for utterance, speaker in speakers.items():
        line = lines.get(listed_speakers.get(utterance, speaker)) or lines.get(speaker)
        if line:
            labelled[utterance] = line
    return labelled


def label_paths(folder: Path) -> list[Path]:
    """The label files that go along into a directory that is made from this one."""
    paths = [path for path in sorted(folder.glob("???2*")) if LABEL_FILE_NAME.fullmatch(path.name)]
    return [path for path in paths if path.name not in _NOT_CARRIED and path.is_file()]


def read_utterance_labels(folder: Path, speakers: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """The `UtteranceLabels` of the utterances in `speakers`."""
    files = {}
    for path in label_paths(folder):
        lines = read_label_file(path, speakers)
        files[path.name] = {utterance: line.label for utterance, line in lines.items()}
    return files


def format_utterance_labels(files: UtteranceLabels, speakers: Mapping[str, str], folder: Path) -> dict[str, str]:
    """By name: the text of each file that labels any of the utterances in `speakers`, for the directory `folder`."""
    texts = {}
    for name, labels in files.items():
        labels_by_key: dict[str, set[str]] = {}
        for utterance in speakers.keys() & labels.keys():
            key = speakers[utterance] if _is_by_speaker(name) else utterance
            labels_by_key.setdefault(key, set()).add(labels[utterance])
        disputed = sorted(key for key, candidates in labels_by_key.items() if len(candidates) > 1)
        if disputed:
            notice = "%s: %d speaker(s) have several labels in the sources, and so get none: %s"
            log.warning(notice, folder / name, len(disputed), some(disputed))
        agreed = {key: min(candidates) for key, candidates in labels_by_key.items() if len(candidates) == 1}
        if agreed:
            texts[name] = "".join(f"{key} {agreed[key]}\n" for key in sorted(agreed))
    return texts


def shared_label(labels: Mapping[str, str], utterances: Iterable[str]) -> str | None:
    """The label that all these utterances have, if there is one."""
    candidates = {labels.get(utterance) for utterance in utterances}
    return candidates.pop() if len(candidates) == 1 else None


def _is_by_speaker(file_name: str) -> bool:
    return file_name.startswith("spk2")


def _listed_speakers(utt2spk: Path) -> dict[str, str]:
    if not utt2spk.is_file():
        return {}
    return {utterance: composed(speaker) for _, utterance, speaker in keyed_lines(utt2spk, [])}
