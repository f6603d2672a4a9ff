"""Speech Commands 0.02, by Pete Warden (CC BY 4.0): `WORD/SPEAKER_nohash_TAKE.wav`."""

import logging
import re
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Archive, download
from dbnasr.data.known.cmudict import respelt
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
TEST_SET_RECORDINGS, WHOLE_RECORDINGS = 4074, 105_829
_LISTS = {"dev": "validation_list.txt", "test": "testing_list.txt"}
_PATH = re.compile(r"([a-z]+)/(\w+)_nohash_([0-9]+)\.wav")  # not _silence_, _unknown_ or _background_noise_


def fetch(corpus: Path, whole: bool) -> None:
    """Download the test set or the whole corpus, unless `corpus` has something in it."""
    download(WHOLE if whole else TEST_SET, corpus)


def prepare(corpus: Path, out: Path, whole: bool = False, cmudict: Lexicon | None = None) -> list[DataDir]:
    """Write `train`, `dev` and `test` by the corpus's lists, or `test` if it has none; and `lexicon.txt`."""
    listed = {}
    if whole := whole or any((corpus / name).exists() for name in _LISTS.values()):
        listed = {line: part for part, name in _LISTS.items() for line in _read_list(corpus / name)}
    sets: dict[str, list[Utterance]] = {}
    words = {}
    for path in sorted(corpus.absolute().glob("*/*.wav")):
        if match := _PATH.fullmatch(relative := f"{path.parent.name}/{path.name}"):
            word, speaker, take = match.groups()
            utterance = Utterance(f"{speaker}_{word}_{take}", speaker, path)
            sets.setdefault(listed.get(relative, "train" if whole else "test"), []).append(utterance)
            words[utterance.id] = [word]
    if not words:
        remedy = "Give the folder that holds Speech Commands, or use --download."
        raise UserError("has no files like yes/022cd682_nohash_0.wav", remedy, corpus)
    if len(words) != (expected := WHOLE_RECORDINGS if whole else TEST_SET_RECORDINGS):
        what = "the whole corpus" if whole else "the test set"
        log.warning("%s has %d recordings of words; %s of version 0.02 has %d.", corpus, len(words), what, expected)
    written = [write_data_dir(out / name, sets[name], words) for name in ("train", "dev", "test") if name in sets]
    if cmudict:
        write_lexicon(out / "lexicon.txt", respelt(cmudict, str.lower, {word for (word,) in words.values()}))
    return written


def _read_list(path: Path) -> list[str]:
    if not path.exists():
        remedy = "Give a whole copy of the corpus, or download it into an empty folder."
        raise UserError(f"has no {path.name}, so it is not the whole of Speech Commands", remedy, path.parent)
    return [line for _, line in read_lines(path)]
