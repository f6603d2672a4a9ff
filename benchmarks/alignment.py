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
NEAR = 0.0501  # seconds
FAR = 0.5
LEFT_OUT_EVERY = 20  # sentences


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
    trained = load_model(model)
    directory = read_data_dir(data)
    if not prefixes:
        click.echo(swapped(trained, directory))
    for prefix in prefixes:
        click.echo(joined(trained, directory, prefix))


def swapped(model: Model, data: DataDir) -> str:
    transcripts = data.transcripts
    names = [utterance.id for utterance in data.utterances]
    chosen = np.random.default_rng(0).permutation(names)[: len(names) // 10].tolist()
    wrong = {}
    for name, other in zip(chosen, np.roll(chosen, 1), strict=True):
        if transcripts[other] != transcripts[name]:
            wrong[name] = transcripts[other]
    recordings = (
        Recording(utterance.id, read_utterance(utterance), utterance.id, speaker=utterance.speaker)
        for utterance in data.utterances
    )
    aligned = align(model, analyse(_front_end(model), recordings), Transcripts(transcripts | wrong), unknown="garbage")
    suspects = {name for name, utterance in aligned.items() if utterance.fit.suspect}
    others = f"{len(suspects - wrong.keys())} of {len(names) - len(wrong)} others"
    return f"Suspect: {len(suspects & wrong.keys())} of {len(wrong)} swapped, and {others}"


def joined(model: Model, data: DataDir, prefix: str) -> str:
    utterances = [utterance for utterance in data.utterances if utterance.id.startswith(prefix)]
    if len(utterances) < 2:
        raise click.UsageError(f"Fewer than two utterances start with '{prefix}'.")
    parts = [Recording(utterance.id, read_utterance(utterance), utterance.id) for utterance in utterances]
    alone = align(model, analyse(_front_end(model), parts), data.transcripts, unknown="garbage")
    audio = Audio(np.concatenate([part.audio.samples for part in parts]), parts[0].audio.rate)
    starts = np.cumsum([0, *(len(part.audio.samples) for part in parts)]) / audio.rate
    expected = []
    for number, part in enumerate(parts):
        if number % LEFT_OUT_EVERY:
            expected += [word._replace(start=starts[number] + word.start) for word in alone[part.name].tiers["words"]]

    features = analyse(_front_end(model), [Recording("", audio, "")])
    transcript = tuple(word.word for word in expected)
    whole = align(model, features, Transcripts({"": transcript}), unknown="garbage")[""]
    pairs = zip(whole.tiers["words"], expected, strict=True)
    errors = np.array([max(abs(word.start - other.start), abs(word.end - other.end)) for word, other in pairs])
    middles = ((starts[:-1] + starts[1:]) / 2)[::LEFT_OUT_EVERY]  # of the sentences that were left out
    marked = sum(any(mark.start < middle < mark.end for mark in whole.fit.marks) for middle in middles)
    return (
        f"{prefix}: {starts[-1] / 60:.1f} min; {(errors < NEAR).sum()} of {len(errors)} words "
        f"({(errors < NEAR).mean():.1%}) have both ends within 50 ms, and {(errors > FAR).sum()} are over 0.5 s off; "
        f"{marked} of {len(middles)} missing sentences are marked, among {len(whole.fit.places())} places"
    )


def _front_end(model: Model) -> dict[str, object]:
    if model.provenance.front_end is None:
        raise click.UsageError("The model has no front end.")
    return model.provenance.front_end


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.alignment")
