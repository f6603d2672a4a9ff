"""A user's own recordings: a folder for each word, or a transcript beside each file."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.files import AUDIO_SUFFIXES, as_id, audio_files, visible_files
from dbnasr.data.ids import sorted_by_speaker, with_end_times
from dbnasr.data.importers.tiers import TierReader
from dbnasr.data.importers.transcript_files import (
    EXTENSIONS,
    READ_FORMS,
    UNREAD_EXTENSIONS,
    TranscriptFinder,
    UtterancesWithWords,
    read_transcript,
)
from dbnasr.data.speaker_pattern import find_speaker
from dbnasr.io.mlf import MasterLabels
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

TranscribedUtterances = tuple[list[Utterance], dict[str, Sequence[str]]]  # utterances, and their words by id


def read_word_folders(corpus: Path, speaker_pattern: str | None = None) -> TranscribedUtterances:
    """Files at `WORD/FILE` or `WORD/SPEAKER/FILE`. A folder whose name starts with `_` is not a word."""
    utterances = []
    words: dict[str, Sequence[str]] = {}
    strays = []
    recordings = audio_files(corpus)
    for path in recordings:
        word, *below = path.relative_to(corpus).parts
        if not below or word.startswith("_"):
            strays.append(path.relative_to(corpus))
            continue
        speaker_folder = below[0] if len(below) > 1 else None
        utterance = _utterance(corpus, path, speaker_folder, speaker_pattern)
        utterances.append(utterance)
        words[utterance.id] = [as_id(word)]
    if not utterances:
        raise UserError("has no folders of recordings", "Put each word's recordings in a folder of that name.", corpus)
    if strays:
        log.warning("%d recording(s) are in no word's folder, and are left out: %s", len(strays), some(strays, 3))
    _name_unread_files(corpus, set(visible_files(corpus)) - set(recordings))
    return sorted_by_speaker(utterances, words)


def read_pairs(
    corpus: Path,
    speaker_pattern: str | None = None,
    mlf: Path | None = None,
    tiers: Sequence[str] = (),
    extension: str | None = None,
) -> TranscribedUtterances:
    """Recordings at any depth, each with a transcript of the same name or an entry in `mlf`.

    A file's folder names its speaker, unless its transcript does. Every file that is not read is named.
    """
    files = visible_files(corpus)
    extensions = _transcript_extensions(extension, prefer_tiers=bool(tiers))
    finder = TranscriptFinder(files, extensions)
    transcripts = {path: finder.beside(path) for path in audio_files(corpus)}
    if not mlf and not extension and not any(transcripts.values()):
        mlf = only_mlf(corpus)
        if mlf:
            log.info("The words come from %s", mlf)
    master = MasterLabels(mlf) if mlf else None
    reader = TierReader(tiers, keep_speakers=speaker_pattern is not None)

    spoken: UtterancesWithWords = []
    unread = set(files) - set(transcripts) - {mlf}
    untranscribed = []
    doubts = []
    for path, transcript in transcripts.items():
        folder = path.parent.relative_to(corpus).as_posix() if path.parent != corpus else None
        master_words = master.words(path) if master else None
        parts: UtterancesWithWords = []
        if master_words is not None:
            parts = [(_utterance(corpus, path, folder, speaker_pattern), master_words)]
        elif transcript:
            parts, doubt = read_transcript(transcript, _utterance(corpus, path, folder, speaker_pattern), reader)
            unread.discard(transcript)
            if doubt:
                doubts.append(doubt)
        spoken += parts
        if not parts:
            untranscribed.append(path)
    reader.report(corpus)

    advice = extension_advice(untranscribed, unread)
    if not spoken:
        remedy = f"Put the words of NAME.wav in NAME{', NAME'.join(extensions)}, or give an MLF of them with --mlf."
        raise UserError("has no recording with a transcript", advice or remedy, corpus)
    if untranscribed:
        names = some(path.relative_to(corpus) for path in untranscribed)
        notice = f"{len(untranscribed)} recording(s) have no transcript, and are left out: {names}"
        log.warning("%s", f"{notice}. {advice}" if advice else notice)
    orphans = unread & finder.without_recording(transcripts.keys())
    if orphans:
        names = some(path.relative_to(corpus) for path in sorted(orphans))
        log.warning("%d transcript(s) have no recording, and are left out: %s", len(orphans), names)
    _name_unread_files(corpus, unread - orphans)
    if doubts:
        log.warning("%d transcript(s) fit two forms; check their words in `text`: %s", len(doubts), some(doubts, 3))
    utterances = with_end_times([utterance for utterance, _ in spoken])
    words_by_id = {utterance.id: words for utterance, words in spoken}
    return sorted_by_speaker(utterances, words_by_id)


def only_mlf(corpus: Path) -> Path | None:
    """The master label file at the top of a folder, if there is one."""
    paths = sorted(corpus.glob("[!.]*.[mM][lL][fF]"))
    if len(paths) > 1:
        remedy = "Name the one that holds the words with --mlf."
        raise UserError(f"has several master label files: {some(path.name for path in paths)}", remedy, corpus)
    return paths[0] if paths else None


def extension_advice(recordings: Collection[Path], other_files: Collection[Path]) -> str:
    """A remedy that lists the extensions of the files that are named like these recordings. Empty if none is."""
    stems = {path.with_suffix("") for path in recordings}
    extensions: Counter[str] = Counter()
    for path in sorted(other_files):
        if path.suffix.lower() in AUDIO_SUFFIXES:
            continue
        for index in range(1, len(path.name)):
            stem = path.name[:index]
            extension = path.name[index:]
            if extension.startswith(".") and path.parent / stem in stems:
                extensions[extension] += 1
    if not extensions:
        return ""
    listed = some(extension for extension, _ in extensions.most_common())
    if all(extension.lower().endswith(UNREAD_EXTENSIONS) for extension in extensions):
        return f"If the words are in the files that end in {listed}, export them {READ_FORMS}."
    return f"If the words are in the files that end in {listed}, name one with `prepare pairs --extension`."


def _transcript_extensions(extension: str | None, prefer_tiers: bool) -> list[str]:
    """The endings of transcripts' names, the best first: the user's `extension`, or else the usual ones."""
    if extension:
        has_separator = extension[0] in "._-"
        return [extension if has_separator else f".{extension}"]
    if prefer_tiers:
        return list(dict.fromkeys([".TextGrid", ".eaf", *EXTENSIONS]))
    return list(EXTENSIONS)


def _name_unread_files(corpus: Path, unread: Collection[Path]) -> None:
    """Name the files, or one of each kind where they are many."""
    by_extension: dict[str, list[Path]] = {}
    for path in sorted(unread):
        by_extension.setdefault(path.suffix.lower(), []).append(path.relative_to(corpus))
    if by_extension:
        kinds = [some(paths, 3) for paths in by_extension.values()]
        log.info("%d other file(s) are not read: %s", len(unread), "; ".join(kinds))


def _utterance(corpus: Path, path: Path, speaker: str | None, pattern: str | None) -> Utterance:
    """A whole recording, named after its path. Without a speaker or a pattern, that name stands in for the speaker."""
    relative = path.relative_to(corpus)
    name = as_id(relative.with_suffix("").as_posix())
    if pattern is not None:
        speaker = find_speaker(pattern, relative.as_posix())
        if not speaker:
            raise UserError(f"the pattern '{pattern}' finds no speaker in '{relative}'", "Correct the pattern.", corpus)
    speaker_id = as_id(speaker or "")
    return Utterance(name, speaker_id or name, path.absolute(), speaker_confirmed=pattern is not None)
