"""The Free Spoken Digit Dataset, by Zohar Jackson and contributors (CC BY-SA 4.0)."""

import logging
import re
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Repository
from dbnasr.data.known.digits import digit_lexicon, digit_words
from dbnasr.data.subsets import write_split
from dbnasr.data.words.lexicon import write_lexicon
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

SOURCE = Repository(
    repository="Jakobovski/free-spoken-digit-dataset",
    commit="26eb9aaf76e81b692f806f9140c2d2777410d7a1",
    files=r"recordings/\w+\.wav",
    checksum="41488289ad82b66c62aea5fa8a5a50cb",
)
RECORDINGS = 3000
TEST_TAKES = range(5)
_NAME = re.compile(r"([0-9])_(\w+)_([0-9]+)\.wav")


def prepare(corpus: Path, out: Path) -> list[DataDir]:
    """Write the official split, `folds/SPEAKER/{train,test}` with each speaker held out, and `lexicon.txt`."""
    folder = corpus / "recordings" if (corpus / "recordings").is_dir() else corpus
    parts: dict[str, list[Utterance]] = {"train": [], "test": []}
    transcripts = {}
    for path in folder.resolve().glob("*.wav"):
        match = _NAME.fullmatch(path.name)
        if not match:
            continue
        digit, speaker, take = match.groups()
        utterance = Utterance(f"{speaker}_{digit}_{take}", speaker, path)
        part = "test" if int(take) in TEST_TAKES else "train"
        parts[part].append(utterance)
        transcripts[utterance.id] = digit_words(digit)
    if not transcripts:
        raise UserError("has no files like recordings/7_jackson_0.wav", "Give the folder that holds FSDD.", corpus)
    if len(transcripts) != RECORDINGS:
        log.warning("%s has %d recordings; the whole of FSDD has %d.", corpus, len(transcripts), RECORDINGS)

    written = []
    for part, utterances in parts.items():
        if utterances:
            written.append(write_data_dir(out / part, utterances, transcripts))
        else:
            log.warning("%s has no recording of the official `%s`: takes 0 to 4 are the test set.", corpus, part)
    all_utterances = parts["train"] + parts["test"]
    speakers = sorted({utterance.speaker for utterance in all_utterances})
    if len(speakers) > 1:
        for speaker in speakers:
            write_split(out / "folds" / speaker, all_utterances, transcripts, {speaker})
    write_lexicon(out / "lexicon.txt", digit_lexicon("0123456789"))
    return written
