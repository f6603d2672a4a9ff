"""A model, prepared for its data and for what may be said. The commands and Python both start from here."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dbnasr.data.words.lexicon import AddedLexicons, Lexicons, read_lexicons
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.decode import choose_grammar, decode
from dbnasr.decoding.decoder import Extras
from dbnasr.decoding.language import Language, Lattices, SingleWords, Vocabulary, any_words, language_digest
from dbnasr.decoding.lattice_files import lattice_path, read_lattices, save_lattices
from dbnasr.decoding.results import Hypothesis
from dbnasr.decoding.settings import Settings, observed_columns, resolve
from dbnasr.decoding.tune import tune
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.features.features import Features
from dbnasr.graph.lattice import NULL, Lattice, Scales
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.grammar import read_grammar
from dbnasr.lm.ngram import MARKERS
from dbnasr.lm.word_graph import WordGraph, isolated
from dbnasr.model.file import load_model
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_overrides
from dbnasr.model.wording import match_wording
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import fingerprint
from dbnasr.support.outputs import check_output_folder
from dbnasr.support.parallel import Executor

log = logging.getLogger(__name__)


class Recognised(NamedTuple):
    """The results, by utterance."""

    hypotheses: dict[str, Hypothesis]
    lattices: dict[str, Lattice]  # if they were kept
    scales: Scales | None  # the weights that made those


@dataclass(frozen=True)
class Recognition:
    """All that decides what is recognised, but for the weights and the beam."""

    model: Model  # with its overrides
    features: Features  # with the derivatives and the normalisation that the model was trained on
    language: Language | SingleWords
    hide: Collection[str]
    adapt: bool

    @classmethod
    def prepare(
        cls,
        model: Model,
        features: Features,
        *,
        grammar: Path | str | None,
        lm: Path | None,
        hide: Collection[str],
        adapt: bool | None,
        lattices: Path | None = None,
        overrides: Iterable[str] = (),
    ) -> Self:
        """The keywords are the flags of `dbnasr decode`."""
        model = with_overrides(model, tuple(overrides))
        features = as_trained(model, features)
        language = _language(model, features, grammar, lm, lattices)
        return cls(model, features, language, hide, model.topology.adapting(adapt))

    def digest(self) -> str:
        streams = [str(spec.stream) for spec in self.model.topology.observables.values()]
        frames = self.features.fingerprint(streams)
        speakers = self.features.speakers if self.adapt else False
        return fingerprint(self.model.digest(), frames, speakers, language_digest(self.language), sorted(self.hide))

    def decode(
        self,
        settings: Settings,
        executor: Executor | None,
        *,
        confidences: bool = False,
        nbest: int = 0,
        keep_lattices: bool = False,
    ) -> Recognised:
        """Recognise each utterance."""
        language = self.language
        if isinstance(language, SingleWords):
            language = choose_grammar(self.model, self.features, language, self.hide, executor)
        extras = Extras(confidences, nbest, lattices=keep_lattices)
        decoded = decode(self.model, self.features, language, settings, self.hide, self.adapt, extras, executor)
        hypotheses = {name: result.hypothesis for name, result in decoded.items()}
        if not keep_lattices:
            return Recognised(hypotheses, {}, None)

        lattices = {name: result.lattice for name, result in decoded.items() if result.lattice}
        roles = roles_for(self.model, self.features, self.hide)
        weights = resolve(settings, self.model, roles, language)
        scales = Scales(weights.lm_weight, weights.word_penalty, observed_columns(self.model, roles))
        return Recognised(hypotheses, lattices, scales)

    def write_lattices(self, folder: Path, recognised: Recognised, references: Transcripts | None) -> None:
        """Write the lattices that `decode` kept and, with references, log their oracle WER."""
        assert recognised.scales is not None
        save_lattices(folder, recognised.lattices, self.features.clock, recognised.scales)
        if references:
            _log_lattice_quality(folder, recognised.lattices, self.model, references)

    def tune(
        self,
        transcripts: Transcripts,
        executor: Executor | None,
        *,
        stream_weights: bool,
        ignore_case: bool,
        beam: float | None = None,
    ) -> Settings:
        """The weights that give the fewest errors. The transcripts are in the model's spelling."""
        return tune(
            self.model,
            self.features,
            transcripts,
            self.language,
            hide=self.hide,
            adapt=self.adapt,
            stream_weights=stream_weights,
            ignore_case=ignore_case,
            beam=beam,
            executor=executor,
        )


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


def _language(
    model: Model, features: Features, grammar: Path | str | None, lm: Path | str | None, lattices: Path | None
) -> Language | SingleWords:
    """What may be said: the lattices in a folder if one is given, and otherwise as for `word_graph`."""
    if lattices is None:
        return word_graph(model, grammar, lm)
    if grammar:
        problem = "lattices say what may be said, and so cannot be combined with a grammar"
        raise UserError(problem, "Give one of the two.")
    return Lattices(read_lattices(lattices, features), read_arpa(lm) if lm else None)


def transcripts_or_graph(
    model: Model,
    transcripts: Transcripts | None,
    normalisation: Normalisation,
    grammar: Path | str | None,
    lm: Path | None,
) -> Transcripts | WordGraph | Vocabulary | SingleWords:
    """The words that `infer` is given: the transcripts in the model's spelling or, without any, what may be said."""
    if transcripts is None or not model.topology.spec.transcripts:
        return word_graph(model, grammar, lm)
    if grammar or lm:
        raise UserError("the words cannot come from both the transcripts and a grammar", "Give one of the two.")
    return match_wording(model, transcripts, normalisation).spelt


def language_files(
    features: Features, grammar: Path | str | None, lm: Path | None, lattices: Path | None
) -> list[Path | None]:
    """The files that say what may be said, which no output may replace."""
    files = [lm, grammar_file(grammar)]
    if lattices:
        files += [lattice_path(lattices, name) for name in features.utterances]
    return files


def lattice_outputs(features: Features, folder: Path | None) -> list[Path]:
    """The files that `--write-lattices` will write."""
    if folder is None:
        return []
    check_output_folder(folder)
    return [lattice_path(folder, name) for name in features.utterances]


def _log_lattice_quality(folder: Path, lattices: dict[str, Lattice], model: Model, references: Transcripts) -> None:
    """Log the lattices' density, in word links for each word of the transcripts, and their oracle WER."""
    word_count = 0
    link_count = 0
    errors = 0
    for name, reference in references.items():
        if name in lattices:
            word_count += len(reference)
            link_count += int(np.count_nonzero(lattices[name].words != NULL))
            errors += lattices[name].oracle_errors(reference, lambda entry: model.lexicon.output(*entry))
    if word_count:
        message = "%s: oracle WER %.2f%%, density %.1f links a word"
        log.info(message, folder, 100 * errors / word_count, link_count / word_count)
