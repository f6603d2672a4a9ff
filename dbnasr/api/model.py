"""Training a topology, and all that a trained model does."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from dbnasr.alignment.align import Aligned, align
from dbnasr.alignment.fit import warn_of_suspects
from dbnasr.alignment.frame_labels import check_labelled, frame_labels
from dbnasr.alignment.posteriors import infer
from dbnasr.alignment.tiers import UNMATCHED, no_tiers
from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Words
from dbnasr.api.data import Data, features_of, from_samples, transcripts_of
from dbnasr.data.words.lexicon import Unknown, check_words
from dbnasr.data.words.normaliser import VERBATIM, Normalisation
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.language import SingleWords, Vocabulary
from dbnasr.decoding.results import Hypothesis, Posterior, Segment
from dbnasr.decoding.preparation import word_graph
from dbnasr.decoding.settings import Settings
from dbnasr.decoding.tune import tune
from dbnasr.decoding.wording import match_wording
from dbnasr.engine.batches import match_transcripts
from dbnasr.engine.compatibility import as_trained, roles_for, typical_speaker
from dbnasr.features.features import Features
from dbnasr.features.front_end import plain
from dbnasr.graph.roles import check_hide
from dbnasr.io.ctm import TimedWord
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model import file
from dbnasr.model.model import Model as Trained
from dbnasr.model.topology import load_topology
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs, forcing
from dbnasr.training import train as training
from dbnasr.training.em import TrainingSet
from dbnasr.training.inputs import inputs_in_memory, with_iterations

Lexicon = File | Mapping[str, str | Sequence[Words]]

_PARAMETERS = ("probabilities", "prototypes", "weights", "means", "regression", "variances", "occupancy")


class Model:
    """A trained topology, from `train` or `load_model`. It never changes.

    Options mean what the commands' flags of the same names do. Results are in the order of the data's utterances.
    """

    _model: Trained

    def __init__(self) -> None:
        raise TypeError("A model comes from dbnasr.train or dbnasr.load_model.")

    @classmethod
    def _of(cls, model: Trained) -> Self:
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
        transcripts: Sequence[Words] | None = None,
        speakers: Sequence[str] | None = None,
        ids: Sequence[str] | None = None,
    ) -> Data:
        """`dbnasr.extract` with the model's front end. As in `dbnasr recognize`, one word is enough to normalise."""
        if (front_end := self.front_end) is None:
            raise UserError("the model's features were not computed from audio", "Give the like in a dbnasr.Data.")
        return from_samples(front_end, samples, sample_rate, transcripts, speakers, ids, typical_speaker(self._model))

    def decode(
        self,
        data: Data,
        *,
        grammar: File | None = None,
        lm: File | None = None,
        hide: Names = (),
        adapt: bool | None = None,
        beam: float | None = None,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        confidences: bool = False,
        nbest: int = 0,
        max_active: int | None = None,
        overrides: Names = (),
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> list[Hypothesis]:
        """Recognise each utterance. `grammar` is "isolated", "loop" or a file, and `lm` is an ARPA file."""
        features, graph, hidden = self._features(data), self._graph(grammar, lm), arguments.names(hide)
        settings = Settings(
            arguments.number(beam, "beam", 0, above=True),
            arguments.number(lm_weight, "lm_weight", 0, 1000),
            arguments.number(word_penalty, "word_penalty", -10000, 10000),
            None if max_active is None else arguments.whole(max_active, "max_active", 1),
            tuple(arguments.names(overrides)),
        )
        extras: dict[str, Any] = {"confidences": confidences, "nbest": arguments.whole(nbest, "nbest", 0, 1000)}
        with arguments.executor(jobs, scheduler) as run:
            found = recognise(self._model, features, graph, settings, hide=hidden, adapt=adapt, executor=run, **extras)
        return [found[name] for name in features.utterances]

    def tune(
        self,
        data: Data,
        *,
        grammar: File | None = None,
        lm: File | None = None,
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
        given = self._features(data), wording.spelt, self._graph(grammar, lm)
        with arguments.executor(jobs, scheduler) as run:
            best = tune(
                self._model,
                *given,
                hide=arguments.names(hide),
                adapt=adapt,
                stream_weights=stream_weights,
                executor=run,
            )
        others = {"overrides": list(best.overrides)} if stream_weights else {}
        return {"lm_weight": best.lm_weight, "word_penalty": best.word_penalty, **others}

    def align(
        self,
        data: Data,
        *,
        unknown: str = "refuse",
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
        wording = {"ignore_case": ignore_case, "ignore_punctuation": ignore_punctuation}
        aligned = self._aligned(data, unknown, hide, beam, jobs, scheduler, strict=strict, **wording)
        found = {
            name: own.tiers | ({UNMATCHED: list(own.fit.marks)} if own.fit.marks else {})
            for name, own in aligned.items()
        }
        every = [found.get(name, no_tiers(self._model)) for name in data.ids]
        return [{tier: _segments(words, data) for tier, words in tiers.items()} for tiers in every]

    def frame_labels(
        self,
        data: Data,
        variable: str,
        *,
        unknown: str = "refuse",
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
        check_labelled(self._model, self._known(variable))
        wording = {"ignore_case": ignore_case, "ignore_punctuation": ignore_punctuation}
        aligned = self._aligned(
            data, unknown, hide, beam, jobs, scheduler, strict=strict, variables=[variable], **wording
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
        features, hidden = self._features(data), arguments.names(hide)
        if transcripts and (grammar or lm):
            raise UserError("the words cannot come from both the transcripts and a grammar", "Give one of the two.")
        if transcripts and None in data.transcripts:
            raise UserError("some utterances have no transcript", "Give each one, or leave `transcripts=True` out.")
        normalisation = Normalisation(ignore_case, ignore_punctuation)
        given = (
            match_wording(self._model, transcripts_of(data), normalisation).spelt
            if transcripts
            else self._graph(grammar, lm)
        )
        with arguments.executor(jobs, scheduler) as run:
            found = infer(self._model, features, variable, given, hide=hidden, fill=fill, executor=run)
        return [found[name] for name in features.utterances]

    def log_likelihood(
        self, data: Data, *, hide: Names = (), jobs: int | None = None, scheduler: str | None = None
    ) -> np.ndarray:
        """[utterances] the natural log of p(frames | transcript), summed over all paths, with no adaptation.

        It is -inf where no path fits, and NaN for an utterance without a transcript.
        """
        features = self._features(data)
        transcripts = match_wording(self._model, transcripts_of(data), VERBATIM).spelt
        model = self._model.with_words(word for words in transcripts.values() for word in words)
        check_words(model.words, transcripts, "the model's lexicon")
        roles = roles_for(model, features, arguments.names(hide))
        spoken = match_transcripts(features, transcripts)
        with arguments.executor(jobs, scheduler) as run:
            return TrainingSet.compile(model, roles, features, spoken).expect(model, run).log_likelihoods

    def with_lexicon(self, lexicon: Lexicon, *, keep_words: bool = False) -> Self:
        """The same model with other words, spelt in the same phones. With `keep_words`, they are added to its own."""
        return self._of(self._model.with_lexicon(arguments.lexicon(lexicon), keep_words))

    def save(self, path: File, *, force: bool = False) -> None:
        """Write the file that the commands and `load_model` read. Without `force`, it replaces only a model."""
        with forcing(force):
            check_outputs([Path(path)], kind=Kind.MODEL)
            file.save_model(self._model, Path(path))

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
        return self._model.inventory.labels(variable) if self._known(variable) in self._model.topology.finite else []

    def parameters(self, variable: str) -> dict[str, np.ndarray]:
        """Copies of a variable's learnt arrays, whose leading axes are its discrete parents. A class has none."""
        distribution = self._model.distributions.get(self._known(variable))
        return {key: np.array(getattr(distribution, key)) for key in _PARAMETERS if hasattr(distribution, key)}

    def count_parameters(self, *, hide: Names = ()) -> int:
        """The free parameters that decoding uses, as `dbnasr table` counts them."""
        hidden = check_hide(self._model.topology, arguments.names(hide))
        return self._model.count_parameters({*hidden, *self._model.provenance.hidden})

    def _aligned(
        self,
        data: Data,
        unknown: str,
        hide: Names,
        beam: float | None,
        jobs: int | None,
        scheduler: str | None,
        **more: Any,
    ) -> dict[str, Aligned]:
        given, width = (self._features(data), transcripts_of(data)), arguments.number(beam, "beam", 0, above=True)
        more |= {"unknown": _unknown(unknown), "hide": arguments.names(hide), "beam": width}
        with arguments.executor(jobs, scheduler) as run:
            aligned = align(self._model, *given, executor=run, **more)
        warn_of_suspects({name: own.fit for name, own in aligned.items()})
        return aligned

    def _features(self, data: Data) -> Features:
        return as_trained(self._model, features_of(data))

    def _known(self, variable: str) -> str:
        if variable not in (variables := self._model.topology.variables):
            raise UserError(f"the model has no variable '{variable}'", suggest(str(variable), variables))
        return variable

    def _graph(self, grammar: File | None, lm: File | None) -> WordGraph | Vocabulary | SingleWords:
        named = grammar if grammar is None or isinstance(grammar, str) else Path(grammar)
        return word_graph(self._model, named, None if lm is None else Path(lm))


def train(
    topology: File | Mapping[str, Any],
    data: Data,
    *,
    lexicon: Lexicon | None = None,
    iterations: int | None = None,
    hide: Names = (),
    overrides: Names = (),
    seed: int = 0,
    init: Model | None = None,
    unknown: str = "refuse",
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Model:
    """Train by EM from a flat start, as `dbnasr train-em` does. `topology` is a file, a bundled name or a dictionary.

    `lexicon` is a file, or a dictionary such as {"one": "W AH N", "zero": ["Z IH R OW", "Z IY R OW"]}. `overrides` are
    what `--set` takes.
    """
    if iterations is not None:
        iterations = arguments.whole(iterations, "iterations", 1, 100_000)
    inputs = inputs_in_memory(
        load_topology(arguments.source(topology), with_iterations(arguments.names(overrides), iterations)),
        features_of(data),
        transcripts_of(data),
        None if lexicon is None else arguments.lexicon(lexicon),
        Normalisation(ignore_case, ignore_punctuation),
    )
    hidden, seed = arguments.names(hide), arguments.whole(seed, "seed", 0)
    unknown = _unknown(unknown)
    if init is not None and not isinstance(init, Model):
        raise UserError("`init` is not a model", "Give one from dbnasr.train or dbnasr.load_model.")
    options: dict[str, Any] = {"hide": hidden, "seed": seed, "init": init and init._model, "unknown": unknown}
    with arguments.executor(jobs, scheduler) as run:
        return Model._of(training.train(*inputs, executor=run, **options))


def load_model(path: File) -> Model:
    """Read a model that `dbnasr train-em` or `Model.save` wrote."""
    return Model._of(file.load_model(Path(path)))


def _unknown(choice: str) -> str:
    if choice not in (choices := get_args(Unknown)):
        raise UserError(f"`unknown` is {choice!r}", suggest(str(choice), choices))
    return choice


def _segments(words: Iterable[TimedWord], data: Data) -> tuple[Segment, ...]:
    shift = data.frame_shift
    return tuple(
        Segment(
            label=item.word, start=round(item.start / shift), end=round(item.end / shift), confidence=item.confidence
        )
        for item in words
    )
