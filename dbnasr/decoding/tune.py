"""Chooses the language-model weight, the word penalty and stream weights on development data."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transforms
from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decode import decoder_for, search_all, settled
from dbnasr.decoding.decoder import Decoder, Extras, Search
from dbnasr.decoding.grid import MAX_WEIGHT, Grid, Place, descend
from dbnasr.decoding.language import Language, SingleWords, is_weighted
from dbnasr.decoding.settings import Settings, resolve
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
    beam: float | None = None,
    executor: Executor | None = None,
) -> Settings:
    """The best settings of a grid, which grows from the defaults until they are inside it. Frames are adapted once.

    With `stream_weights`, the weight of each observed variable after the first is searched too, one after the other.
    """
    spoken = match_transcripts(features, transcripts)
    if isinstance(language, SingleWords):
        language = settled(model, features, language, hide, executor)
    decoder = decoder_for(model, features, language, Settings(beam), hide)
    transforms = speaker_transforms(decoder, features, adapt, executor)
    task = _Task(model, features, language, hide, spoken, transforms, beam, executor)
    best = task.best_weights(decoder, ())
    if stream_weights:
        for name in _weighted_variables(decoder):
            best = task.best_stream_weight(name, best)

    settings = best.settings
    overrides = "".join(f", {override}" for override in settings.overrides)
    words = sum(map(len, spoken.values()))
    message = "Chose lm_weight %g and word_penalty %g%s: %d errors in %d words"
    log.info(message, settings.lm_weight, settings.word_penalty, overrides, best.errors, words)
    return settings


def _weighted_variables(decoder: Decoder) -> list[str]:
    observables = decoder.model.topology.observables.items()
    names = [name for name, spec in observables if hasattr(spec, "weight") and name not in decoder.roles.hidden]
    if len(names) < 2:
        log.warning("There are no stream weights to search: that takes two observed variables that have a `weight`")
    return names[1:]


class _Task(NamedTuple):
    """The development data, adapted to its speakers."""

    model: Model
    features: Features
    language: Language
    hide: Collection[str]
    spoken: dict[int, Words]
    transforms: Transforms
    beam: float | None
    executor: Executor | None

    def best_stream_weight(self, name: str, best: Tuned) -> Tuned:
        """Improve on `best` by the weight of one more variable."""
        earlier_overrides = best.settings.overrides
        own_weight = self.model.topology.variables[name].weight  # type: ignore[union-attr]
        for listed in STREAM_FACTORS:
            factors = list(listed)
            step = STREAM_STEP if listed[0] > 1 else 1 / STREAM_STEP
            while factors and own_weight * factors[0] <= MAX_WEIGHT:
                factor = factors.pop(0)
                overrides = (*earlier_overrides, f"variables.{name}.weight={own_weight * factor:.3g}")
                tried = self.best_weights(self._decoder(Settings(self.beam, overrides=overrides)), overrides)
                if tried.errors > best.errors:
                    break
                if tried.errors < best.errors:
                    best = tried
                    factors = factors or [factor * step]
        return best

    def best_weights(self, decoder: Decoder, overrides: tuple[str, ...]) -> Tuned:
        """The best language-model weight and word penalty."""
        grid = Grid.around(decoder.weights.lm_weight, is_weighted(self.language), isinstance(decoder, Search))

        def settings_at(place: Sequence[int]) -> Settings:
            return Settings(self.beam, grid.lm_weights[place[0]], grid.penalties[place[1]], overrides=overrides)

        if not isinstance(decoder, Search):
            return self._best_on_lattices(decoder, grid, settings_at)

        # An exact search runs again for each setting, on frames that are scored once.
        def count(places: np.ndarray) -> np.ndarray:
            return self._search(decoder, [settings_at(place) for place in places])

        place, errors = descend(count, grid.shape, grid.start, grid.reach)
        return Tuned(settings_at(place), errors)

    def _best_on_lattices(self, decoder: Decoder, grid: Grid, settings_at: SettingsAt) -> Tuned:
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
            surplus = words / sum(map(len, self.spoken.values())) - 1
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

    def _search(self, search: Search, candidates: list[Settings]) -> np.ndarray:
        """[candidates] the errors of an exact search."""
        model = search.model
        errors: list[list[int]] = []
        for canonical, utterances in by_model(model, self.features, self.transforms, list(self.spoken)).items():
            recogniser = search.recogniser.with_model(model.as_canonical()) if canonical else search.recogniser
            searches = [Search(recogniser, resolve(settings, model, search.roles)) for settings in candidates]
            batches = cut(self.features, utterances, batch_frames(model, search.roles) // 4)
            shared = searches, self.features, self.transforms, self.spoken
            results = (self.executor or Threads()).map(_count_errors, shared, batches)
            errors += progress(results, "Tuning", len(batches))
        return np.sum(errors, axis=0)

    def _descend_on_lattices(
        self, decoder: Decoder, grid: Grid, start: Place, settings_at: SettingsAt
    ) -> tuple[Place, int, int]:
        """Decode once. Return the place that does best on those lattices, its errors, and the words that it hears."""
        from dbnasr.decoding.passes import printed_words

        decoded = search_all(decoder, self.features, self.transforms, self.spoken, Extras(lattices=True), self.executor)

        def hypotheses(place: Sequence[int]) -> Iterator[tuple[int, Words]]:
            settings = settings_at(place)
            for index, (_, _, lattice) in decoded.items():
                assert lattice
                path = lattice.best_path(lattice.scores(settings.lm_weight or 0, settings.word_penalty or 0))
                yield index, tuple(word for _, word in printed_words(decoder.model, lattice, path))

        @cache
        def errors_of(index: int, words: Words) -> int:
            return sum(said != heard for said, heard in align_words(self.spoken[index], words))

        def count(places: np.ndarray) -> np.ndarray:
            return np.array([sum(errors_of(*hypothesis) for hypothesis in hypotheses(place)) for place in places])

        place, errors = descend(count, grid.shape, start, grid.reach)
        return place, errors, sum(len(words) for _, words in hypotheses(place))


def _count_errors(
    shared: tuple[list[Search], Features, Transforms, dict[int, Words]], utterances: np.ndarray
) -> list[int]:
    searches, features, transforms, spoken = shared
    recogniser = searches[0].recogniser
    frames = load_frames(recogniser.engine.model, recogniser.engine.roles, features, utterances)
    spans, scores = recogniser.score(transforms.apply(frames, utterances))
    return [
        sum(
            said != heard
            for index, path in zip(utterances.tolist(), search.paths(spans, scores), strict=True)
            for said, heard in align_words(spoken[index], [word.label for word in recogniser.words(path)])
        )
        for search in searches
    ]
