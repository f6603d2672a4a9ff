"""`python -m benchmarks.alignment`: alignment with wrong transcripts, as docs/speed.md reports it."""

import logging
from pathlib import Path

import click
import numpy as np

from dbnasr.alignment.align import align
from dbnasr.audio.files import Audio, read_utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.compute import Recording, analyse
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.file import load_model
from dbnasr.model.model import Model

PATH = click.Path(exists=True, path_type=Path)
NEAR, FAR = 0.0501, 0.5  # seconds


@click.command()
@click.argument("model", type=PATH)
@click.argument("data", type=PATH)
@click.argument("prefixes", nargs=-1)
def main(model: Path, data: Path, prefixes: tuple[str, ...]) -> None:
    """Swap a tenth of DATA's transcripts, and count the suspects.

    With PREFIXES instead, such as LibriSpeech's chapters: join the audio of the utterances whose ids start with each,
    leave the first sentence and every twentieth out of the transcript, and compare with the utterances aligned alone.
    """
    logging.disable(logging.WARNING)
    trained, directory = load_model(model), read_data_dir(data)
    for line in (
        (joined(trained, directory, prefix) for prefix in prefixes) if prefixes else [swapped(trained, directory)]
    ):
        click.echo(line)


def swapped(model: Model, data: DataDir) -> str:
    text, names = data.transcripts, [utterance.id for utterance in data.utterances]
    chosen = np.random.default_rng(0).permutation(names)[: len(names) // 10].tolist()
    wrong = {
        name: text[other] for name, other in zip(chosen, np.roll(chosen, 1), strict=True) if text[other] != text[name]
    }
    recordings = (Recording(own.id, read_utterance(own), own.id, speaker=own.speaker) for own in data.utterances)
    aligned = align(model, analyse(_front_end(model), recordings), Transcripts(text | wrong), unknown="garbage")
    suspects = {name for name, own in aligned.items() if own.fit.suspect}
    others = f"{len(suspects - wrong.keys())} of {len(names) - len(wrong)} others"
    return f"Suspect: {len(suspects & wrong.keys())} of {len(wrong)} swapped, and {others}"


def joined(model: Model, data: DataDir, prefix: str) -> str:
    parts = [Recording(own.id, read_utterance(own), own.id) for own in data.utterances if own.id.startswith(prefix)]
    if len(parts) < 2:
        raise click.UsageError(f"Fewer than two utterances start with '{prefix}'.")
    alone = align(model, analyse(_front_end(model), parts), data.transcripts, unknown="garbage")
    whole = Audio(np.concatenate([part.audio.samples for part in parts]), parts[0].audio.rate)
    starts = np.cumsum([0, *(len(part.audio.samples) for part in parts)]) / whole.rate
    kept = [
        word._replace(start=starts[at] + word.start)
        for at, part in enumerate(parts)
        for word in alone[part.name].tiers["words"]
        if at % 20
    ]
    features, text = analyse(_front_end(model), [Recording("", whole, "")]), tuple(word.word for word in kept)
    found = align(model, features, Transcripts({"": text}), unknown="garbage")[""]
    pairs = zip(found.tiers["words"], kept, strict=True)
    errors = np.array([max(abs(one.start - other.start), abs(one.end - other.end)) for one, other in pairs])
    middles = ((starts[:-1] + starts[1:]) / 2)[::20]
    marked = sum(any(mark.start < middle < mark.end for mark in found.fit.marks) for middle in middles)
    return (
        f"{prefix}: {starts[-1] / 60:.1f} min; {(errors < NEAR).sum()} of {len(errors)} words "
        f"({(errors < NEAR).mean():.1%}) have both ends within 50 ms, and {(errors > FAR).sum()} are over 0.5 s off; "
        f"{marked} of {len(middles)} missing sentences are marked, among {len(found.fit.places())} places"
    )


def _front_end(model: Model) -> dict[str, object]:
    if model.provenance.front_end is None:
        raise click.UsageError("The model has no front end.")
    return model.provenance.front_end


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.alignment")
