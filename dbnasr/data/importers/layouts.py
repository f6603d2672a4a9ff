"""Recordings in any layout that `prepare` reads, known by their files, as one data directory."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.data.files import AUDIO_SUFFIXES, visible_files
from dbnasr.data.importers.folders import extension_advice, only_mlf, read_pairs, read_word_folders
from dbnasr.data.importers.spreadsheet import read_spreadsheet
from dbnasr.data.importers.transcript_files import TranscriptFinder
from dbnasr.data.speaker_pattern import with_speakers
from dbnasr.data.subsets import combine
from dbnasr.support.errors import UserError

# The modules of `known`, each with files that only its corpus has.
_KNOWN = {
    "an4": ["etc/an4.dic"],
    "fsdd": ["recordings/[0-9]_*_[0-9]*.wav", "[0-9]_*_[0-9]*.wav"],
    "speech_commands": ["[a-z]*/*_nohash_[0-9]*.wav"],
    "librispeech": ["*/" * depth + "[0-9]*/[0-9]*/[0-9]*.trans.txt" for depth in range(3)],
    "aurora2": ["*/" * depth + "*.08" for depth in range(2, 5)],
    "tidigits": ["*/" * depth + "[Tt][Rr][Aa][Ii][Nn]/[Mm][Aa][Nn]/*/*[AaBb].*" for depth in range(4)],
}
_PARTS = ("train", "dev", "test")
# The tables that stand for their folders, in LJSpeech, Hugging Face's datasets, NeMo and Common Voice.
_TABLES = ("metadata.csv", "metadata.jsonl", "manifest.jsonl", "manifest.json", "validated.tsv")


class Corpus(NamedTuple):
    """All the recordings that a user named."""

    data: DataDir
    lexicon: Path | None = None  # if it brings its own
    parts: Sequence[DataDir] = ()  # those that were pooled, if there are several


def open_corpus(paths: Sequence[Path], work: Path, speaker_pattern: str | None = None) -> Corpus:
    """Pool the recordings at these paths. They are only read: lists that they lack are written under `work`."""
    parts: list[DataDir] = []
    lexicon = None
    for number, path in enumerate(paths, 1):
        folder = _prepare(path, work / str(number), speaker_pattern)
        was_prepared_before = folder == path
        for directory in _data_dirs(folder):
            data = read_data_dir(directory)
            if speaker_pattern is not None and was_prepared_before:
                utterances = with_speakers(data.utterances, speaker_pattern, data.path, data.path)
                data = replace(data, utterances=utterances)
            parts.append(data)
        if (folder / "lexicon.txt").is_file():
            lexicon = folder / "lexicon.txt"
    if len(parts) == 1:
        return Corpus(parts[0], lexicon)
    ids = [name for part in parts for name in part.speakers]
    ids_repeat = len(set(ids)) < len(ids)
    pooled = combine(parts, work / "pooled", prefix=ids_repeat)
    return Corpus(pooled, lexicon, parts)


def _prepare(path: Path, out: Path, speaker_pattern: str | None) -> Path:
    """A data directory, or a folder of them as `prepare` writes it. That is `path` itself, or else under `out`."""
    if not path.exists():
        raise UserError("no such recordings", "Give a data directory, a table, or a folder of audio.", path)
    if path.is_file():
        utterances, transcripts = read_spreadsheet(path, speaker_pattern=speaker_pattern)
        return write_data_dir(out, utterances, transcripts).path
    if _data_dirs(path):
        return path
    files = visible_files(path)
    finder = TranscriptFinder(files)
    known_name = None if speaker_pattern else _recognise_known_corpus(path, finder)
    if known_name:
        module = importlib.import_module(f"dbnasr.data.known.{known_name}")
        written = module.prepare(path, out / known_name)
        # LibriSpeech and Aurora 2 have parts with names of their own.
        is_one_other_part = len(written) == 1 and not _data_dirs(out / known_name)
        return written[0].path if is_one_other_part else out / known_name

    recordings = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]
    if any(finder.beside(recording) for recording in recordings) or only_mlf(path):
        utterances, transcripts = read_pairs(path, speaker_pattern)
        return write_data_dir(out, utterances, transcripts).path
    for name in _TABLES:
        if (path / name).is_file():
            return _prepare(path / name, out, speaker_pattern)
    advice = extension_advice(recordings, files)
    other_file_count = len(files) - len(recordings)
    # A few stray files, such as an editor's, do not make a corpus of pairs.
    if advice and other_file_count >= len(recordings) / 2:
        remedy = f"{advice} If each folder's name is the word, use `prepare folders`."
        raise UserError("has files beside its recordings that may be their transcripts", remedy, path)
    utterances, transcripts = read_word_folders(path, speaker_pattern)
    return write_data_dir(out, utterances, transcripts).path


def _recognise_known_corpus(folder: Path, finder: TranscriptFinder) -> str | None:
    """The module of `known` whose typical files the folder has. Such a file with a transcript is the user's own."""
    for name, patterns in _KNOWN.items():
        typical_files = chain.from_iterable(folder.glob(pattern) for pattern in patterns)
        example = next(typical_files, None)
        if example and finder.beside(example) in (None, example):
            return name
    return None


def _data_dirs(folder: Path) -> list[Path]:
    """The folder itself if it is a data directory, and otherwise those of its parts that are."""
    if is_data_dir(folder):
        return [folder]
    return [folder / name for name in _PARTS if is_data_dir(folder / name)]


def is_data_dir(path: Path) -> bool:
    return any((path / name).is_file() for name in ("wav.scp", "text", "utt2spk"))
