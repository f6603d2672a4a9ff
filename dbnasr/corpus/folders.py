"""A user's own recordings: a folder for each word, or a transcript beside each file."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from dbnasr.corpus.files import as_id, audio_files
from dbnasr.corpus.htk_labels import HEADER, MasterLabels
from dbnasr.corpus.label_files import parse_words
from dbnasr.corpus.praat import is_textgrid, parse_textgrid
from dbnasr.corpus.tiers import TierReader
from dbnasr.corpus.utterance import Utterance
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import numbered_lines, read_bytes, read_text

log = logging.getLogger(__name__)

Corpus = tuple[list[Utterance], dict[str, Sequence[str]]]  # utterances, and their words by id

_TEXT_SUFFIXES = (".txt", ".lab", ".TXT", ".LAB")
_TEXTGRID_SUFFIXES = (".TextGrid", ".textgrid", ".Textgrid", ".TEXTGRID")


def read_word_folders(corpus: Path, speaker_pattern: str | None = None) -> Corpus:
    """Files at `WORD/FILE` or `WORD/SPEAKER/FILE`. A folder whose name starts with `_` is not a word."""
    utterances = []
    words: dict[str, Sequence[str]] = {}
    strays = []
    for path in audio_files(corpus):
        word, *below = path.relative_to(corpus).parts
        if not below or word.startswith("_"):
            strays.append(path.relative_to(corpus))
            continue
        utterances.append(_utterance(corpus, path, below[0] if len(below) > 1 else None, speaker_pattern))
        words[utterances[-1].id] = [as_id(word)]
    if not utterances:
        raise UserError("has no folders of recordings", "Put each word's recordings in a folder of that name.", corpus)
    if strays:
        log.warning("%d recording(s) are in no word's folder, and are left out: %s", len(strays), some(strays, 3))
    return utterances, words


def read_pairs(
    corpus: Path, speaker_pattern: str | None = None, mlf: Path | None = None, tiers: Sequence[str] = ()
) -> Corpus:
    """Recordings at any depth, each with a transcript of the same name or an entry in `mlf`.

    A file's folder names its speaker, unless the tiers of a TextGrid do.
    """
    transcripts = {path: transcript_beside(path, bool(tiers)) for path in audio_files(corpus)}
    if not mlf and not any(transcripts.values()) and (mlf := only_mlf(corpus)):
        log.info("The words come from %s", mlf)
    master, reader = MasterLabels(mlf) if mlf else None, TierReader(tiers, speaker_pattern is not None)
    spoken: list[tuple[Utterance, list[str]]] = []
    bare, doubts = [], []
    for path, transcript in transcripts.items():
        folder = path.parent.relative_to(corpus).as_posix() if path.parent != corpus else None
        whole = partial(_utterance, corpus, path, folder, speaker_pattern)
        found, doubt = [], ""
        if master and (words := master.words(path)) is not None:
            found = [(whole(), words)]
        elif transcript:
            found, doubt = _read_transcript(transcript, whole(), reader)
        spoken += found
        bare += [path.relative_to(corpus)] * (not found)
        doubts += [doubt] * bool(doubt)
    reader.report(corpus)
    if not spoken:
        remedy = "Put the words of NAME.wav in NAME.txt, NAME.lab or NAME.TextGrid, or give an MLF of them with --mlf."
        raise UserError("has no recording with a transcript", remedy, corpus)
    if bare:
        log.warning("%d recording(s) have no transcript, and are left out: %s", len(bare), some(bare))
    if doubts:
        log.warning("%d transcript(s) fit two forms; check their words in `text`: %s", len(doubts), some(doubts, 3))
    return [utterance for utterance, _ in spoken], {utterance.id: words for utterance, words in spoken}


def transcript_beside(recording: Path, textgrid_first: bool = False) -> Path | None:
    kinds = (_TEXTGRID_SUFFIXES, _TEXT_SUFFIXES) if textgrid_first else (_TEXT_SUFFIXES, _TEXTGRID_SUFFIXES)
    stems = recording.with_suffix(""), recording
    return next(filter(Path.is_file, (Path(f"{stem}{end}") for kind in kinds for stem in stems for end in kind)), None)


def only_mlf(corpus: Path) -> Path | None:
    found = sorted(corpus.glob("[!.]*.[mM][lL][fF]"))
    if len(found) > 1:
        remedy = "Name the one that holds the words with --mlf."
        raise UserError(f"has several master label files: {some(path.name for path in found)}", remedy, corpus)
    return found[0] if found else None


def _read_transcript(path: Path, whole: Utterance, reader: TierReader) -> tuple[list[tuple[Utterance, list[str]]], str]:
    """The utterances of one recording with their words, and any doubt about the file's form."""
    if read_bytes(path).startswith(b"ooBinaryFile"):
        raise UserError("is in Praat's binary form", "Open it in Praat, and save it as a text file.", path)
    text = read_text(path)
    if is_textgrid(text) or path.suffix in _TEXTGRID_SUFFIXES:
        return list(reader.utterances(parse_textgrid(text, path), path, whole)), ""
    if text.lstrip().startswith(HEADER):
        words = MasterLabels(path).words(whole.path or path)
        return [] if words is None else [(whole, words)], ""
    words, doubt = parse_words(dict(numbered_lines(text)), path)
    return [(whole, words)], doubt


def _utterance(corpus: Path, path: Path, speaker: str | None, pattern: str | None) -> Utterance:
    relative = path.relative_to(corpus)
    name = as_id(relative.with_suffix("").as_posix())
    if pattern is not None:
        try:
            match = re.search(pattern, relative.as_posix())
        except re.error as error:
            raise UserError(f"'{pattern}' is not a regular expression ({error})", "Correct the pattern.") from None
        if not match or not (speaker := match[match.lastindex or 0].strip()):
            raise UserError(f"the pattern '{pattern}' finds no speaker in '{relative}'", "Correct the pattern.", corpus)
    return Utterance(name, as_id(speaker or "") or name, path.absolute())
