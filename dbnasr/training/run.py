"""Training on a data directory, into a model file."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from dbnasr.data.words.lexicon import Unknown
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.model.file import load_model
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.training.boundaries import read_given_labels
from dbnasr.training.inputs import inputs_from_files, with_iterations
from dbnasr.training.train import train


def train_to_file(
    topology: str,
    data: Path,
    output: Path,
    *,
    lexicon: Sequence[Path],
    unknown: Unknown,
    ignore_case: bool,
    ignore_punctuation: bool,
    init: Path | None,
    boundaries: Path | None,
    iterations: int | None,
    hide: Collection[str],
    overrides: Iterable[str],
    seed: int,
    executor: Executor,
) -> None:
    """What `dbnasr train-em` does. The keywords are its flags."""
    check_outputs([output], [topology, data, init, boundaries, *lexicon], Kind.MODEL)
    overrides = with_iterations(overrides, iterations)
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    inputs = inputs_from_files(data, topology, overrides, lexicon, hide, unknown, normalisation)
    initial_model = load_model(init) if init else None
    labels = read_given_labels(boundaries, inputs.features) if boundaries else None
    train(
        *inputs,
        hide=hide,
        seed=seed,
        init=initial_model,
        boundaries=labels,
        unknown=unknown,
        executor=executor,
        output=output,
    )
