"""LibriSpeech, by Panayotov, Chen, Povey and Khudanpur (CC BY 4.0): `PART/SPEAKER/CHAPTER/*.{flac,trans.txt}`."""

import logging
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.download import Archive, download
from dbnasr.data.known.cmudict import respelt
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
_MAX_BYTES = 40 << 30
_TRANSCRIPTS = "[0-9]*/[0-9]*/[0-9]*.trans.txt"


def fetch(corpus: Path, parts: Sequence[str]) -> None:
    """Download those of the parts that `corpus` lacks."""
    if unknown := [part for part in parts if part not in PARTS]:
        raise UserError(f"LibriSpeech has no part '{unknown[0]}'", suggest(unknown[0], PARTS))
    for part in parts or DEFAULT_PARTS:
        resource, _, md5 = PARTS[part]
        url = f"https://www.openslr.org/resources/{resource}/{part}.tar.gz"
        download(Archive(url, "md5", md5, f"LibriSpeech/{part}/", _MAX_BYTES), _top(corpus) / part)


def prepare(corpus: Path, out: Path, parts: Sequence[str] = (), cmudict: Lexicon | None = None) -> list[DataDir]:
    """Write each part, `train` of the training parts, `dev` and `test` from dev-clean, and `lexicon.txt`."""
    folders = _find_parts(corpus)
    if missing := [part for part in parts if part not in folders]:
        raise UserError(f"has no part '{missing[0]}'", f"Use --download, or choose from: {some(folders)}.", corpus)
    words: dict[str, tuple[str, ...]] = {}
    sets = {part: _read_part(folders[part], words) for part in parts or folders}
    # train-clean-5 is a part of train-clean-100.
    training = {u.id: u for part, utterances in sets.items() if part.startswith("train") for u in utterances}
    derived = {"train": list(training.values())} | _dev_and_test(sets.get("dev-clean", []))
    sets |= {name: utterances for name, utterances in derived.items() if utterances}
    written = [write_data_dir(out / name, utterances, words) for name, utterances in sets.items()]
    if cmudict:
        write_lexicon(out / "lexicon.txt", respelt(cmudict, str.upper))
    return written


def _dev_and_test(utterances: list[Utterance]) -> dict[str, list[Utterance]]:
    """Every fourth speaker, by number, is for development. Each speaker gives every third utterance."""
    sets: dict[str, list[Utterance]] = {"dev": [], "test": []}
    ordered = sorted(utterances, key=lambda utterance: (int(utterance.speaker), utterance.id))
    for index, (_, spoken) in enumerate(groupby(ordered, key=lambda utterance: utterance.speaker)):
        sets["test" if index % 4 else "dev"] += list(spoken)[::3]
    return sets


def _top(corpus: Path) -> Path:
    """The folder of the parts: the archives unpack into one named LibriSpeech."""
    return corpus / "LibriSpeech" if (corpus / "LibriSpeech").is_dir() else corpus


def _find_parts(corpus: Path) -> dict[str, Path]:
    top = _top(corpus).absolute()
    folders = [top, *sorted(top.glob("[!.]*"))]
    if not (found := {folder.name: folder for folder in folders if any(folder.glob(_TRANSCRIPTS))}):
        remedy = "Give the folder that holds LibriSpeech's parts, or use --download."
        raise UserError("has no files like dev-clean/84/121123/84-121123.trans.txt", remedy, corpus)
    return found


def _read_part(folder: Path, words: dict[str, tuple[str, ...]]) -> list[Utterance]:
    """A part's utterances. Their transcripts are added to `words`."""
    utterances, lacking = [], []
    for listing in sorted(folder.glob(_TRANSCRIPTS)):
        speaker = listing.parent.parent.name
        if not speaker.isdecimal():  # such as a file manager's "84 copy"
            continue
        words |= (transcripts := read_transcripts(listing))
        for name in transcripts:
            if path := next(filter(Path.exists, (listing.parent / f"{name}.{kind}" for kind in ("flac", "wav"))), None):
                utterances.append(Utterance(name, speaker, path))
            else:
                lacking.append(name)
    if not utterances:
        raise UserError("has transcripts and no audio", "Unpack the whole archive.", folder)
    if lacking:
        log.warning("%s: %d utterance(s) have no audio, and are left out: %s", folder, len(lacking), some(lacking, 3))
    if folder.name in PARTS and len(utterances) != (expected := PARTS[folder.name][1]):
        log.warning("%s has %d utterances; the whole part has %d.", folder, len(utterances), expected)
    return utterances
