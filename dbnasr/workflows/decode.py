"""Decoding a data directory into files, unless they are up to date."""

import logging
import math
from collections.abc import Collection
from pathlib import Path

import msgspec

from dbnasr.corpus.ctm import write_ctm
from dbnasr.corpus.lexicon import Lexicons, files_of, read_lexicons
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.results import Hypothesis, timed
from dbnasr.decoding.settings import Settings, read_settings
from dbnasr.engine.compatibility import as_trained
from dbnasr.evaluation.sidecar import Sidecar, read_sidecar, sidecar_path, write_sidecar
from dbnasr.features.features import Features
from dbnasr.features.store import load_features
from dbnasr.formats.arpa import read_arpa_graph
from dbnasr.formats.grammar import read_grammar
from dbnasr.formats.transcripts import write_words
from dbnasr.graph.words import WordGraph, isolated, loop
from dbnasr.model.file import load_model
from dbnasr.model.model import Model
from dbnasr.support.atomic import write_text
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import contents, fingerprint, is_up_to_date
from dbnasr.support.parallel import Executor
from dbnasr.workflows.overwriting import check_outputs

log = logging.getLogger(__name__)


def open_model(path: Path | str, lexicon: Lexicons = None) -> Model:
    """A stored model, with another lexicon if one is given."""
    model = load_model(path)
    return model.with_lexicon(read_lexicons(lexicon)) if lexicon else model


def grammar_file(grammar: Path | str | None) -> Path | None:
    """The file that `--grammar` names, if it names one."""
    return None if grammar is None or grammar in ("isolated", "loop") else Path(grammar)


def word_graph(model: Model, grammar: Path | str | None = None, lm: Path | str | None = None) -> WordGraph:
    """What may be said. By default: one word if the model was trained on single words, and otherwise a loop."""
    if lm is not None:
        if grammar not in (None, "loop"):
            raise UserError("a language model cannot be combined with this grammar", "Give --lm or --grammar alone.")
        return read_arpa_graph(lm, model.words)
    if file := grammar_file(grammar):
        if not file.exists():
            raise UserError("no such grammar", "Give `isolated`, `loop`, or an HParse or SLF file.", grammar)
        return read_grammar(file, model.words)
    spoken = [word for word in model.words if model.lexicon.outputs.get(word) != ""]
    return isolated(spoken) if grammar == "isolated" or (not grammar and model.provenance.isolated) else loop(spoken)


def search_digest(model: Model, features: Features, graph: WordGraph, hide: Collection[str], adapt: bool) -> str:
    """A fingerprint of all that decides what is recognised, but for the weights."""
    frames = features.fingerprint(str(spec.stream) for spec in model.topology.observables.values())
    return fingerprint(model.digest(), frames, adapt and features.speakers, graph, sorted(hide))


def decode_to_files(
    model_path: Path,
    data: Path,
    output: Path,
    settings: Settings,
    *,
    tuned: Path | None = None,
    grammar: str | None = None,
    lm: Path | None = None,
    lexicon: Lexicons = None,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    ctm: Path | None = None,
    nbest: int = 0,
    executor: Executor | None = None,
) -> None:
    """Write the hypotheses and their record, `OUTPUT.json`; and, if asked, a CTM file and `OUTPUT.nbest`."""
    model, features = open_model(model_path, lexicon), load_features(data, model_path)
    features = as_trained(model, features)
    graph, lists = word_graph(model, grammar, lm), Path(f"{output}.nbest")
    written = [output, *([ctm] if ctm else []), *([lists] if nbest else [])]
    check_outputs([*written, sidecar_path(output)], [data, tuned, *files_of(lexicon), lm, grammar_file(grammar)])
    settings, adapt = read_settings(tuned, settings), model.topology.adapting(adapt)
    places = str(model_path.resolve()), str(data.resolve())
    # The settings go in as text, since JSON would make an infinite beam null, as the default is.
    inputs = digest(search_digest(model, features, graph, hide, adapt), places, repr(settings), nbest)
    if is_up_to_date(output, _stored_fingerprint(output), digest(inputs, contents(written))):
        return
    confidences = ctm is not None or output.suffix.lower() == ".ctm"
    found = recognise(
        model,
        features,
        graph,
        settings,
        hide=hide,
        adapt=adapt,
        confidences=confidences,
        nbest=nbest,
        executor=executor,
    )
    words = {name: timed(hypothesis.segments, features.frame_shift) for name, hypothesis in found.items()}
    write_words(output, words)
    if ctm:
        write_ctm(ctm, words)
    if nbest:
        write_text(lists, _nbest_lines(found))
    chosen = {"grammar": grammar, "lm": lm and lm.name, "hide": sorted(hide), **msgspec.structs.asdict(settings)}
    chosen |= {"adapt": adapt or None, "beam": "inf" if settings.beam == math.inf else settings.beam}  # JSON has none.
    chosen = {key: value for key, value in chosen.items() if value not in (None, [])}
    parameters = model.count_parameters({*hide, *model.provenance.hidden})
    write_sidecar(output, Sidecar(data, model_path, parameters, digest(inputs, contents(written)), chosen))
    log.info("%s: %d utterance(s), %d word(s)", output, len(words), sum(map(len, words.values())))


def _stored_fingerprint(output: Path) -> str | None:
    try:
        return read_sidecar(output).fingerprint
    except UserError:  # It is about to be replaced.
        return None


def _nbest_lines(found: dict[str, Hypothesis]) -> str:
    return "".join(
        " ".join([name, str(rank), f"{score:.3f}", *words]) + "\n"
        for name, hypothesis in found.items()
        for rank, (words, score) in enumerate(hypothesis.alternatives, 1)
    )
