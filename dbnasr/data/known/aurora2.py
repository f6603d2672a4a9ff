"""Aurora 2, from ELRA: TIDIGITS at 8 kHz in eight noises, as headerless files named `SPEAKER_DIGITS{A,B}.08`."""

import re
from pathlib import Path

import numpy as np

from dbnasr.audio.utterance import RawFormat, Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.files import audio_files
from dbnasr.data.known.digits import digit_lexicon, digit_words
from dbnasr.data.words.lexicon import write_lexicon
from dbnasr.support.errors import UserError

RATE = 8000
_PATH = re.compile(r"(?:.*/)?(train/clean|test[abc]/(?:clean[0-9]|n[0-9]_snr-?[0-9]+))/(([a-z]+)_([1-9zo]+)[ab])\.08")
_FILES_SAMPLED = 10


def prepare(corpus: Path, out: Path) -> list[DataDir]:
    """Write `train` (clean), one directory for each test condition, such as `testa/n1_snr20`, and `lexicon.txt`."""
    sets: dict[str, list[tuple[str, str, Path]]] = {}
    words = {}
    for path in audio_files(corpus, (".08",)):
        if match := _PATH.fullmatch(path.absolute().as_posix().lower()):
            condition, name, speaker, digits = match.groups()
            sets.setdefault(condition.removesuffix("/clean"), []).append((name, speaker, path.absolute()))
            words[name] = digit_words(digits)
    if not sets:
        remedy = "Give the folder that holds Aurora 2."
        raise UserError("has no files like SPEECHDATA/TRAIN/CLEAN/FAC_1Z7A.08", remedy, corpus)
    written = []
    for condition, files in sorted(sets.items(), key=lambda item: (item[0] != "train", item[0])):
        raw = RawFormat(RATE, _encoding([path for _, _, path in files[:_FILES_SAMPLED]]))
        written.append(write_data_dir(out / condition, (Utterance(*file, raw=raw) for file in files), words))
    write_lexicon(out / "lexicon.txt", digit_lexicon("0123456789o"))
    return written


def _encoding(paths: list[Path]) -> str:
    """The discs are big-endian and some copies are not. Read the wrong way round, speech is noise at full scale."""
    content = b"".join(file[: len(file) // 2 * 2] for file in map(Path.read_bytes, paths))
    big, little = (np.abs(np.diff(np.frombuffer(content, order).astype(float))).sum() for order in (">i2", "<i2"))
    return "s16be" if big <= little else "s16le"
