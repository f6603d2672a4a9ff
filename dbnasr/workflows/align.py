"""Aligning a data directory with its transcripts, into a folder of files."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from dbnasr.corpus.datadir import read_data_dir
from dbnasr.corpus.lexicon import Lexicons
from dbnasr.decoding.align import Tiers, align
from dbnasr.decoding.frame_labels import write_frame_labels
from dbnasr.engine.compatibility import as_trained
from dbnasr.features.features import Features
from dbnasr.features.store import load_features
from dbnasr.formats.textgrid import write_textgrid
from dbnasr.formats.transcripts import write_words
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor
from dbnasr.support.text import escaped
from dbnasr.workflows.decode import open_model
from dbnasr.workflows.pictures import check_plot, plot_alignment


def align_to_files(
    model_path: Path,
    data: Path,
    folder: Path,
    *,
    form: str = "ctm",
    lexicon: Lexicons = None,
    hide: Collection[str] = (),
    beam: float | None = None,
    plot: Path | None = None,
    utterance: str | None = None,
    executor: Executor | None = None,
) -> None:
    """Write a `ctm` or `mlf` file for each tier, or a `textgrid` or `npy` for each utterance; and any picture."""
    model, directory = open_model(model_path, lexicon), read_data_dir(data)
    features = as_trained(model, load_features(directory, model_path))
    if folder.exists() and not folder.is_dir():
        raise UserError("is not a folder", "Give -o the name of one: it gets several files.", folder)
    utterance = check_plot(plot, features, utterance)
    aligned = align(model, features, directory.transcripts, beam=beam, hide=hide, executor=executor)
    if form == "npy":
        write_frame_labels(folder, model, features, aligned)
    else:
        _write(folder, aligned, features, form)
    if plot:
        plot_alignment(plot, aligned, directory, utterance)


def _write(folder: Path, aligned: dict[str, Tiers], features: Features, form: str) -> None:
    if form == "textgrid":
        durations = dict(zip(features.utterances, np.diff(features.offsets) * features.frame_shift, strict=True))
        for name, tiers in aligned.items():
            write_textgrid(folder / f"{escaped(name)}.TextGrid", tiers, max(durations[name], features.frame_shift))
        return
    for tier in next(iter(aligned.values())):
        write_words(folder / f"{escaped(tier)}.{form}", {name: tiers[tier] for name, tiers in aligned.items()})
