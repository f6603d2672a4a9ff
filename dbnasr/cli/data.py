"""`dbnasr data`: new data directories from those that exist."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dbnasr.audio.utterance import AudioOptions
from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.support import bounds

if TYPE_CHECKING:
    from dbnasr.data.datadir import DataDir

log = logging.getLogger(__name__)

_data = click.argument("data", type=options.PATH)


def summarise(written: Iterable["DataDir"]) -> None:
    """Say what each new data directory holds."""
    for data in written:
        labels = f" ({', '.join(data.labels)} speech)" if data.labels else ""
        speakers = len(set(data.speakers.values()))
        log.info("%s: %d utterance(s), %d speaker(s)%s", data.path, len(data.utterances), speakers, labels)


@click.group()
def command() -> None:
    """Split, subset, combine or join data directories.

    `split` and `subset` carry stored features along. After `combine` and `join`, run feat-extract on the result.

    Example: dbnasr data split data/train -o data/tuning --hold-out 10%
    """


@command.command()
@_data
@options.output
@options.hold_out
@click.option("--speaker", "speakers", multiple=True, metavar="NAME", help="Hold out this speaker. May be repeated.")
@click.option(
    "--folds", type=options.within(bounds.FOLDS), metavar="K", help="Write K splits, which hold out each speaker once."
)
@click.option("--each-speaker", is_flag=True, help="Write a split for each speaker.")
@options.speaker_pattern
@options.seed
def split(
    data: Path,
    output: Path,
    hold_out: str | None,
    speakers: tuple[str, ...],
    folds: int | None,
    each_speaker: bool,
    speaker_pattern: str | None,
    seed: int,
) -> None:
    """Split by speaker into OUTPUT/train and OUTPUT/test.

    With --folds the pairs are under OUTPUT/1 to OUTPUT/K, and with --each-speaker under OUTPUT/SPEAKER. The speakers
    must be known, from utt2spk or --speaker-pattern. If each file is another voice, give the pattern '.*'.

    Example: dbnasr data split data/train -o data/tuning --hold-out 10%
    """
    from dbnasr.data import subsets
    from dbnasr.data.datadir import read_data_dir
    from dbnasr.data.speaker_pattern import with_speakers
    from dbnasr.features.store.carrying import offer_features

    ways_to_split = [way for way in (hold_out, speakers, folds, each_speaker) if way]
    if len(ways_to_split) != 1:
        raise click.UsageError("Give one of --hold-out, --speaker, --folds and --each-speaker.")
    source = read_data_dir(data)
    if speaker_pattern is not None:
        source = replace(source, utterances=with_speakers(source.utterances, speaker_pattern, data, data))
    if folds or each_speaker:
        parts = subsets.split_folds(source, output, folds, seed)
    else:
        held_out = subsets.choose_speakers(source.utterances, hold_out, seed) if hold_out else speakers
        parts = subsets.split(source, output, held_out)
    offer_features(source, parts)
    summarise(parts)


@command.command()
@_data
@options.output
@click.option("--speaker", "speakers", multiple=True, metavar="NAME", help="Keep this speaker. May be repeated.")
@click.option("--ids", type=options.PATH, help="Keep the ids that start this file's lines.")
@click.option("--max-words", type=click.IntRange(0), help="Keep utterances of at most this many words.")
@click.option("--count", type=click.IntRange(1), help="Then keep at most this many, at random.")
@options.seed
def subset(data: Path, output: Path, ids: Path | None, **conditions: Any) -> None:
    """Keep the utterances that meet every condition.

    Example: dbnasr data subset data/train -o data/isolated --max-words 1
    """
    from dbnasr.data import subsets
    from dbnasr.data.datadir import read_data_dir
    from dbnasr.features.store.carrying import offer_features
    from dbnasr.support.text import read_lines

    listed_ids = {line.split()[0] for _, line in read_lines(ids)} if ids else None
    source = read_data_dir(data)
    parts = [subsets.subset(source, output, ids=listed_ids, **conditions)]
    offer_features(source, parts)
    summarise(parts)


@command.command()
@click.argument("data", type=options.PATH, nargs=-1, required=True)
@options.output
@click.option("--prefix", is_flag=True, help="Put its directory's number before each id, so that none repeats.")
def combine(data: tuple[Path, ...], output: Path, prefix: bool) -> None:
    """Put several data directories into one.

    Example: dbnasr data combine data/train data/train-rain -o data/multi --prefix
    """
    from dbnasr.data import subsets
    from dbnasr.data.datadir import read_data_dir

    summarise([subsets.combine([read_data_dir(path) for path in data], output, prefix)])


@command.command()
@_data
@options.output
@click.option("--max-words", type=click.IntRange(1, 1000), default=7, show_default=True, help="The longest string.")
@click.option(
    "--pauses",
    type=options.Number(0, 1),
    default=0.5,
    show_default=True,
    help="The probability of a pause between two words. Unless it is 0, both ends have one too.",
)
@click.option("--passes", type=click.IntRange(1, 1000), default=1, show_default=True, help="Uses of each recording.")
@options.seed
@audio_options
def join(data: Path, output: Path, audio: AudioOptions, **settings: Any) -> None:
    """Join each speaker's isolated words into strings.

    The result is labelled as joined speech.

    Example: dbnasr data join data/fsdd/test -o data/strings
    """
    from dbnasr.data.datadir import read_data_dir
    from dbnasr.data.joining import join_words

    summarise([join_words(read_data_dir(data), output, options=audio, **settings)])
