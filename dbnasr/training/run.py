"""Training on a data directory, into a model file."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Unknown, read_lexicons
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import is_model, load_model
from dbnasr.model.wording import match_wording
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.training.boundaries import read_given_labels
from dbnasr.training.inputs import check_adaptation_options, inputs_from_files, prepared_for_adaptation, with_iterations
from dbnasr.training.train import adapt, train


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
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    if is_model(topology):
        check_adaptation_options(init, iterations, boundaries)
        trained = prepared_for_adaptation(load_model(topology), overrides, read_lexicons(lexicon) if lexicon else None)
        directory = read_data_dir(data)
        transcripts = match_wording(trained, directory.transcripts, normalisation).spelt
        adapt(
            trained, load_features(directory), transcripts, hide=hide, unknown=unknown, executor=executor, output=output
        )
        return
    overrides = with_iterations(overrides, iterations)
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
