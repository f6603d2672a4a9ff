"""Tuning the decoder's weights into a file, unless it is up to date."""

from collections.abc import Collection
from pathlib import Path

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Lexicons, files_of
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.preparation import Recognition, grammar_file, open_model
from dbnasr.decoding.settings import settings_text
from dbnasr.features.store.reader import load_features
from dbnasr.model.wording import match_wording
from dbnasr.support.atomic import write_text
from dbnasr.support.digest import digest
from dbnasr.support.freshness import is_up_to_date
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, will_replace_changed
from dbnasr.support.parallel import Executor
from dbnasr.support.text import read_bytes

_HEADING = "# Chosen by `dbnasr tune`"


def tune_to_file(
    model_path: Path,
    data: Path,
    output: Path,
    *,
    grammar: str | None = None,
    lm: Path | None = None,
    lattices: Path | None = None,
    lexicon: Lexicons = None,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    stream_weights: bool = False,
    beam: float | None = None,
    executor: Executor | None = None,
) -> None:
    """Write the weights that do best on `data`, under a comment that holds the fingerprint of the inputs."""
    check_outputs([output], [model_path, data, *files_of(lexicon), lm, grammar_file(grammar)], Kind.WEIGHTS)
    model = open_model(model_path, lexicon)
    directory = read_data_dir(data)
    features = load_features(directory, model_path)
    recognition = Recognition.prepare(
        model, features, grammar=grammar, lm=lm, lattices=lattices, hide=hide, adapt=adapt
    )
    transcripts = match_wording(model, directory.transcripts, Normalisation(ignore_case, ignore_punctuation)).spelt
    inputs = digest(recognition.digest(), transcripts, stream_weights, beam, ignore_case)
    comment = f"{_HEADING}, from inputs with the fingerprint {inputs}\n"
    if output.is_file() and not will_replace_changed([output], Kind.WEIGHTS):
        stored = read_bytes(output)[: len(comment)]
        if is_up_to_date(output, stored, comment.encode()):
            return
    settings = recognition.tune(
        transcripts, executor, stream_weights=stream_weights, ignore_case=ignore_case, beam=beam
    )
    write_text(output, comment + settings_text(settings), Kind.WEIGHTS)
