"""Chooses the language-model weight, the word penalty and stream weights on development data."""

import logging
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.transcripts import Transcripts
from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decode import decoder_for, search_all
from dbnasr.decoding.decoder import Decoder, Extras, Search
from dbnasr.decoding.language import Language, is_weighted
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import Words, batch_frames, cut, match_transcripts
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Transforms
from dbnasr.evaluation.alignment import align_words
from dbnasr.features.features import Features
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# The axes of the grid, as multiples of the default weight, each with the place at which the search starts.
WEIGHTS = (0.25, 0.35, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2, 3.0), 5
PENALTIES = (-9, -6.5, -4.5, -3, -1.5, 0, 1.5, 3), 4  # with a language model
LONE_PENALTIES = (2, 1, 0, -0.5, -1, -2, -3, -4.5, -6.5, -9, -13, -18, -25, -36), 6  # without one
LATTICE_WEIGHTS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.7, 2.0), 5  # Lattices allow finer steps,
LATTICE_PENALTIES = (-4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2), 5  # but hold few paths of settings far away.
STREAM_FACTORS = (0.7, 0.5, 0.35, 0.25, 0.15, 0.1), (1.4, 2, 3, 4)  # each way, until the errors rise


def tune(
    model: Model,
    features: Features,
    transcripts: Transcripts,
    language: Language,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    stream_weights: bool = False,
    beam: float | None = None,
    executor: Executor | None = None,
) -> Settings:
    """The best settings of a grid around the defaults. Frames are adapted once.

    With `stream_weights`, the weight of each observed variable after the first is searched too, one after the other.
    """
    spoken = match_transcripts(features, transcripts)
    decoder = decoder_for(model, features, language, Settings(beam), hide)
    task = _Task(features, spoken, speaker_transforms(decoder, features, adapt, executor), beam, executor)
    chosen, errors = task.best(decoder, language, ())
    for name in _weighted_variables(decoder) if stream_weights else ():
        kept, weight = chosen.overrides, model.topology.variables[name].weight  # type: ignore[union-attr]
        for factors in STREAM_FACTORS:
            for factor in factors:
                overrides = (*kept, f"variables.{name}.weight={weight * factor:.3g}")
                other = decoder_for(model, features, language, Settings(beam, overrides=overrides), hide)
                if (found := task.best(other, language, overrides))[1] > errors:
                    break
                chosen, errors = found if found[1] < errors else (chosen, errors)
    report = "Chose lm_weight %g and word_penalty %g%s: %d errors in %d words"
    others = "".join(f", {override}" for override in chosen.overrides)
    log.info(report, chosen.lm_weight, chosen.word_penalty, others, errors, sum(map(len, spoken.values())))
    return chosen


def _weighted_variables(decoder: Decoder) -> list[str]:
    observables = decoder.model.topology.observables.items()
    names = [name for name, spec in observables if hasattr(spec, "weight") and name not in decoder.roles.hidden]
    if len(names) < 2:
        log.warning("There are no stream weights to search: that takes two observed variables that have a `weight`")
    return names[1:]


class _Task(NamedTuple):
    features: Features
    spoken: dict[int, Words]
    transforms: Transforms
    beam: float | None
    executor: Executor | None

    def best(self, decoder: Decoder, language: Language, overrides: tuple[str, ...]) -> tuple[Settings, int]:
        """An exact search runs again for each setting, on frames that are scored once. Any other yields lattices."""
        weighted, unit = is_weighted(language), decoder.weights.lm_weight
        axes = (WEIGHTS, PENALTIES) if isinstance(decoder, Search) else (LATTICE_WEIGHTS, LATTICE_PENALTIES)
        (weights, row), (penalties, column) = axes if weighted else (((1.0,), 0), LONE_PENALTIES)
        count = partial(self._search, decoder) if isinstance(decoder, Search) else self._lattice_counter(decoder)

        def settings(place: Sequence[int]) -> Settings:
            lm_weight, penalty = round(unit * weights[place[0]], 1), round(unit * penalties[place[1]], 1)
            return Settings(self.beam, lm_weight, penalty, overrides=overrides)

        shape, reach = (len(weights), len(penalties)), 1 if weighted and isinstance(decoder, Search) else 3
        best, errors = descend(lambda places: count(list(map(settings, places))), shape, (row, column), reach)
        return settings(best), errors

    def _search(self, search: Search, settings: list[Settings]) -> np.ndarray:
        errors, model, roles = [], search.model, search.roles
        for canonical, utterances in by_model(model, self.features, self.transforms, list(self.spoken)).items():
            own = search.recogniser.with_model(model.as_canonical()) if canonical else search.recogniser
            searches = [Search(own, resolve(each, model, roles)) for each in settings]
            batches = cut(self.features, utterances, batch_frames(model, roles) // 4)
            shared = searches, self.features, self.transforms, self.spoken
            errors += list(
                progress((self.executor or Threads()).map(_count_errors, shared, batches), "Tuning", len(batches))
            )
        return np.sum(errors, axis=0)

    def _lattice_counter(self, decoder: Decoder) -> Callable[[list[Settings]], np.ndarray]:
        from dbnasr.decoding.passes import printed_words

        found = search_all(decoder, self.features, self.transforms, self.spoken, Extras(lattices=True), self.executor)

        @cache
        def errors(index: int, words: Words) -> int:
            return sum(said != heard for said, heard in align_words(self.spoken[index], words))

        def count(settings: Settings) -> int:
            total = 0
            for index, (_, _, lattice) in found.items():
                assert lattice
                path = lattice.best_path(lattice.scores(settings.lm_weight or 0, settings.word_penalty or 0))
                total += errors(index, tuple(word for _, word in printed_words(decoder.model, lattice, path)))
            return total

        return lambda settings: np.array(list(map(count, settings)))


def descend(
    count: Callable[[np.ndarray], np.ndarray], shape: tuple[int, int], start: tuple[int, int], reach: int
) -> tuple[tuple[int, int], int]:
    """The best place of a grid, and its errors. What has been counted grows until it surrounds the best by `reach`."""
    errors, places, best = np.full(shape, np.nan), np.moveaxis(np.indices(shape), 0, -1), start
    nearness = np.abs(places - start).sum(axis=2) / (4 * sum(shape))  # It only breaks ties.
    while (wanted := np.isnan(errors) & (np.abs(places - best).max(axis=2) <= reach)).any():
        errors[wanted] = count(places[wanted])
        # A few hundred words make a rough surface, so each place is judged together with its neighbours.
        around = np.pad(errors, 1, constant_values=np.nan)
        neighbours = np.stack([around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]])
        judged = 4 * errors + np.where(np.isnan(neighbours), errors, neighbours).sum(axis=0) + nearness
        best = divmod(int(np.nanargmin(judged)), shape[1])
    return best, int(errors[best])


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
