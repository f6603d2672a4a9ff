"""What was said in a test set, by whom, and what kind of speech it is."""

from dataclasses import dataclass
from pathlib import Path

from dbnasr.data.origin import read_origin
from dbnasr.io.kaldi_text import keyed_lines, read_transcripts
from dbnasr.scoring.score import TokensById
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed

_NOTES = {
    "generated": "Generated speech: these figures prove nothing about real speech.",
    "joined": "Joined speech: the strings are made of recordings of single words.",
}


@dataclass
class References:
    path: Path
    words: TokensById
    speakers: dict[str, str]
    notes: tuple[str, ...]


def read_references(path: Path | str) -> References:
    """From a data directory, or from its `text`."""
    path = Path(path)
    if path.is_dir():
        if not (path / "text").exists():
            raise UserError("has no file 'text'", "Give a data directory with transcripts, or a file of them.", path)
        path /= "text"
    return with_context(path, read_transcripts(path))


def with_context(path: Path, words: TokensById) -> References:
    """The words that were read from `path`, with the speakers of any utt2spk beside it, and the speech's origin."""
    folder = path.parent
    speakers = {}
    if (folder / "utt2spk").is_file():
        speakers = {name: composed(speaker) for _, name, speaker in keyed_lines(folder / "utt2spk") if speaker}
    notes = tuple(_NOTES.get(label, f"The speech is {label}.") for label in read_origin(folder).labels)
    return References(path, words, speakers, notes)
