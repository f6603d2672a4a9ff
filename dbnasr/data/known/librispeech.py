"""LibriSpeech, by Panayotov, Chen, Povey and Khudanpur (CC BY 4.0): `PART/SPEAKER/CHAPTER/*.{flac,trans.txt}`."""

import logging
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Archive, download
from dbnasr.data.files import first_existing
from dbnasr.data.known.cmudict import in_letter_case
from dbnasr.data.words.lexicon import Lexicon, write_lexicon
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

# Each part's number at OpenSLR, its utterances, and the MD5 sum of its archive.
PARTS = {
    "dev-clean": (12, 2703, "42e2234ba48799c1f50f24a7926300a1"),
    "dev-other": (12, 2864, "c8d0bcc9cca99d4f8b62fcc847357931"),
    "test-clean": (12, 2620, "32fa31d27d2e1cad72775fee3f4849a9"),
    "test-other": (12, 2939, "fb5a50374b501bb3bac4815ee91d3135"),
    "train-clean-100": (12, 28539, "2a93770f6d5c6c964bc36631d331a522"),
    "train-clean-360": (12, 104014, "c0e676e450a7ff2f54aeade5171606fa"),
    "train-other-500": (12, 148688, "d1a0fd59409feb2c614ce4d30c387708"),
    "dev-clean-2": (31, 1089, "6d7ab67ac6a1d2c993d050e16d61080d"),
    "train-clean-5": (31, 1519, "5df7d4e78065366204ca6845bb08f490"),
}
DEFAULT_PARTS = ("train-clean-5", "dev-clean")
_DEV_SPEAKER_STEP = 4
_UTTERANCE_STEP = 3
_MAX_BYTES = 40 << 30
_TRANSCRIPTS = "[0-9]*/[0-9]*/[0-9]*.trans.txt"


def fetch(corpus: Path, parts: Sequence[str]) -> None:
    """Download those of the parts that `corpus` lacks."""
    for part in parts:
        if part not in PARTS:
            raise UserError(f"LibriSpeech has no part '{part}'", suggest(part, PARTS))
    for part in parts or DEFAULT_PARTS:
        resource, _, md5 = PARTS[part]
        url = f"https://www.openslr.org/resources/{resource}/{part}.tar.gz"
        archive = Archive(url, "md5", md5, f"LibriSpeech/{part}/", _MAX_BYTES)
        download(archive, _parts_folder(corpus) / part)


def prepare(corpus: Path, out: Path, parts: Sequence[str] = (), cmudict: Lexicon | None = None) -> list[DataDir]:
    """Write each part, `train` of the training parts, `dev` and `test` from dev-clean, and `lexicon.txt`."""
    folders = _find_parts(corpus)
    for part in parts:
        if part not in folders:
            raise UserError(f"has no part '{part}'", f"Use --download, or choose from: {some(folders)}.", corpus)
    transcripts: dict[str, tuple[str, ...]] = {}
    sets = {part: _read_part(folders[part], transcripts) for part in parts or folders}

    train = _training_utterances(sets)
    dev, test = _dev_and_test(sets.get("dev-clean", []))
    for name, utterances in {"train": train, "dev": dev, "test": test}.items():
        if utterances:
            sets[name] = utterances
    written = [write_data_dir(out / name, utterances, transcripts) for name, utterances in sets.items()]
    if cmudict:
        write_lexicon(out / "lexicon.txt", in_letter_case(cmudict, str.upper))
    return written


def _training_utterances(parts: dict[str, list[Utterance]]) -> list[Utterance]:
    """Each utterance of the training parts once: train-clean-5 is a part of train-clean-100."""
    by_id = {}
    for part, utterances in parts.items():
        if part.startswith("train"):
            for utterance in utterances:
                by_id[utterance.id] = utterance
    return list(by_id.values())


def _dev_and_test(utterances: list[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    """Every fourth speaker, by number, is for development. Each speaker gives every third utterance."""
    dev = []
    test = []
    ordered = sorted(utterances, key=lambda utterance: (int(utterance.speaker), utterance.id))
    by_speaker = groupby(ordered, key=lambda utterance: utterance.speaker)
    for speaker_index, (_, speaker_utterances) in enumerate(by_speaker):
        chosen = list(speaker_utterances)[::_UTTERANCE_STEP]
        if speaker_index % _DEV_SPEAKER_STEP == 0:
            dev += chosen
        else:
            test += chosen
    return dev, test


def _parts_folder(corpus: Path) -> Path:
    """The folder of the parts: the archives unpack into one named LibriSpeech."""
    return corpus / "LibriSpeech" if (corpus / "LibriSpeech").is_dir() else corpus


def _find_parts(corpus: Path) -> dict[str, Path]:
    """The folder of each part, by its name. `corpus` may itself be a part."""
    top = _parts_folder(corpus).absolute()
    candidates = [top, *sorted(top.glob("[!.]*"))]
    folders = {folder.name: folder for folder in candidates if any(folder.glob(_TRANSCRIPTS))}
    if not folders:
        remedy = "Give the folder that holds LibriSpeech's parts, or use --download."
        raise UserError("has no files like dev-clean/84/121123/84-121123.trans.txt", remedy, corpus)
    return folders


def _read_part(folder: Path, transcripts: dict[str, tuple[str, ...]]) -> list[Utterance]:
    """A part's utterances. Their words are added to `transcripts`."""
    utterances = []
    without_audio = []
    for listing in sorted(folder.glob(_TRANSCRIPTS)):
        chapter = listing.parent
        speaker = chapter.parent.name
        if not speaker.isdecimal():  # such as a file manager's "84 copy"
            continue
        for name, words in read_transcripts(listing).items():
            transcripts[name] = words
            path = first_existing([chapter / f"{name}.flac", chapter / f"{name}.wav"])
            if path:
                utterances.append(Utterance(name, speaker, path))
            else:
                without_audio.append(name)
    if not utterances:
        raise UserError("has transcripts and no audio", "Unpack the whole archive.", folder)
    if without_audio:
        notice = "%s: %d utterance(s) have no audio, and are left out: %s"
        log.warning(notice, folder, len(without_audio), some(without_audio, 3))
    if folder.name in PARTS:
        _, expected_count, _ = PARTS[folder.name]
        if len(utterances) != expected_count:
            log.warning("%s has %d utterances; the whole part has %d.", folder, len(utterances), expected_count)
    return utterances
