"""AN4, Carnegie Mellon University's letters, numbers and commands, in Sphinx's layout."""

import logging
import re
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Repository
from dbnasr.data.files import first_existing
from dbnasr.data.words.lexicon import read_lexicon, write_lexicon
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines

log = logging.getLogger(__name__)

SOURCE = Repository(
    repository="cmusphinx/an4",
    commit="b567d132f43304e70a2b2eca6077f22255311812",
    files=r"LICENSE|etc/an4(\.dic|_(train|test)\.(fileids|transcription))|wav/[\w/-]+\.wav",
    checksum="f0039d87aceb917a7578f83410267061",
)
UTTERANCES = {"train": 948, "test": 130}
_SILENCES = {"<s>", "</s>", "<sil>"}
_TRANSCRIPTION = re.compile(r"(.*)\(([^\s()]+)\)")


def prepare(corpus: Path, out: Path) -> list[DataDir]:
    """Write `train`, `test` and `lexicon.txt`."""
    if not (corpus / "etc" / "an4.dic").exists():
        raise UserError("has no etc/an4.dic", "Give the folder that holds AN4's etc and wav.", corpus)
    lexicon = read_lexicon(corpus / "etc" / "an4.dic")
    parts = {part: _read_part(corpus.resolve(), part) for part in UTTERANCES}
    written = [write_data_dir(out / part, utterances, transcripts) for part, (utterances, transcripts) in parts.items()]
    write_lexicon(out / "lexicon.txt", lexicon)
    return written


def _read_part(corpus: Path, part: str) -> tuple[list[Utterance], dict[str, list[str]]]:
    transcripts = _read_transcription(corpus / "etc" / f"an4_{part}.transcription")
    listing = corpus / "etc" / f"an4_{part}.fileids"
    utterances = []
    for number, file_id in read_lines(listing):
        stem = corpus / "wav" / file_id
        path = first_existing([Path(f"{stem}.wav"), Path(f"{stem}.sph")])
        if path is None or stem.name not in transcripts:
            lacking = "audio file" if path is None else "transcription"
            remedy = "Get a whole copy of AN4, as WAV or SPHERE."
            raise UserError(f"'{file_id}' has no {lacking}", remedy, listing, number)
        utterances.append(Utterance(stem.name, stem.parent.name, path))
    if len(utterances) != UTTERANCES[part]:
        log.warning("%s lists %d utterances; the whole of AN4 has %d.", listing, len(utterances), UTTERANCES[part])
    return utterances, transcripts


def _read_transcription(path: Path) -> dict[str, list[str]]:
    """Sphinx's lines of `WORDS (id)`, without silences."""
    transcripts = {}
    for number, line in read_lines(path):
        match = _TRANSCRIPTION.fullmatch(line)
        if not match:
            raise UserError("the line does not end in an id", "Write: WORDS (id)", path, number)
        text, name = match.groups()
        transcripts[name] = [word for word in text.split() if word not in _SILENCES]
    return transcripts
