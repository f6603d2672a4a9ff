"""The transcript beside a recording: finding it by its name, and reading it by its content."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.importers.elan import parse_eaf
from dbnasr.data.importers.label_files import parse_words
from dbnasr.data.importers.subtitles import is_subtitles, label_tiers, parse_subtitles
from dbnasr.data.importers.tiers import PAUSE, TierReader
from dbnasr.data.importers.timed_table import parse_timed_table
from dbnasr.io.mlf import HEADER, MasterLabels
from dbnasr.io.silence_labels import labelled_words
from dbnasr.io.textgrid import Interval, TextGrid, Tier, is_textgrid, parse_textgrid
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, numbered_lines, read_bytes, read_text

EXTENSIONS = (".txt", ".lab", ".TextGrid", ".srt", ".vtt", ".tsv", ".eaf")  # the best first
UNREAD_EXTENSIONS = (".trs", ".exb", ".flextext", ".xml", ".json", ".cha", ".ass", ".ctm", ".rtf", ".doc", ".docx")
READ_FORMS = "as a TextGrid, as subtitles, or as plain or tab-separated text"
_UNREAD_STARTS = ("<?xml", "{\\rtf")

UtterancesWithWords = list[tuple[Utterance, list[str]]]  # utterances, each with its words


class TranscriptFinder:
    """Finds `NAME.txt` or `NAME.wav.txt` for `NAME.wav`, with the extension in any letter case."""

    def __init__(self, files: Iterable[Path], extensions: Sequence[str] = EXTENSIONS) -> None:
        self.extensions = [extension.lower() for extension in extensions]
        self.files: dict[tuple[str, str], Path] = {}  # by the path without the extension, and the extension
        for path in files:
            for extension in self.extensions:
                if path.name.lower().endswith(extension):
                    stem = composed(str(path)[: -len(extension)])
                    self.files[stem, extension] = path

    def beside(self, recording: Path) -> Path | None:
        """The recording's transcript, if it has one."""
        stems = [composed(str(recording.with_suffix(""))), composed(str(recording))]
        for extension in self.extensions:
            for stem in stems:
                if (stem, extension) in self.files:
                    return self.files[stem, extension]
        return None

    def without_recording(self, recordings: Collection[Path]) -> set[Path]:
        """The transcripts that are named after none of these recordings."""
        stems = {path.with_suffix("") for path in recordings} | set(recordings)
        return {path for (stem, _), path in self.files.items() if Path(stem) not in stems}


def read_transcript(path: Path, whole: Utterance, reader: TierReader) -> tuple[UtterancesWithWords, str]:
    """The utterances of one recording with their words, and any doubt about the file's form."""
    if read_bytes(path).startswith(b"ooBinaryFile"):
        raise UserError("is in Praat's binary form", "Open it in Praat, and save it as a text file.", path)
    extension = path.suffix.lower()
    text = "" if extension in UNREAD_EXTENSIONS else read_text(path)
    if extension == ".eaf":
        elan = parse_eaf(text, path, reader.chosen)
        reader.skipped_tiers.update(elan.derived)
        return _segments(elan.tiers, path, whole, reader), ""
    if is_textgrid(text) or extension == ".textgrid":
        grid = parse_textgrid(text, path)
        from_elan = any("@" in tier.name for tier in grid.tiers)
        return list(reader.utterances(grid, path, whole, split_stereo=not from_elan)), ""
    if text.lstrip().startswith(HEADER):
        words = MasterLabels(path).words(whole.path or path)
        if words is None:
            return [], ""
        return [(whole, words)], ""
    if extension in UNREAD_EXTENSIONS or text.startswith(_UNREAD_STARTS):
        raise UserError("is in a form of transcript that is not read", f"Export it {READ_FORMS}.", path)

    if is_subtitles(text) or extension in (".srt", ".vtt"):
        return _segments(parse_subtitles(text, path), path, whole, reader), ""
    tiers = parse_timed_table(text, path)
    if tiers is None:
        words, doubt, labels = parse_words(dict(numbered_lines(text)), path)
    elif len(tiers) == 1 and not tiers[0].name:
        labels = tiers[0].intervals
        words = labelled_words(label.text for label in labels)
        doubt = ""
    else:
        return _segments(tiers, path, whole, reader), ""
    if reader.chosen or not _are_utterances(labels):
        return [(whole, words)], doubt
    return _segments(label_tiers(labels), path, whole, reader), doubt


def _segments(tiers: list[Tier], path: Path, whole: Utterance, reader: TierReader) -> UtterancesWithWords:
    end_times = [interval.end for tier in tiers for interval in tier.intervals]
    grid = TextGrid(0.0, max(end_times, default=0.0), tiers)
    return list(reader.utterances(grid, path, whole))


def _are_utterances(labels: Sequence[Interval]) -> bool:
    """Whether labels mark utterances, and not points in time or the running words of one utterance."""
    spoken = [label for label in labels if labelled_words([label.text])]
    if any(label.end <= label.start for label in spoken):
        return False
    has_phrases = any(len(labelled_words([label.text])) > 1 for label in spoken)
    gaps = [later.start - earlier.end for earlier, later in pairwise(labels)]
    are_far_apart = bool(gaps) and min(gaps) >= PAUSE
    return has_phrases or are_far_apart
