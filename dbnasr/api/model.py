"""Training a topology, and all that a trained model does."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dbnasr.alignment.align import Aligned, align
from dbnasr.alignment.fit import warn_of_suspects
from dbnasr.alignment.frame_labels import check_labelled, frame_labels
from dbnasr.alignment.posteriors import infer
from dbnasr.alignment.tiers import UNMATCHED, no_tiers
from dbnasr.api import arguments
from dbnasr.api.arguments import File, GivenWords, Names, Pronunciations, Source
from dbnasr.api.boundaries import Boundaries, given_labels
from dbnasr.api.data import Data, features_of, from_samples, optional_transcripts_of, transcripts_of
from dbnasr.data.words.lexicon import check_words
from dbnasr.data.words.normaliser import VERBATIM, Normalisation
from dbnasr.decoding.preparation import Recognition, language_files, lattice_outputs, transcripts_or_graph
from dbnasr.decoding.results import Hypothesis, Posterior, Segment
from dbnasr.decoding.settings import Settings
from dbnasr.engine.batches import match_transcripts
from dbnasr.engine.compatibility import as_trained, roles_for, typical_speaker
from dbnasr.engine.synthesis import draw_utterances
from dbnasr.features.clock import FrameClock
from dbnasr.features.front_end import plain
from dbnasr.graph.roles import check_hide
from dbnasr.io.ctm import TimedWord
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model import file
from dbnasr.model.editing import EDITABLE, distribution_named, with_parameters
from dbnasr.model.model import Model as TrainedModel
from dbnasr.model.topology import SERIES, Topology, load_topology
from dbnasr.model.wording import match_wording
from dbnasr.support import bounds
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, forcing
from dbnasr.training import train as training
from dbnasr.training.em import TrainingSet
from dbnasr.training.inputs import check_adaptation_options, inputs_in_memory, prepared_for_adaptation, with_iterations

_PARAMETERS = (*EDITABLE, "occupancy")


class Model:
    """A trained topology, from `train` or `load_model`. It never changes.

    Options mean what the commands' flags of the same names do. Results are in the order of the data's utterances.
    """

    _model: TrainedModel

    def __init__(self) -> None:
        raise TypeError("A model comes from dbnasr.train or dbnasr.load_model.")

    @classmethod
    def _of(cls, model: TrainedModel) -> Self:
        wrapped = cls.__new__(cls)
        wrapped._model = model
        return wrapped

    def __repr__(self) -> str:
        variables = ", ".join(self._model.topology.variables)
        return f"<dbnasr.Model of {variables}: {len(self.words)} word(s), {self.count_parameters()} parameters>"

    def extract(
        self,
        samples: Sequence[ArrayLike] | np.ndarray,
        *,
        sample_rate: int,
        transcripts: Sequence[GivenWords] | None = None,
        speakers: Sequence[str] | None = None,
        ids: Sequence[str] | None = None,
    ) -> Data:
        """`dbnasr.extract` with the model's front end. As in `dbnasr recognize`, one word is enough to normalise."""
        front_end = self.front_end
        if front_end is None:
            raise UserError("the model's features were not computed from audio", "Give the like in a dbnasr.Data.")
        return from_samples(front_end, samples, sample_rate, transcripts, speakers, ids, typical_speaker(self._model))

    def decode(
        self,
        data: Data,
        *,
        grammar: File | None = None,
        lm: File | None = None,
        lattices: File | None = None,
        hide: Names = (),
        adapt: bool | None = None,
        beam: float | None = None,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        confidences: bool = False,
        nbest: int = 0,
        max_active: int | None = None,
        overrides: Names = (),
        write_lattices: File | None = None,
        force: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> list[Hypothesis]:
        """Recognise each utterance. `grammar` is "isolated", "loop" or a file, and `lm` is an ARPA file.

        `write_lattices` is a folder that gets each utterance's lattice, as ID.lat. `lattices` is such a folder, whose
        sentences alone are searched.
        """
        settings = Settings(
            beam=arguments.optional_number(beam, "beam", bounds.BEAM),
            lm_weight=arguments.optional_number(lm_weight, "lm_weight", bounds.LM_WEIGHT),
            word_penalty=arguments.optional_number(word_penalty, "word_penalty", bounds.WORD_PENALTY),
            max_active=arguments.optional_whole(max_active, "max_active", bounds.MAX_ACTIVE),
            overrides=tuple(arguments.names(overrides, "overrides")),
        )
        nbest = arguments.whole(nbest, "nbest", bounds.NBEST)
        grammar = arguments.grammar(grammar)
        lm = arguments.optional_path(lm, "lm")
        lattices = arguments.optional_path(lattices, "lattices")
        write_lattices = arguments.optional_path(write_lattices, "write_lattices")
        features = features_of(data)
        with forcing(force), arguments.executor(jobs, scheduler) as executor:
            if write_lattices:
                sources = [features.directory, *language_files(features, grammar, lm, lattices)]
                check_outputs(lattice_outputs(features, write_lattices), sources)
            recognition = Recognition.prepare(
                self._model,
                features,
                grammar=grammar,
                lm=lm,
                lattices=lattices,
                hide=arguments.names(hide, "hide"),
                adapt=adapt,
                overrides=settings.overrides,
            )
            recognised = recognition.decode(
                settings, executor, confidences=confidences, nbest=nbest, keep_lattices=write_lattices is not None
            )
            if write_lattices:
                recognition.write_lattices(write_lattices, recognised, optional_transcripts_of(data))
        return [recognised.hypotheses[name] for name in data.ids]

    def tune(
        self,
        data: Data,
        *,
        grammar: File | None = None,
        lm: File | None = None,
        lattices: File | None = None,
        hide: Names = (),
        adapt: bool | None = None,
        stream_weights: bool = False,
        ignore_case: bool = False,
        ignore_punctuation: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, Any]:
        """The `lm_weight` and `word_penalty` that do best on held-out data, ready for `decode(test, **tuned)`."""
        wording = match_wording(self._model, transcripts_of(data), Normalisation(ignore_case, ignore_punctuation))
        recognition = Recognition.prepare(
            self._model,
            features_of(data),
            grammar=arguments.grammar(grammar),
            lm=arguments.optional_path(lm, "lm"),
            lattices=arguments.optional_path(lattices, "lattices"),
            hide=arguments.names(hide, "hide"),
            adapt=adapt,
        )
        with arguments.executor(jobs, scheduler) as executor:
            best = recognition.tune(wording.spelt, executor, stream_weights=stream_weights, ignore_case=ignore_case)
        tuned: dict[str, Any] = {"lm_weight": best.lm_weight, "word_penalty": best.word_penalty}
        if stream_weights:
            tuned["overrides"] = list(best.overrides)
        return tuned

    def align(
        self,
        data: Data,
        *,
        unknown: str = bounds.DEFAULT_UNKNOWN,
        ignore_case: bool = False,
        ignore_punctuation: bool = False,
        strict: bool = False,
        hide: Names = (),
        beam: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> list[dict[str, tuple[Segment, ...]]]:
        """For each utterance the tiers `words`, `phones` if the model has any, and `CHAIN.states` for each chain.

        The tiers are empty for an utterance that has no transcript, or is too short for it. One with speech that its
        transcript lacks, or with words that were not spoken, also has the tier `unmatched`.
        """
        aligned = self._align(data, unknown, ignore_case, ignore_punctuation, strict, hide, beam, jobs, scheduler)
        results = []
        for name in data.ids:
            tiers = dict(aligned[name].tiers if name in aligned else no_tiers(self._model))
            if name in aligned and aligned[name].fit.marks:
                tiers[UNMATCHED] = list(aligned[name].fit.marks)
            results.append({tier: _segments(words, features_of(data).clock) for tier, words in tiers.items()})
        return results

    def frame_labels(
        self,
        data: Data,
        variable: str,
        *,
        unknown: str = bounds.DEFAULT_UNKNOWN,
        ignore_case: bool = False,
        ignore_punctuation: bool = False,
        strict: bool = False,
        hide: Names = (),
        beam: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> list[np.ndarray]:
        """For each utterance, int32 [frames]: the value of a chain, class, tree or counter in the forced alignment.

        Each is an index into `labels(variable)`, or -1 in a frame that is not aligned.
        """
        check_labelled(self._model, self._variable(variable))
        aligned = self._align(
            data, unknown, ignore_case, ignore_punctuation, strict, hide, beam, jobs, scheduler, [variable]
        )
        return frame_labels(features_of(data), aligned, variable)

    def infer(
        self,
        data: Data,
        variable: str,
        *,
        transcripts: bool = False,
        fill: bool = False,
        ignore_case: bool = False,
        ignore_punctuation: bool = False,
        grammar: File | None = None,
        lm: File | None = None,
        hide: Names = (),
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> list[Posterior]:
        """Hide a variable, and give its posterior in each frame.

        With `transcripts`, the words are the data's and not a grammar's. With `fill`, only frames of NaN are hidden.
        """
        features = as_trained(self._model, features_of(data))
        variable = arguments.text(variable, "variable")
        hidden = arguments.names(hide, "hide")
        if transcripts and None in data.transcripts:
            raise UserError("some utterances have no transcript", "Give each one, or leave `transcripts=True` out.")
        words = transcripts_or_graph(
            self._model,
            transcripts_of(data) if transcripts else None,
            Normalisation(ignore_case, ignore_punctuation),
            arguments.grammar(grammar),
            arguments.optional_path(lm, "lm"),
        )
        with arguments.executor(jobs, scheduler) as executor:
            posteriors = infer(self._model, features, variable, words, hide=hidden, fill=fill, executor=executor)
        return [posteriors[name] for name in data.ids]

    def log_likelihood(
        self, data: Data, *, hide: Names = (), jobs: int | None = None, scheduler: str | None = None
    ) -> np.ndarray:
        """[utterances] the natural log of p(frames | transcript), summed over all paths, with no adaptation.

        It is -inf where no path fits, and NaN for an utterance without a transcript.
        """
        features = as_trained(self._model, features_of(data))
        transcripts = match_wording(self._model, self._transcripts(data), VERBATIM).spelt
        model = self._model.with_words(word for words in transcripts.values() for word in words)
        check_words(model.words, transcripts, "the model's lexicon")
        roles = roles_for(model, features, arguments.names(hide, "hide"))
        spoken = match_transcripts(features, transcripts)
        with arguments.executor(jobs, scheduler) as executor:
            return TrainingSet.compile(model, roles, features, spoken).expect(model, executor).log_likelihoods

    def with_lexicon(self, lexicon: Pronunciations, *, keep_words: bool = False) -> Self:
        """The same model with other words, spelt in the same phones. With `keep_words`, they are added to its own."""
        return self._of(self._model.with_lexicon(arguments.lexicon(lexicon), keep_words))

    def with_parameters(self, variable: str, **arrays: ArrayLike) -> Self:
        """A new model in which a variable has these arrays, with the names and the shapes of `parameters`."""
        return self._of(with_parameters(self._model, arguments.text(variable, "variable"), arrays))

    def sample(self, transcripts: Sequence[GivenWords] | int, *, seed: int = bounds.DEFAULT_SEED) -> Data:
        """Draw an utterance for each transcript, with every observed stream.

        A model without transcripts takes in their place the frames of one series, or a list of such lengths.
        """
        random = np.random.default_rng(arguments.whole(seed, "seed", bounds.SEED))
        given: Any = [transcripts] if isinstance(transcripts, str | int) else transcripts
        given = arguments.per_utterance(given, "transcripts")
        lengths = None
        if self._model.topology.spec.transcripts:
            sentences = [arguments.words(words, "a transcript") for words in given]
        else:
            lengths = [arguments.whole(frames, "a series' length", bounds.WholeBounds(1)) for frames in given]
            sentences = [(SERIES,)] * len(lengths)
        if not sentences or not all(sentences):
            raise UserError("there is nothing to say", "Give a list of transcripts, each with a word.")
        model = self._model.with_words(word for words in sentences for word in words)
        check_words(model.words, Transcripts({" ".join(words): words for words in sentences}), "the model's lexicon")
        utterances = draw_utterances(model, sentences, lengths, random)
        streams = {name: [utterance[name] for utterance in utterances] for name in utterances[0]}
        frame_shift = (model.provenance.front_end or {}).get("shift_ms", 10) / 1000
        return Data(streams, transcripts=None if lengths else sentences, frame_shift=frame_shift)

    def save(self, path: File, *, force: bool = False) -> None:
        """Write the file that the commands and `load_model` read. Without `force`, it replaces only a model."""
        output = arguments.path(path, "path")
        with forcing(force):
            check_outputs([output], kind=Kind.MODEL)
            file.save_model(self._model, output)

    @property
    def words(self) -> list[str]:
        """The vocabulary."""
        return self._model.words

    @property
    def topology(self) -> dict[str, Any]:
        """The topology with every default written out, as `train` takes it."""
        return plain(self._model.topology.spec)

    @property
    def front_end(self) -> dict[str, Any] | None:
        """The front end as `extract` takes it, or None if the features were not computed from audio."""
        return copy.deepcopy(self._model.provenance.front_end)

    @property
    def history(self) -> np.ndarray:
        """[iterations] the training data's log-likelihood per frame, before each update."""
        return np.array([step.log_likelihood for step in self._model.provenance.history])

    def labels(self, variable: str) -> list[str]:
        """A name for each value of a variable: `UNIT/STATE` for a chain, counted from 1. A Gaussian has none."""
        if self._variable(variable) not in self._model.topology.finite:
            return []
        return self._model.inventory.labels(variable)

    def parameters(self, variable: str) -> dict[str, np.ndarray]:
        """Copies of a variable's learnt arrays, whose leading axes are its discrete parents. A class has none.

        `name(1)` is a variable under its switch's second value, and `chain(entry)` has a chain's initial states.
        """
        if "(" not in arguments.text(variable, "variable"):
            distribution = self._model.distributions.get(self._variable(variable))
        else:
            distribution = self._model.distributions[distribution_named(self._model, variable)]
        return {key: np.array(getattr(distribution, key)) for key in _PARAMETERS if hasattr(distribution, key)}

    def count_parameters(self, *, hide: Names = ()) -> int:
        """The free parameters that decoding uses, as `dbnasr table` counts them."""
        hidden = check_hide(self._model.topology, arguments.names(hide, "hide"))
        return self._model.count_parameters({*hidden, *self._model.provenance.hidden})

    def _align(
        self,
        data: Data,
        unknown: str,
        ignore_case: bool,
        ignore_punctuation: bool,
        strict: bool,
        hide: Names,
        beam: float | None,
        jobs: int | None,
        scheduler: str | None,
        variables: Sequence[str] = (),
    ) -> dict[str, Aligned]:
        """What `align` and `frame_labels` share."""
        with arguments.executor(jobs, scheduler) as executor:
            aligned = align(
                self._model,
                as_trained(self._model, features_of(data)),
                self._transcripts(data),
                beam=arguments.optional_number(beam, "beam", bounds.BEAM),
                hide=arguments.names(hide, "hide"),
                unknown=arguments.choice(unknown, "unknown", bounds.Unknown),
                strict=strict or not self._model.topology.spec.transcripts,
                ignore_case=ignore_case,
                ignore_punctuation=ignore_punctuation,
                variables=variables,
                executor=executor,
            )
        warn_of_suspects({name: utterance.fit for name, utterance in aligned.items()})
        return aligned

    def _transcripts(self, data: Data) -> Transcripts:
        if self._model.topology.spec.transcripts:
            return transcripts_of(data)
        return training.series_transcripts(features_of(data))

    def _variable(self, name: str) -> str:
        """The name, if the model has such a variable."""
        variables = self._model.topology.variables
        if arguments.text(name, "variable") not in variables:
            raise UserError(f"the model has no variable '{name}'", suggest(name, variables))
        return name


def train(
    topology: "Source | Model",
    data: Data,
    *,
    lexicon: Pronunciations | None = None,
    iterations: int | None = None,
    hide: Names = (),
    overrides: Names = (),
    seed: int = bounds.DEFAULT_SEED,
    init: Model | None = None,
    boundaries: Boundaries | None = None,
    unknown: str = bounds.DEFAULT_UNKNOWN,
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Model:
    """Train by EM from a flat start, as `dbnasr train-em` does. `topology` is a file, a bundled name or a dictionary.

    `lexicon` is a file, or a dictionary such as {"one": "W AH N", "zero": ["Z IH R OW", "Z IY R OW"]}. `overrides` are
    what `--set` takes. `boundaries` is a path, or for each utterance None or its labels, as `Segment`s or as
    (label, start, end) in seconds. Data without transcripts trains one plain HMM. A `Model` in place of the topology is
    adapted by MAP.
    """
    if init is not None and not isinstance(init, Model):
        raise UserError("`init` is not a model", "Give one from dbnasr.train or dbnasr.load_model.")
    iterations = arguments.optional_whole(iterations, "iterations", bounds.ITERATIONS)
    overrides = arguments.names(overrides, "overrides")
    words = None if lexicon is None else arguments.lexicon(lexicon)
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    hide = arguments.names(hide, "hide")
    seed = arguments.whole(seed, "seed", bounds.SEED)
    if_unknown = arguments.choice(unknown, "unknown", bounds.Unknown)
    features = features_of(data)

    if isinstance(topology, Model):
        check_adaptation_options(init, iterations, boundaries)
        trained = prepared_for_adaptation(topology._model, overrides, words)
        transcripts = match_wording(trained, topology._transcripts(data), normalisation).spelt
        with arguments.executor(jobs, scheduler) as executor:
            adapted = training.adapt(trained, features, transcripts, hide=hide, unknown=if_unknown, executor=executor)
        return Model._of(adapted)

    source = arguments.source(topology, "topology")
    overrides = with_iterations(overrides, iterations)
    loaded = load_topology(source, overrides)
    if optional_transcripts_of(data) is None and words is None and _has_only_word_chains(loaded):
        loaded = load_topology(source, [*overrides, "transcripts=false"])
    transcripts = transcripts_of(data) if loaded.spec.transcripts else Transcripts()
    inputs = inputs_in_memory(loaded, features, transcripts, words, normalisation)
    initial = init._model if init else None
    labels = None if boundaries is None else given_labels(boundaries, features)
    with arguments.executor(jobs, scheduler) as executor:
        trained = training.train(
            *inputs, hide=hide, seed=seed, init=initial, boundaries=labels, unknown=if_unknown, executor=executor
        )
    return Model._of(trained)


def _has_only_word_chains(topology: Topology) -> bool:
    return all(chain.unit == "word" for chain in topology.chains.values())


def load_model(path: File) -> Model:
    """Read a model that `dbnasr train-em` or `Model.save` wrote."""
    return Model._of(file.load_model(arguments.path(path, "path")))


def _segments(words: Iterable[TimedWord], clock: FrameClock) -> tuple[Segment, ...]:
    """From seconds to frames."""
    return tuple(
        Segment(word.word, clock.boundary(word.start), clock.boundary(word.end), word.confidence) for word in words
    )
