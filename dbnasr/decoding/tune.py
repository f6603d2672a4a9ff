"""Chooses the language-model weight, the word penalty and stream weights on development data."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transforms
from dbnasr.data.words.normaliser import Normalisation, Speller
from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decode import choose_grammar, decoder_for, search_all
from dbnasr.decoding.decoder import Decoder, Extras
from dbnasr.decoding.graph_decoder import GraphDecoder
from dbnasr.decoding.grid import MAX_WEIGHT, GridPoint, TuningGrid, descend
from dbnasr.decoding.language import Language, SingleWords, is_weighted
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.decoding.several_weights import words_of_each
from dbnasr.engine.batches import Words, batch_frames, cut, match_transcripts
from dbnasr.engine.frames import load_frames
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model
from dbnasr.scoring.alignment import align_words
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# Each way, a stream's weight is multiplied by these until the errors rise. While the last is the best, it is followed
# by further steps of STREAM_STEP.
STREAM_FACTORS = (0.7, 0.5, 0.35, 0.25, 0.15, 0.1), (1.4, 2, 3, 4)
STREAM_STEP = 1.5
MAX_LATTICE_PASSES = 8
LENGTH_TOLERANCE = 0.1  # by which share the hypotheses may have more or fewer words than the transcripts

SettingsAt = Callable[[Sequence[int]], Settings]  # those at a place of the grid


class Tuned(NamedTuple):
    settings: Settings
    errors: int


def tune(
    model: Model,
    features: Features,
    transcripts: Transcripts,
    language: Language | SingleWords,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    stream_weights: bool = False,
    ignore_case: bool = False,
    beam: float | None = None,
    executor: Executor | None = None,
) -> Settings:
    """The best settings of a grid, which grows from the defaults until they are inside it. Frames are adapted once.

    With `stream_weights`, the weight of each observed variable after the first is searched too, one after the other.
    With `ignore_case`, a word that differs only in letter case is no error.
    """
    references = match_transcripts(features, transcripts)
    if isinstance(language, SingleWords):
        language = choose_grammar(model, features, language, hide, executor)
    decoder = decoder_for(model, features, language, Settings(beam), hide)
    transforms = speaker_transforms(decoder, features, adapt, executor)
    folded = _caseless_forms(model, references) if ignore_case else {}
    tuner = _Tuner(model, features, language, hide, references, folded, transforms, beam, executor)
    best = tuner.best_weights(decoder, ())
    if stream_weights:
        for name in _weighted_variables(decoder):
            best = tuner.best_stream_weight(name, best)

    settings = best.settings
    overrides = "".join(f", {override}" for override in settings.overrides)
    words = sum(map(len, references.values()))
    message = "Chose lm_weight %g and word_penalty %g%s: %d errors in %d words"
    log.info(message, settings.lm_weight, settings.word_penalty, overrides, best.errors, words)
    return settings


def _caseless_forms(model: Model, references: dict[int, Words]) -> dict[str, str]:
    """By word: the form in which scoring compares it."""
    said = {word for words in references.values() for word in words}
    speller = Speller(Normalisation(ignore_case=True), said)
    return {word: speller.folded(word) for word in said.union(model.words)}


def _weighted_variables(decoder: Decoder) -> list[str]:
    observables = decoder.model.topology.observables.items()
    names = [name for name, spec in observables if hasattr(spec, "weight") and name not in decoder.roles.hidden]
    if len(names) < 2:
        log.warning("There are no stream weights to search: that takes two observed variables that have a `weight`")
    return names[1:]


class _Tuner(NamedTuple):
    """The development data, adapted to its speakers."""

    model: Model
    features: Features
    language: Language
    hide: Collection[str]
    references: dict[int, Words]
    folded: dict[str, str]  # the words that are compared in another form
    transforms: Transforms
    beam: float | None
    executor: Executor | None

    def best_stream_weight(self, name: str, best: Tuned) -> Tuned:
        """Improve on `best` by the weight of one more variable."""
        earlier_overrides = best.settings.overrides
        trained_weight = self.model.topology.variables[name].weight  # type: ignore[union-attr]
        for listed in STREAM_FACTORS:
            factors = list(listed)
            step = STREAM_STEP if listed[0] > 1 else 1 / STREAM_STEP
            while factors and trained_weight * factors[0] <= MAX_WEIGHT:
                factor = factors.pop(0)
                overrides = (*earlier_overrides, f"variables.{name}.weight={trained_weight * factor:.3g}")
                tried = self.best_weights(self._decoder(Settings(self.beam, overrides=overrides)), overrides)
                if tried.errors > best.errors:
                    break
                if tried.errors < best.errors:
                    best = tried
                    factors = factors or [factor * step]
        return best

    def best_weights(self, decoder: Decoder, overrides: tuple[str, ...]) -> Tuned:
        """The best language-model weight and word penalty."""
        is_exact = isinstance(decoder, GraphDecoder)
        grid = TuningGrid.around(decoder.weights.lm_weight, is_weighted(self.language), is_exact)

        def settings_at(place: Sequence[int]) -> Settings:
            return Settings(self.beam, grid.lm_weights[place[0]], grid.penalties[place[1]], overrides=overrides)

        if not isinstance(decoder, GraphDecoder):
            return self._best_on_lattices(decoder, grid, settings_at)

        # An exact search tries several settings side by side, on frames that are scored once.
        def count(places: np.ndarray) -> np.ndarray:
            return self._errors_of_searches(decoder, [settings_at(place) for place in places])

        place, errors = descend(count, grid.shape, grid.start, grid.reach)
        return Tuned(settings_at(place), errors)

    def _best_on_lattices(self, decoder: Decoder, grid: TuningGrid, settings_at: SettingsAt) -> Tuned:
        """Lattices hold few of the paths that settings far from their own would choose, so they may be made again.

        That is when the best settings are far off, or when even those give far too many words or too few.
        """
        passes: list[Tuned] = []
        start = grid.start
        while len(passes) < MAX_LATTICE_PASSES:
            place, errors, words = self._descend_on_lattices(decoder, grid, start, settings_at)
            if passes and errors >= passes[-1].errors:
                break
            passes.append(Tuned(settings_at(place), errors))
            surplus = words / sum(map(len, self.references.values())) - 1
            if not grid.is_near(place, start):
                start = place
            elif abs(surplus) > LENGTH_TOLERANCE:
                start = grid.with_other_penalty(place, higher=surplus < 0)
            else:
                break
            decoder = self._decoder(settings_at(start))
        return passes[-1]

    def _decoder(self, settings: Settings) -> Decoder:
        return decoder_for(self.model, self.features, self.language, settings, self.hide)

    def _errors_of_searches(self, decoder: GraphDecoder, candidates: list[Settings]) -> np.ndarray:
        """[candidates] the word errors of the exact search under each of some settings."""
        model = decoder.model
        errors: list[list[int]] = []
        for is_canonical, utterances in by_model(model, self.features, self.transforms, list(self.references)).items():
            recogniser = decoder.recogniser.with_model(model.as_canonical()) if is_canonical else decoder.recogniser
            decoders = [GraphDecoder(recogniser, resolve(settings, model, decoder.roles)) for settings in candidates]
            batches = cut(self.features, utterances, batch_frames(model, decoder.roles) // 4)
            shared = decoders, self.features, self.transforms, self.references, self.folded
            results = (self.executor or Threads()).map(_count_errors, shared, batches)
            errors += progress(results, "Tuning", len(batches))
        return np.sum(errors, axis=0)

    def _descend_on_lattices(
        self, decoder: Decoder, grid: TuningGrid, start: GridPoint, settings_at: SettingsAt
    ) -> tuple[GridPoint, int, int]:
        """Decode once. Return the place that does best on those lattices, its errors, and its number of words."""
        from dbnasr.decoding.passes import printed_words

        extras = Extras(lattices=True)
        decoded = search_all(decoder, self.features, self.transforms, self.references, extras, self.executor)

        def hypotheses(place: Sequence[int]) -> Iterator[tuple[int, Words]]:
            settings = settings_at(place)
            for index, (_, _, lattice) in decoded.items():
                assert lattice
                path = lattice.best_path(lattice.scores(settings.lm_weight or 0, settings.word_penalty or 0))
                yield index, tuple(word for _, word in printed_words(decoder.model, lattice, path))

        @cache
        def errors_of(index: int, words: Words) -> int:
            return _word_errors(self.references[index], words, self.folded)

        def count(places: np.ndarray) -> np.ndarray:
            return np.array([sum(errors_of(*hypothesis) for hypothesis in hypotheses(place)) for place in places])

        place, errors = descend(count, grid.shape, start, grid.reach)
        return place, errors, sum(len(words) for _, words in hypotheses(place))


def _count_errors(
    shared: tuple[list[GraphDecoder], Features, Transforms, dict[int, Words], dict[str, str]], utterances: np.ndarray
) -> list[int]:
    """Each decoder's word errors on one batch. The decoders share a recogniser, so the frames are scored once."""
    decoders, features, transforms, references, folded = shared
    recogniser = decoders[0].recogniser
    frames = load_frames(recogniser.engine.model, recogniser.engine.roles, features, utterances)
    spans, scores = recogniser.score(transforms.apply(frames, utterances))

    @cache
    def errors_of(index: int, words: Words) -> int:
        return _word_errors(references[index], words, folded)

    return [sum(map(errors_of, utterances.tolist(), sentences)) for sentences in words_of_each(decoders, spans, scores)]


def _word_errors(reference: Sequence[str], hypothesis: Sequence[str], folded: dict[str, str]) -> int:
    reference = [folded.get(word, word) for word in reference]
    hypothesis = [folded.get(word, word) for word in hypothesis]
    return sum(said != recognised for said, recognised in align_words(reference, hypothesis))
