"""Inferring a variable throughout a data directory, into a table."""

import logging
from collections.abc import Collection
from pathlib import Path

import numpy as np

from dbnasr.corpus.datadir import read_data_dir
from dbnasr.corpus.lexicon import Lexicons, files_of
from dbnasr.decoding.infer import infer
from dbnasr.decoding.results import Posterior
from dbnasr.engine.compatibility import as_trained
from dbnasr.features.features import Features
from dbnasr.features.store import load_features
from dbnasr.model.model import Model
from dbnasr.support.atomic import atomic_file
from dbnasr.support.parallel import Executor
from dbnasr.workflows.decode import grammar_file, open_model, word_graph
from dbnasr.workflows.overwriting import check_outputs
from dbnasr.workflows.pictures import check_plot, plot_posterior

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
    hide: Collection[str] = (),
    plot: Path | None = None,
    utterance: str | None = None,
    executor: Executor | None = None,
) -> None:
    """Hide the variable, or with `fill` only its frames of NaN, and write its posteriors; and, if asked, a picture."""
    model, directory = open_model(model_path, lexicon), read_data_dir(data)
    features = as_trained(model, load_features(directory, model_path))
    utterance = check_plot(plot, features, utterance)
    check_outputs([output, *([plot] if plot else [])], [data, *files_of(lexicon), lm, grammar_file(grammar)])
    given = directory.transcripts if transcripts else word_graph(model, grammar, lm)
    found = infer(model, features, variable, given, hide=hide, fill=fill, executor=executor)
    _write(output, model, variable, found, features)
    log.info("%s: the posterior of %s in %d utterance(s)", output, variable, len(found))
    if plot:
        plot_posterior(plot, model, variable, found, features, directory, utterance)


def _write(path: Path, model: Model, name: str, found: dict[str, Posterior], features: Features) -> None:
    """A table with a line for each frame: its utterance, its centre in seconds, and the posterior."""
    width = next(iter(found.values())).mean.shape[1]
    columns = [f"p({label})" for label in model.inventory.labels(name)] * (name in model.topology.finite)
    columns += [kind + str(index + 1) * (width > 1) for kind in ("mean", "deviation") for index in range(width)]
    with atomic_file(path) as file:
        file.write("\t".join(["utterance", "seconds", *columns]).encode() + b"\n")
        for utterance, posterior in found.items():
            seconds = np.arange(len(posterior.mean)) * features.frame_shift + features.window / 2
            rows = np.column_stack([seconds, posterior.probabilities, posterior.mean, posterior.deviation])
            line = utterance.replace("%", "%%") + "\t%.4f" + "\t%.6g" * len(columns) + "\n"
            file.write((line * len(rows) % tuple(rows.ravel().tolist())).encode())
