"""TIDIGITS, from the Linguistic Data Consortium: `{train,test}/.../SPEAKER/DIGITS{a,b}.wav`, in either letter case."""

import logging
import re
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.files import as_id, audio_files
from dbnasr.data.known.digits import digit_lexicon, digit_words
from dbnasr.data.words.lexicon import write_lexicon
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

ADULT_UTTERANCES = {"train": 8623, "test": 8700}
_CHILDREN = {"boy", "girl", "children"}
_PATH = re.compile(r"(?:.*/)?(train|test)/(.+)/(([1-9zo]+)[ab])\.\w+")


def prepare(corpus: Path, out: Path, children: bool = False) -> list[DataDir]:
    """Write `train`, `test` and `lexicon.txt`, of the adults unless `children` are wanted too."""
    parts: dict[str, list[Utterance]] = {part: [] for part in ADULT_UTTERANCES}
    transcripts: dict[str, tuple[str, ...]] = {}
    for path in audio_files(corpus, (".wav", ".sph", ".flac")):
        relative = path.relative_to(corpus).as_posix().lower()
        match = _PATH.fullmatch(relative)
        is_child = not _CHILDREN.isdisjoint(relative.split("/"))
        if not match or (is_child and not children):
            continue
        part, folders, take, digits = match.groups()
        speaker = as_id(folders)  # such as man-ae
        utterance = Utterance(f"{speaker}_{take}", speaker, path.absolute())
        parts[part].append(utterance)
        transcripts[utterance.id] = digit_words(digits)
    if not transcripts:
        raise UserError("has no files like train/man/ae/1z7a.wav", "Give the folder that holds TIDIGITS.", corpus)
    for part, utterances in parts.items():
        if not utterances or (not children and len(utterances) != ADULT_UTTERANCES[part]):
            log.warning("%s has %d %s files; TIDIGITS has %d.", corpus, len(utterances), part, ADULT_UTTERANCES[part])
    written = [write_data_dir(out / part, utterances, transcripts) for part, utterances in parts.items() if utterances]
    write_lexicon(out / "lexicon.txt", digit_lexicon("0123456789o"))
    return written
