"""Aurora 2, from ELRA: TIDIGITS at 8 kHz in eight noises, as headerless files named `SPEAKER_DIGITS{A,B}.08`."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from dbnasr.audio.utterance import RawFormat, Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.files import audio_files
from dbnasr.data.known.digits import digit_lexicon, digit_words
from dbnasr.data.words.lexicon import write_lexicon
from dbnasr.support.errors import UserError

RATE = 8000
_NOISE = "(?:clean[0-9]|n[0-9]_snr-?[0-9]+)"
_FOLDER = f"train/clean|train/multi(?:/{_NOISE})?|test[abc]/{_NOISE}"
_PATH = re.compile(rf"(?:.*/)?({_FOLDER})/(([a-z]+)_([1-9zo]+)[ab])\.08")
_FILES_SAMPLED = 10  # of each condition, to find its byte order


def prepare(corpus: Path, out: Path) -> list[DataDir]:
    """Write `train` (clean), `multi` (multi-condition), each test condition as `testa/n1_snr20`, and `lexicon.txt`."""
    utterances_by_condition: dict[str, list[Utterance]] = defaultdict(list)
    transcripts = {}
    for path in audio_files(corpus, (".08",)):
        match = _PATH.fullmatch(path.absolute().as_posix().lower())
        if not match:
            continue
        folder, name, speaker, digits = match.groups()
        condition = "multi" if folder.startswith("train/multi") else folder.removesuffix("/clean")
        utterances_by_condition[condition].append(Utterance(name, speaker, path.absolute()))
        transcripts[name] = digit_words(digits)
    if not utterances_by_condition:
        remedy = "Give the folder that holds Aurora 2."
        raise UserError("has no files like SPEECHDATA/TRAIN/CLEAN/FAC_1Z7A.08", remedy, corpus)

    written = []
    training_first = sorted(utterances_by_condition, key=lambda condition: (condition != "train", condition))
    for condition in training_first:
        utterances = utterances_by_condition[condition]
        raw = RawFormat(RATE, _sample_encoding(utterances[:_FILES_SAMPLED]))
        utterances = [replace(utterance, raw=raw) for utterance in utterances]
        written.append(write_data_dir(out / condition, utterances, transcripts))
    write_lexicon(out / "lexicon.txt", digit_lexicon("0123456789o"))
    return written


def _sample_encoding(utterances: list[Utterance]) -> str:
    """The byte order that gives the smoother signal. The discs are big-endian, and some copies are not."""
    content = b""
    for utterance in utterances:
        assert utterance.path
        file_bytes = utterance.path.read_bytes()
        sample_count = len(file_bytes) // 2
        content += file_bytes[: 2 * sample_count]
    big_endian = np.frombuffer(content, ">i2")
    little_endian = np.frombuffer(content, "<i2")
    return "s16be" if _total_variation(big_endian) <= _total_variation(little_endian) else "s16le"


def _total_variation(samples: np.ndarray) -> float:
    return float(np.abs(np.diff(samples.astype(float))).sum())
