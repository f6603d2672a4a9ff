"""Speech Commands 0.02, by Pete Warden (CC BY 4.0): `WORD/SPEAKER_nohash_TAKE.wav`."""

import logging
import re
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Archive, download
from dbnasr.data.known.cmudict import in_letter_case
from dbnasr.data.words.lexicon import Lexicon, write_lexicon
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines

log = logging.getLogger(__name__)

_SERVER = "https://storage.googleapis.com/download.tensorflow.org/data"
TEST_SET = Archive(
    f"{_SERVER}/speech_commands_test_set_v0.02.tar.gz",
    "sha256",
    "cc2a00c1147c2254e9be3fa0f779d8c17421dc349b86366567a8edfa9acd51df",
)
WHOLE = Archive(
    f"{_SERVER}/speech_commands_v0.02.tar.gz",
    "sha256",
    "af14739ee7dc311471de98f5f9d2c9191b18aedfe957f4a6ff791c709868ff58",
    max_bytes=5 << 30,
)
TEST_SET_RECORDINGS = 4074
WHOLE_RECORDINGS = 105_829
_LISTS = {"dev": "validation_list.txt", "test": "testing_list.txt"}
_PATH = re.compile(r"([a-z]+)/(\w+)_nohash_([0-9]+)\.wav")  # not _silence_, _unknown_ or _background_noise_


def fetch(corpus: Path, whole: bool) -> None:
    """Download the test set or the whole corpus, unless `corpus` has something in it."""
    download(WHOLE if whole else TEST_SET, corpus)


def prepare(corpus: Path, out: Path, whole: bool = False, cmudict: Lexicon | None = None) -> list[DataDir]:
    """Write `train`, `dev` and `test` by the corpus's lists, or `test` if it has none; and `lexicon.txt`."""
    whole = whole or any((corpus / name).exists() for name in _LISTS.values())
    part_of_file = _read_lists(corpus) if whole else {}
    default_part = "train" if whole else "test"
    parts: dict[str, list[Utterance]] = {"train": [], "dev": [], "test": []}
    transcripts = {}
    for path in sorted(corpus.absolute().glob("*/*.wav")):
        file = f"{path.parent.name}/{path.name}"
        match = _PATH.fullmatch(file)
        if not match:
            continue
        word, speaker, take = match.groups()
        utterance = Utterance(f"{speaker}_{word}_{take}", speaker, path)
        parts[part_of_file.get(file, default_part)].append(utterance)
        transcripts[utterance.id] = [word]
    if not transcripts:
        remedy = "Give the folder that holds Speech Commands, or use --download."
        raise UserError("has no files like yes/022cd682_nohash_0.wav", remedy, corpus)
    expected_count = WHOLE_RECORDINGS if whole else TEST_SET_RECORDINGS
    if len(transcripts) != expected_count:
        notice = "%s has %d recordings of words; %s of version 0.02 has %d."
        log.warning(notice, corpus, len(transcripts), "the whole corpus" if whole else "the test set", expected_count)

    written = [write_data_dir(out / part, utterances, transcripts) for part, utterances in parts.items() if utterances]
    if cmudict:
        vocabulary = {word for (word,) in transcripts.values()}
        write_lexicon(out / "lexicon.txt", in_letter_case(cmudict, str.lower, vocabulary))
    return written


def _read_lists(corpus: Path) -> dict[str, str]:
    """`dev` or `test`, for each file that the corpus's lists name."""
    part_of_file = {}
    for part, name in _LISTS.items():
        if not (corpus / name).exists():
            remedy = "Give a whole copy of the corpus, or download it into an empty folder."
            raise UserError(f"has no {name}, so it is not the whole of Speech Commands", remedy, corpus)
        for _, file in read_lines(corpus / name):
            part_of_file[file] = part
    return part_of_file
