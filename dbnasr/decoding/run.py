"""Decoding a data directory into files, unless they are up to date."""

import logging
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import msgspec

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Lexicons, files_of
from dbnasr.decoding.preparation import Recognition, language_files, lattice_outputs, open_model
from dbnasr.decoding.results import Hypothesis, timed
from dbnasr.decoding.settings import Settings, read_settings
from dbnasr.features.store.reader import load_features
from dbnasr.io.ctm import write_ctm
from dbnasr.io.transcripts import write_words
from dbnasr.scoring.sidecar import Sidecar, read_sidecar, sidecar_path, write_sidecar
from dbnasr.support.atomic import write_text
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import contents, is_up_to_date
from dbnasr.support.outputs import adopt, check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.support.unrecorded import written_between

log = logging.getLogger(__name__)


def decode_to_files(
    model_path: Path,
    data: Path,
    output: Path,
    settings: Settings,
    *,
    tuned: Path | None = None,
    grammar: str | None = None,
    lm: Path | None = None,
    lattices: Path | None = None,
    lexicon: Lexicons = None,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    ctm: Path | None = None,
    nbest: int = 0,
    write_lattices: Path | None = None,
    executor: Executor | None = None,
) -> None:
    """Write the hypotheses and their record, `OUTPUT.json`; and, if asked, a CTM file, `OUTPUT.nbest` and lattices."""
    settings = read_settings(tuned, settings)
    model = open_model(model_path, lexicon)
    directory = read_data_dir(data)
    features = load_features(directory, model_path)

    nbest_path = Path(f"{output}.nbest")
    written = [output]
    if ctm:
        written.append(ctm)
    if nbest:
        written.append(nbest_path)
    written += lattice_outputs(features, write_lattices)
    sources = [model_path, data, tuned, *files_of(lexicon), *language_files(features, grammar, lm, lattices)]
    for file in written_between(written, output, sidecar_path(output)):
        adopt(file)
    check_outputs([*written, sidecar_path(output)], sources)

    recognition = Recognition.prepare(
        model, features, grammar=grammar, lm=lm, lattices=lattices, hide=hide, adapt=adapt, overrides=settings.overrides
    )
    model = recognition.model
    places = (str(model_path.resolve()), str(data.resolve()))
    # The settings go in as text, since JSON would make an infinite beam null, as the default is.
    inputs = digest(recognition.digest(), places, repr(settings), nbest)
    if is_up_to_date(output, _stored_fingerprint(output), digest(inputs, contents(written))):
        return

    confidences = ctm is not None or output.suffix.lower() == ".ctm"
    recognised = recognition.decode(
        settings, executor, confidences=confidences, nbest=nbest, keep_lattices=write_lattices is not None
    )
    hypotheses = recognised.hypotheses
    words = {name: timed(hypothesis.segments, features.clock) for name, hypothesis in hypotheses.items()}
    if output.suffix.lower() == ".mlf":
        write_words(output, {name: list(map(features.clock.in_htk_time, words[name])) for name in words})
    else:
        write_words(output, words)
    if ctm:
        write_ctm(ctm, words)
    if nbest:
        write_text(nbest_path, _nbest_lines(hypotheses))
    if write_lattices:
        recognition.write_lattices(write_lattices, recognised, directory.transcripts if directory.has_text else None)

    chosen: dict[str, Any] = {"grammar": grammar, "lm": lm and lm.name, "hide": sorted(hide)}
    chosen["lattices"] = lattices and lattices.name
    chosen |= msgspec.structs.asdict(settings)
    chosen["adapt"] = recognition.adapt or None
    if settings.beam == math.inf:
        chosen["beam"] = "inf"  # JSON has no infinity.
    chosen = {key: value for key, value in chosen.items() if value not in (None, [], ())}
    parameters = model.count_parameters({*hide, *model.provenance.hidden})
    stored = digest(inputs, contents(written))
    write_sidecar(output, Sidecar(data, model_path, parameters, stored, chosen, digest(model.topology.spec)))
    log.info("%s: %d utterance(s), %d word(s)", output, len(words), sum(map(len, words.values())))


def _stored_fingerprint(output: Path) -> str | None:
    try:
        return read_sidecar(output).fingerprint
    except UserError:  # It is about to be replaced.
        return None


def _nbest_lines(hypotheses: dict[str, Hypothesis]) -> str:
    lines = []
    for name, hypothesis in hypotheses.items():
        for rank, (words, score) in enumerate(hypothesis.alternatives, 1):
            lines.append(" ".join([name, str(rank), f"{score:.3f}", *words]) + "\n")
    return "".join(lines)
