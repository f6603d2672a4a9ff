"""Inferring a variable throughout a data directory, into a table."""

import logging
from collections.abc import Collection
from pathlib import Path

import numpy as np

from dbnasr.alignment.pictures import check_plot, plot_posterior
from dbnasr.alignment.posteriors import infer
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Lexicons, files_of
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.preparation import grammar_file, open_model, transcripts_or_graph
from dbnasr.decoding.results import Posterior
from dbnasr.engine.compatibility import as_trained
from dbnasr.features.features import Features
from dbnasr.features.store.reader import load_features
from dbnasr.model.model import Model
from dbnasr.support.atomic import atomic_file
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.support.spreadsheets import spreadsheet_row

log = logging.getLogger(__name__)


def infer_to_file(
    model_path: Path,
    data: Path,
    variable: str,
    output: Path,
    *,
    transcripts: bool = False,
    fill: bool = False,
    grammar: str | None = None,
    lm: Path | None = None,
    lexicon: Lexicons = None,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    hide: Collection[str] = (),
    plot: Path | None = None,
    utterance: str | None = None,
    executor: Executor | None = None,
) -> None:
    """Hide the variable, or with `fill` only its frames of NaN, and write its posteriors; and, if asked, a picture."""
    model = open_model(model_path, lexicon)
    directory = read_data_dir(data)
    features = as_trained(model, load_features(directory, model_path))
    utterance = check_plot(plot, features, utterance)
    check_outputs([output, plot], [model_path, data, *files_of(lexicon), lm, grammar_file(grammar)])
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    uses_text = transcripts and model.topology.spec.transcripts
    given = transcripts_or_graph(model, directory.transcripts if uses_text else None, normalisation, grammar, lm)
    posteriors = infer(model, features, variable, given, hide=hide, fill=fill, executor=executor)
    _write(output, model, variable, posteriors, features)
    log.info("%s: the posterior of %s in %d utterance(s)", output, variable, len(posteriors))
    if plot:
        plot_posterior(plot, model, variable, posteriors, features, directory, utterance)


def _write(path: Path, model: Model, variable: str, posteriors: dict[str, Posterior], features: Features) -> None:
    """A table with a line for each frame: its utterance, its centre in seconds, and the posterior."""
    columns = _columns(model, variable, next(iter(posteriors.values())).mean.shape[1])
    with atomic_file(path) as file:
        file.write(spreadsheet_row(["utterance", "seconds", *columns], "\t").encode())
        for utterance, posterior in posteriors.items():
            seconds = np.arange(len(posterior.mean)) * features.frame_shift + features.window / 2
            rows = np.column_stack([seconds, posterior.probabilities, posterior.mean, posterior.deviation])
            # One template for all of an utterance's rows, since formatting them cell by cell is slow.
            cells = [utterance.replace("%", "%%"), "%.4f", *["%.6g"] * len(columns)]
            template = spreadsheet_row(cells, "\t") * len(rows)
            file.write((template % tuple(rows.ravel().tolist())).encode())


def _columns(model: Model, variable: str, width: int) -> list[str]:
    """A probability for each discrete value, and a mean and a deviation for each of `width` columns."""
    columns = []
    if variable in model.topology.finite:
        columns += [f"p({label})" for label in model.inventory.labels(variable)]
    for moment in "mean", "deviation":
        columns += [moment] if width == 1 else [f"{moment}{number}" for number in range(1, width + 1)]
    return columns
