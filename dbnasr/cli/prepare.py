"""`dbnasr prepare`: data directories from a corpus. A new corpus is a module in `data/known` and a command here."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dbnasr.cli import options
from dbnasr.cli.data import summarise

if TYPE_CHECKING:
    from dbnasr.data.datadir import DataDir
    from dbnasr.data.importers.folders import TranscribedUtterances

_download = click.option("--download", is_flag=True, help="Fetch the corpus into CORPUS first, if it is not there.")
_cmudict = click.option(
    "--cmudict", type=options.PATH, help="CMUdict, or its folder, for OUT/lexicon.txt.  [default: CORPUS/cmudict]"
)
_stress = click.option("--stress", is_flag=True, help="Keep the stress digits of CMUdict's vowels.")
_speaker_pattern = click.option(
    "--speaker-pattern", metavar="REGEX", help="Finds the speaker in a file's path below CORPUS, by its group."
)


@click.group()
def command() -> None:
    """Make data directories from a corpus.

    \b
    Examples:
      dbnasr prepare fsdd corpora/fsdd data/fsdd --download
      dbnasr prepare table recordings.csv data/mine --hold-out 20%
    """


def _corpus_command(function: Callable[..., None]) -> click.Command:
    """A subcommand that takes CORPUS and OUT."""
    corpus = click.argument("corpus", type=options.PATH)
    out = click.argument("out", type=options.PATH)
    return command.command()(options.together(corpus, out, options.force)(function))


def _write(prepare: Callable[..., list["DataDir"]], *arguments: Any, **settings: Any) -> None:
    """Write all of a corpus's directories and its lexicon or, if one of those files is the user's, none."""
    from dbnasr.support.atomic import together

    with together():
        written = prepare(*arguments, **settings)
    summarise(written)


def _prepare_known(name: str, corpus: Path, out: Path, download: bool = False, **settings: Any) -> None:
    """Run `prepare` of the module with this name in `data/known`."""
    module = importlib.import_module(f"dbnasr.data.known.{name}")
    if download:
        from dbnasr.data.download import download as fetch

        fetch(module.SOURCE, corpus)
    _write(module.prepare, corpus, out, **settings)


@_corpus_command
@_download
def fsdd(**arguments: Any) -> None:
    """The Free Spoken Digit Dataset.

    Writes OUT/train and OUT/test (the official split), OUT/folds/SPEAKER/{train,test} and OUT/lexicon.txt.

    Example: dbnasr prepare fsdd corpora/fsdd data/fsdd
    """
    _prepare_known("fsdd", **arguments)


@_corpus_command
@_download
def an4(**arguments: Any) -> None:
    """CMU's AN4: connected letters, numbers and words.

    Writes OUT/train, OUT/test and OUT/lexicon.txt.

    Example: dbnasr prepare an4 corpora/an4 data/an4
    """
    _prepare_known("an4", **arguments)


@_corpus_command
@_download
@click.option(
    "--part",
    "parts",
    metavar="NAME",
    multiple=True,
    help="Such as test-clean. May be repeated.  [default: all in CORPUS; to download, train-clean-5 and dev-clean]",
)
@_cmudict
@_stress
def librispeech(corpus: Path, out: Path, download: bool, parts: tuple[str, ...], **cmudict_flags: Any) -> None:
    """LibriSpeech: read English, with a large vocabulary.

    Writes OUT/PART for each part, OUT/train of all the training parts, and OUT/dev and OUT/test, which are samples of
    dev-clean with no speaker in both. With CMUdict, writes OUT/lexicon.txt.

    Example: dbnasr prepare librispeech corpora/LibriSpeech data/librispeech --download
    """
    from dbnasr.data.known import cmudict, librispeech

    if download:
        librispeech.fetch(corpus, parts)
    _write(librispeech.prepare, corpus, out, parts, cmudict.find(corpus, download, **cmudict_flags))


@_corpus_command
@_download
@click.option("--whole", is_flag=True, help="Download the whole corpus (2.4 GB), and not only its test set.")
@_cmudict
@_stress
def speech_commands(corpus: Path, out: Path, download: bool, whole: bool, **cmudict_flags: Any) -> None:
    """Speech Commands: single words by many speakers.

    Writes OUT/test from the test set's archive, and OUT/train, OUT/dev and OUT/test from the whole corpus. With
    CMUdict, writes OUT/lexicon.txt.

    Example: dbnasr prepare speech-commands corpora/commands data/commands --download
    """
    from dbnasr.data.known import cmudict, speech_commands

    if download:
        speech_commands.fetch(corpus, whole)
    _write(speech_commands.prepare, corpus, out, whole, cmudict.find(corpus, download, **cmudict_flags))


@_corpus_command
@click.option("--children", is_flag=True, help="Take the boys and girls as well as the adults.")
def tidigits(**arguments: Any) -> None:
    """TIDIGITS (tried on its layout, not on the real discs).

    Writes OUT/train, OUT/test and OUT/lexicon.txt.

    Example: dbnasr prepare tidigits corpora/tidigits data/tidigits
    """
    _prepare_known("tidigits", **arguments)


@_corpus_command
def aurora2(**arguments: Any) -> None:
    """Aurora 2 (tried on its layout, not on the real discs).

    Writes OUT/train (clean), OUT/multi (multi-condition training), a directory for each test condition, such as
    OUT/testa/n1_snr20, and OUT/lexicon.txt.

    Example: dbnasr prepare aurora2 corpora/aurora2 data/aurora2
    """
    _prepare_known("aurora2", **arguments)


@command.command()
@click.argument("out", type=options.PATH)
@click.option("--train", type=click.IntRange(100, 10**6), default=2400, show_default=True, help="Training utterances.")
@click.option("--test", type=click.IntRange(1, 10**6), default=600, show_default=True, help="Test utterances.")
@options.seed
@options.force
def synthetic(out: Path, train: int, test: int, seed: int) -> None:
    """Isolated words, generated by eSpeak NG.

    Writes OUT/train, OUT/test, OUT/lexicon.txt and, with the test words alone, OUT/test-lexicon.txt. Training has
    none of the test set's voices or words.

    Example: dbnasr prepare synthetic data/synthetic
    """
    from dbnasr.data.known.synthetic import prepare

    summarise(prepare(out, train, test, seed))


@_corpus_command
@_speaker_pattern
@options.hold_out
@options.seed
def folders(corpus: Path, speaker_pattern: str | None, **arguments: Any) -> None:
    """Your recordings, in a folder for each word.

    Files are at CORPUS/WORD/FILE or CORPUS/WORD/SPEAKER/FILE. Writes OUT; with --hold-out, OUT/train and OUT/test.

    Example: dbnasr prepare folders commands data/commands --speaker-pattern '/(.+)_nohash' --hold-out 20%
    """
    from dbnasr.data.importers.folders import read_word_folders

    _write_imported(read_word_folders(corpus, speaker_pattern), **arguments)


@_corpus_command
@_speaker_pattern
@click.option("--mlf", type=options.PATH, help="Take the words from this HTK master label file.")
@click.option(
    "--tier", "tiers", metavar="NAME", multiple=True, help="Read only this tier of a transcript. May be repeated."
)
@click.option("--extension", metavar=".EXT", help="Read the transcripts whose names end so, and no others.")
@options.hold_out
@options.seed
def pairs(
    corpus: Path,
    speaker_pattern: str | None,
    mlf: Path | None,
    tiers: tuple[str, ...],
    extension: str | None,
    **arguments: Any,
) -> None:
    """Your recordings, each with a transcript beside it.

    A transcript is a .txt, .lab, .TextGrid, .srt, .vtt, .tsv or .eaf file. One with times gives segments. A file's
    folder below CORPUS names its speaker, unless the transcript does. Writes OUT; with --hold-out, OUT/train and
    OUT/test.

    Example: dbnasr prepare pairs recordings data/mine --hold-out 2
    """
    from dbnasr.data.importers.folders import read_pairs

    _write_imported(read_pairs(corpus, speaker_pattern, mlf, tiers, extension), **arguments)


@_corpus_command
@click.option("--audio-dir", type=options.PATH, help="Where the table's paths start.  [default: the table's folder]")
@click.option("--speaker-pattern", metavar="REGEX", help="Finds the speaker in a recording's path or id, by its group.")
@options.hold_out
@options.seed
def table(corpus: Path, audio_dir: Path | None, speaker_pattern: str | None, **arguments: Any) -> None:
    """Your recordings, listed in a CSV, TSV or JSON file.

    CORPUS has the columns `audio` and `text`, and may have `speaker`, `id`, `start`, `end`, `duration` and `channel`.
    The manifests of NeMo, lhotse, SpeechBrain, Common Voice and LJSpeech are read as they are. Writes OUT; with
    --hold-out, OUT/train and OUT/test.

    Example: dbnasr prepare table recordings.csv data/mine
    """
    from dbnasr.data.importers.spreadsheet import read_spreadsheet

    _write_imported(read_spreadsheet(corpus, audio_dir, speaker_pattern), **arguments)


def _write_imported(corpus: "TranscribedUtterances", out: Path, hold_out: str | None, seed: int) -> None:
    """Write a user's corpus as one data directory or, with `hold_out`, as two."""
    from dbnasr.data.datadir import write_data_dir
    from dbnasr.data.subsets import choose_speakers, write_split

    utterances, transcripts = corpus
    if hold_out is None:
        summarise([write_data_dir(out, utterances, transcripts)])
    else:
        held_out = choose_speakers(utterances, hold_out, seed)
        summarise(write_split(out, utterances, transcripts, held_out))
