"""`python -m benchmarks.boundaries`: the accuracy of `align` with a topology, as docs/alignment.md reports it.

Settings were chosen on every other speaker in alphabetical order, from the first on. The others are held out.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np

from benchmarks.timing import run
from dbnasr.data.annotations import MAX_GAP, PHONES, WORDS, read_annotations, with_whole_stops
from dbnasr.io.ctm import TimedWord, write_ctm
from dbnasr.scoring.boundaries import error_summary, score_boundaries

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
RARE_PHONES = {"ax-h": "ax", "em": "m", "eng": "ng"}  # of TIMIT, with the phones that they count as
FAR = 0.2  # seconds

topology_option = click.option("--topology", default="recommended-aligner", show_default=True)


@click.group()
def main() -> None:
    """Train on a corpus from a flat start, align it, and measure the boundaries."""


@main.command()
@click.argument("sample", type=FOLDER)
@topology_option
@click.option("--corrected", is_flag=True, help="Give the boundaries of the speakers that are not held out.")
def timit(sample: Path, topology: str, corrected: bool) -> None:
    """SAMPLE is NLTK's sample of TIMIT. The aligner is told which phones were said."""
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        reference = lay_out_timit(sample, work)
        groups = speaker_groups(reference)
        write_ctm(work / "reference.ctm", reference)
        flags = ["--lexicon", work / "lexicon.txt"]
        if corrected:
            write_ctm(work / "corrected.ctm", {name: reference[name] for name in groups["development"]})
            flags += ["--boundaries", work / "corrected.ctm"]
        align(topology, work, *flags)
        score = score_boundaries(work / "reference.ctm", work / "out")
    click.echo(f"{score.unpaired} boundaries and {len(score.missing)} recordings are not aligned")
    for group, names in groups.items():
        summary = error_summary([error for error in score.errors if error.recording in names])
        shares = ", ".join(f"{share:.1f}% within {limit} ms" for limit, share in summary["within_ms"].items())
        errors = f"mean error {summary['mean_error_ms']:.1f} ms, offset {summary['offset_ms']:+.1f} ms"
        click.echo(f"{group}: {summary['boundaries']} boundaries, {shares}; {errors}")


@main.command()
@click.argument("recordings", type=FOLDER)
@click.argument("references", type=FOLDER)
@topology_option
def mboshi(recordings: Path, references: Path, topology: str) -> None:
    """RECORDINGS is full_corpus_newsplit/dev, and REFERENCES forced_alignments_supervised_spkr/align-kit-old/dev."""
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        starts = {}
        for recording in sorted(recordings.glob("*.wav")):
            name = recording.stem
            add_recording(work, name, recording, recording.with_suffix(".mb.cleaned").read_text("utf-8"))
            rows = map(str.split, (references / f"{name}.txt").read_text("utf-8").splitlines())
            starts[name] = next(float(start) for label, start, _ in rows if label != "SIL")
        align(topology, work)
        aligned = {item.path.stem: item.labels(WORDS) for item in read_annotations(work / "out").values()}
    for group, names in speaker_groups(starts).items():
        errors = np.array([aligned[name][0].start - starts[name] if aligned[name] else np.inf for name in names])
        shares = f"{np.mean(errors < -FAR):.1%} of first words over 200 ms early, and {np.mean(errors > FAR):.1%} late"
        click.echo(f"{group}: {len(names)} recordings, {shares}")


def align(topology: str, work: Path, *flags: object) -> None:
    command = sys.executable, "-m", "dbnasr", "align", topology, work / "corpus", "-o", work / "out", "--jobs", 1
    click.echo(f"{run(*command, *flags).cpu:.1f} CPU seconds")


def speaker_groups(names: Iterable[str]) -> dict[str, set[str]]:
    """The recordings of the development speakers, of the held-out ones, and of all."""
    speakers = {name: speaker_of(name) for name in names}
    development_speakers = sorted(set(speakers.values()))[::2]
    development = {name for name, speaker in speakers.items() if speaker in development_speakers}
    return {"development": development, "held out": speakers.keys() - development, "all": set(speakers)}


def speaker_of(name: str) -> str:
    return name.partition("_")[0]


def add_recording(work: Path, name: str, recording: Path, transcript: str) -> None:
    folder = work / "corpus" / speaker_of(name)
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(recording, folder / f"{name}.wav")
    (folder / f"{name}.lab").write_text(transcript, "utf-8")


def lay_out_timit(sample: Path, work: Path) -> dict[str, list[TimedWord]]:
    """Write a corpus, and a lexicon with a word for each way in which one was said. Returns the reference phones."""
    reference = {}
    word_names: dict[str, str] = {}  # by pronunciation
    for annotation in read_annotations(sample).values():
        path = annotation.path
        name = f"{path.parent.name.partition('-')[2]}_{path.stem}"
        phones = with_whole_stops(annotation.labels(PHONES))
        reference[name] = [phone._replace(word=RARE_PHONES.get(phone.word, phone.word)) for phone in phones]
        said = pronunciations(reference[name], annotation.labels(WORDS))
        words = [word_names.setdefault(pronunciation, f"w{len(word_names)}") for pronunciation in said]
        add_recording(work, name, path.with_suffix(".wav"), " ".join(words))
    (work / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for phones, word in word_names.items()))
    return reference


def pronunciations(phones: list[TimedWord], words: list[TimedWord]) -> list[str]:
    """The phones in groups. Each goes with the word that it overlaps most, and a pause starts a new group too."""
    starts = np.array([word.start for word in words])
    ends = np.array([word.end for word in words])
    groups: list[list[str]] = []
    last_word = -1
    last_end = 0.0
    for phone in phones:
        word = int(np.argmax(np.minimum(ends, phone.end) - np.maximum(starts, phone.start)))
        if word != last_word or phone.start - last_end > MAX_GAP:
            groups.append([])
        groups[-1].append(phone.word)
        last_word = word
        last_end = phone.end
    return [" ".join(group) for group in groups]


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.boundaries")
