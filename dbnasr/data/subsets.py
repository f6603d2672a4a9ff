"""Parts and unions of data directories. They share their sources' audio."""

import random
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import DataDir, write_data_dir
from dbnasr.data.ids import sorted_by_speaker, with_end_times
from dbnasr.data.origin import Origin
from dbnasr.data.speakers import check_speakers, unknown_speakers
from dbnasr.data.utterance_labels import UtteranceLabels
from dbnasr.support.atomic import together
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.text import composed, escaped

_NUMBER_OR_PERCENT = re.compile(r"([0-9]{1,9})|([0-9]{1,3}(?:\.[0-9]+)?) ?%")
_UNSAFE_IN_FOLDER_NAME = r"[^\w-]|^-"


def choose_speakers(utterances: Collection[Utterance], amount: str, seed: int = 0) -> list[str]:
    """Speakers drawn at random: `amount` is a number such as `10`, or a share such as `20%`."""
    speakers = _shuffled_speakers(utterances, seed)
    match = _NUMBER_OR_PERCENT.fullmatch(amount)
    if not match:
        raise UserError(f"cannot hold out '{amount}' speakers", "Give a number, such as 10, or a share, such as 20%.")
    number, percent = match.groups()
    count = int(number) if number else max(1, round(float(percent) / 100 * len(speakers)))
    if not 0 < count < len(speakers):
        raise UserError(f"cannot hold out {count} of {len(speakers)} speaker(s)", "Leave some on each side.")
    return sorted(speakers[:count])


def write_split(
    out: Path,
    utterances: Sequence[Utterance],
    transcripts: Mapping[str, Sequence[str]] | None,
    held_out: Collection[str],
    labels: tuple[str, ...] = (),
    utterance_labels: UtteranceLabels | None = None,
) -> list[DataDir]:
    """Write `out/test` with the held-out speakers and `out/train` with the others."""
    train = [utterance for utterance in utterances if utterance.speaker not in held_out]
    test = [utterance for utterance in utterances if utterance.speaker in held_out]
    with together():
        return [
            write_data_dir(out / "train", train, transcripts, Origin(labels), utterance_labels),
            write_data_dir(out / "test", test, transcripts, Origin(labels), utterance_labels),
        ]


def split(data: DataDir, out: Path, held_out: Collection[str]) -> list[DataDir]:
    """Hold out these speakers: write `out/train` and `out/test`."""
    _check_not_input([data], out / "train", out / "test")
    check_speakers(data.utterances, data.path)
    test_speakers = _existing_speakers(data, held_out)
    return write_split(
        out, data.utterances, _transcripts_if_any(data), test_speakers, data.labels, data.utterance_labels
    )


def split_folds(data: DataDir, out: Path, folds: int | None = None, seed: int = 0) -> list[DataDir]:
    """Write `out/1` to `out/K`, which hold out each speaker once; without `folds`, `out/SPEAKER` for each."""
    held_out_by_fold = speaker_folds(data, folds, seed)
    written = []
    with together():
        for name, held_out in held_out_by_fold.items():
            written += split(data, out / name, held_out)
    return written


def speaker_folds(data: DataDir, folds: int | None = None, seed: int = 0) -> dict[str, list[str]]:
    """The speakers that each fold holds out, by the fold's name."""
    speakers = _shuffled_speakers(data.utterances, seed, data.path)
    fold_count = len(speakers) if folds is None else folds
    if not 2 <= fold_count <= len(speakers):
        problem = f"has {len(speakers)} speaker(s), which cannot make {folds or len(speakers)} fold(s)"
        raise UserError(problem, "Ask for at least 2 folds, and at most one for each speaker.", data.path)
    if folds is None:
        return {escaped(speaker, _UNSAFE_IN_FOLDER_NAME): [speaker] for speaker in sorted(speakers)}
    return {str(fold + 1): speakers[fold::folds] for fold in range(folds)}


