"""Decoding a data directory into files, unless they are up to date."""

import logging
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import AddedLexicons, Lexicons, files_of, read_lexicons
from dbnasr.decoding.decode import choose_grammar, decode
from dbnasr.decoding.decoder import Extras
from dbnasr.decoding.language import Language, Lattices, SingleWords, Vocabulary, any_words, language_digest
from dbnasr.decoding.lattice_files import lattice_path, read_lattices, save_lattices
from dbnasr.decoding.results import Hypothesis, timed
from dbnasr.decoding.settings import Settings, observed_columns, read_settings, resolve
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.features.features import Features
from dbnasr.features.store.reader import load_features
from dbnasr.graph.lattice import NULL, Lattice, Scales
from dbnasr.io.ctm import write_ctm
from dbnasr.io.transcripts import write_words
from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.grammar import read_grammar
from dbnasr.lm.ngram import MARKERS
from dbnasr.lm.word_graph import WordGraph, isolated
from dbnasr.model.file import load_model
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_overrides
from dbnasr.scoring.sidecar import Sidecar, read_sidecar, sidecar_path, write_sidecar
from dbnasr.support.atomic import write_text
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import contents, fingerprint, is_up_to_date
from dbnasr.support.outputs import adopt, check_output_folder, check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.support.unrecorded import written_between

log = logging.getLogger(__name__)


def open_model(path: Path | str, lexicon: Lexicons = None) -> Model:
    """A stored model, with the words of any lexicon in the place of its own, or added to them."""
    model = load_model(path)
    if not lexicon:
        return model
    return model.with_lexicon(read_lexicons(lexicon), keep_words=isinstance(lexicon, AddedLexicons))


def grammar_file(grammar: Path | str | None) -> Path | None:
    """The file that `--grammar` names, if it names one."""
    return None if grammar is None or grammar in ("isolated", "loop") else Path(grammar)


def word_graph(
    model: Model, grammar: Path | str | None = None, lm: Path | str | None = None
) -> WordGraph | Vocabulary | SingleWords:
    """What may be said. By default that is a loop; for a model of single words, the speech has yet to decide."""
    if lm is not None:
        if grammar not in (None, "loop"):
            raise UserError("a language model cannot be combined with this grammar", "Give --lm or --grammar alone.")
        ngram = read_arpa(lm)
        words = model.with_words(word for word in ngram.vocabulary if word not in MARKERS).words
        return any_words(model, words, ngram)
    file = grammar_file(grammar)
    if file:
        if not file.exists():
            raise UserError("no such grammar", "Give `isolated`, `loop`, or an HParse or SLF file.", grammar)
        return read_grammar(file, lambda words: model.with_words(words).words)
    spoken = [word for word in model.words if model.lexicon.prints(word)]
    if grammar == "isolated":
        return isolated(spoken)
    if not grammar and model.provenance.isolated:
        return SingleWords(spoken)
    return any_words(model, spoken, None)


def language_of(
    model: Model, features: Features, grammar: Path | str | None, lm: Path | str | None, lattices: Path | None
) -> Language | SingleWords:
    """What may be said: the lattices in a folder if one is given, and otherwise as for `word_graph`."""
    if lattices is None:
        return word_graph(model, grammar, lm)
    if grammar:
        problem = "lattices say what may be said, and so cannot be combined with a grammar"
        raise UserError(problem, "Give one of the two.")
    return Lattices(read_lattices(lattices, features), read_arpa(lm) if lm else None)


def search_digest(
    model: Model, features: Features, language: Language | SingleWords, hide: Collection[str], adapt: bool
) -> str:
    """A fingerprint of all that decides what is recognised, but for the weights."""
    frames = features.fingerprint(str(spec.stream) for spec in model.topology.observables.values())
    return fingerprint(model.digest(), frames, adapt and features.speakers, language_digest(language), sorted(hide))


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
    model = with_overrides(open_model(model_path, lexicon), settings.overrides)
    features = as_trained(model, load_features(data, model_path))
    adapt = model.topology.adapting(adapt)

    nbest_path = Path(f"{output}.nbest")
    written = [output]
    if ctm:
        written.append(ctm)
    if nbest:
        written.append(nbest_path)
    sources = [model_path, data, tuned, *files_of(lexicon), lm, grammar_file(grammar)]
    if lattices:
        sources += [lattice_path(lattices, name) for name in features.utterances]
    if write_lattices:
        check_output_folder(write_lattices)
        written += [lattice_path(write_lattices, name) for name in features.utterances]
    for file in written_between(written, output, sidecar_path(output)):
        adopt(file)
    check_outputs([*written, sidecar_path(output)], sources)

    language = language_of(model, features, grammar, lm, lattices)
    places = (str(model_path.resolve()), str(data.resolve()))
    # The settings go in as text, since JSON would make an infinite beam null, as the default is.
    inputs = digest(search_digest(model, features, language, hide, adapt), places, repr(settings), nbest)
    if is_up_to_date(output, _stored_fingerprint(output), digest(inputs, contents(written))):
        return

    if isinstance(language, SingleWords):
        language = choose_grammar(model, features, language, hide, executor)
    confidences = ctm is not None or output.suffix.lower() == ".ctm"
    extras = Extras(confidences, nbest, lattices=write_lattices is not None)
    decoded = decode(model, features, language, settings, hide, adapt, extras, executor)
    hypotheses = {name: result.hypothesis for name, result in decoded.items()}

    words = {name: timed(hypothesis.segments, features.frame_shift) for name, hypothesis in hypotheses.items()}
    write_words(output, words)
    if ctm:
        write_ctm(ctm, words)
    if nbest:
        write_text(nbest_path, _nbest_lines(hypotheses))
    if write_lattices:
        new_lattices = {name: result.lattice for name, result in decoded.items() if result.lattice}
        roles = roles_for(model, features, hide)
        weights = resolve(settings, model, roles, language)
        scales = Scales(weights.lm_weight, weights.word_penalty, observed_columns(model, roles))
        save_lattices(write_lattices, new_lattices, features.frame_shift, scales)
        _report_lattices(write_lattices, new_lattices, model, data)

    chosen: dict[str, Any] = {"grammar": grammar, "lm": lm and lm.name, "hide": sorted(hide)}
    chosen["lattices"] = lattices and lattices.name
    chosen |= msgspec.structs.asdict(settings)
    chosen |= {"adapt": adapt or None, "beam": "inf" if settings.beam == math.inf else settings.beam}  # JSON has none.
    chosen = {key: value for key, value in chosen.items() if value not in (None, [], ())}
    parameters = model.count_parameters({*hide, *model.provenance.hidden})
    stored = digest(inputs, contents(written))
    write_sidecar(output, Sidecar(data, model_path, parameters, stored, chosen, digest(model.topology.spec)))
    log.info("%s: %d utterance(s), %d word(s)", output, len(words), sum(map(len, words.values())))


def _report_lattices(folder: Path, lattices: dict[str, Lattice], model: Model, data: Path) -> None:
    """Log the lattices' density, in word links for each word of the transcripts, and their oracle WER."""
    directory = read_data_dir(data)
    if not directory.has_text:
        return
    word_count = 0
    link_count = 0
    errors = 0
    for name, reference in directory.transcripts.items():
        if name in lattices:
            word_count += len(reference)
            link_count += np.count_nonzero(lattices[name].words != NULL)
            errors += lattices[name].oracle_errors(reference, lambda entry: model.lexicon.output(*entry))
    if word_count:
        message = "%s: oracle WER %.2f%%, density %.1f links a word"
        log.info(message, folder, 100 * errors / word_count, link_count / word_count)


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