def subset(
    data: DataDir,
    out: Path,
    speakers: Collection[str] = (),
    ids: Collection[str] | None = None,
    max_words: int | None = None,
    count: int | None = None,
    seed: int = 0,
) -> DataDir:
    """Write the utterances that meet every condition given; then, of those, at most `count`, at random."""
    _check_not_input([data], out)
    kept = data.utterances
    if speakers:
        wanted = _existing_speakers(data, speakers)
        kept = [utterance for utterance in kept if utterance.speaker in wanted]
    if ids is not None:
        unknown = sorted(set(ids) - data.speakers.keys())
        if unknown:
            problem = f"lacks {len(unknown)} of the utterances asked for, such as '{unknown[0]}'"
            raise UserError(problem, "Remove them from the list.", data.path)
        kept = [utterance for utterance in kept if utterance.id in ids]
    if max_words is not None:
        short_ids = {name for name, words in data.transcripts.items() if len(words) <= max_words}
        kept = [utterance for utterance in kept if utterance.id in short_ids]
    if count is not None and count < len(kept):
        kept = random.Random(seed).sample(kept, count)
    return write_data_dir(out, kept, _transcripts_if_any(data), Origin(data.labels), data.utterance_labels)


def combine(sources: Sequence[DataDir], out: Path, prefix: bool = False) -> DataDir:
    """Write all the sources' utterances.

    With `prefix`, each id gets its source's number, so none repeats. The speaker goes before that if Kaldi needs it.
    """
    _check_not_input(sources, out)
    with_text = any(data.has_text for data in sources)
    utterances = []
    transcripts: dict[str, Sequence[str]] = {}
    source_numbers: dict[str, int] = {}
    for number, data in enumerate(sources, 1):
        renamed = _prefixed(data.utterances, f"{number}-") if prefix else data.utterances
        for old, new in zip(data.utterances, renamed, strict=True):
            first_number = source_numbers.setdefault(new.id, number)
            if first_number != number:
                problem = f"has the id '{new.id}', and so has {sources[first_number - 1].path}"
                raise UserError(problem, "Use --prefix to keep both.", data.path)
            utterances.append(new)
            if with_text and old.id in data.transcripts:
                transcripts[new.id] = data.transcripts[old.id]
    if prefix:
        utterances, transcripts = sorted_by_speaker(utterances, transcripts)
    labels = tuple(sorted({label for data in sources for label in data.labels}))
    utterance_labels = _combined_labels(sources, utterances)
    text = transcripts if with_text else None
    return write_data_dir(out, with_end_times(utterances), text, Origin(labels), utterance_labels)


def _combined_labels(sources: Sequence[DataDir], renamed: Sequence[Utterance]) -> UtteranceLabels:
    """The sources' labels under new ids. `renamed` has all their utterances, in the sources' order."""
    originals = [(data, utterance) for data in sources for utterance in data.utterances]
    combined: dict[str, dict[str, str]] = {}
    for (data, old), new in zip(originals, renamed, strict=True):
        for file, labels in data.utterance_labels.items():
            if old.id in labels:
                combined.setdefault(file, {})[new.id] = labels[old.id]
    return combined


def _prefixed(utterances: Sequence[Utterance], prefix: str) -> list[Utterance]:
    """A name that only stands in for a speaker gets the prefix too, and so is still seen to be unknown."""
    unknown = unknown_speakers(utterances)
    renamed = []
    for utterance in utterances:
        name = prefix + utterance.id
        recording = prefix + utterance.recording if utterance.recording else None
        is_known = utterance.speaker not in unknown
        if is_known:
            speaker = utterance.speaker
        elif recording and utterance.speaker == utterance.recording:
            speaker = recording
        else:
            speaker = name
        renamed.append(replace(utterance, id=name, recording=recording, speaker=speaker, speaker_confirmed=is_known))
    return renamed


def _transcripts_if_any(data: DataDir) -> Mapping[str, Sequence[str]] | None:
    return data.transcripts if data.has_text else None


def _shuffled_speakers(utterances: Collection[Utterance], seed: int, path: Path | None = None) -> list[str]:
    check_speakers(utterances, path)
    speakers = sorted({utterance.speaker for utterance in utterances})
    random.Random(seed).shuffle(speakers)
    return speakers


def _existing_speakers(data: DataDir, names: Collection[str]) -> set[str]:
    """The names as the data spells them. A name that it lacks is refused."""
    wanted = {composed(name) for name in names}
    existing = set(data.speakers.values())
    missing = sorted(wanted - existing)
    if missing:
        raise UserError(f"has no speaker '{missing[0]}'", suggest(missing[0], sorted(existing)), data.path)
    return wanted


def _check_not_input(sources: Sequence[DataDir], *outputs: Path) -> None:
    for out in outputs:
        if any(data.path.resolve() == out.resolve() for data in sources):
            raise UserError("is the input, which would be lost", "Write to another directory.", out)
