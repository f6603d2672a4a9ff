"""Chooses the language-model weight and the word penalty on development data."""

import logging
from collections.abc import Callable, Collection, Sequence

import numpy as np

from dbnasr.corpus.transcripts import Transcripts
from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decoder import Recogniser, Search
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import Words, batch_frames, cut, match_transcripts
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Transforms
from dbnasr.evaluation.alignment import align_words
from dbnasr.features.features import Features
from dbnasr.graph.words import WordGraph
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# The axes of the grid, as multiples of the default weight, each with the place at which the search starts.
WEIGHTS = (0.25, 0.35, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2, 3.0), 5
PENALTIES = (-9, -6.5, -4.5, -3, -1.5, 0, 1.5, 3), 4  # with a language model
LONE_PENALTIES = (2, 1, 0, -0.5, -1, -2, -3, -4.5, -6.5, -9, -13, -18, -25, -36), 6  # without one


def tune(
    model: Model,
    features: Features,
    transcripts: Transcripts,
    graph: WordGraph,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    executor: Executor | None = None,
) -> Settings:
    """The best settings of a grid around the defaults. Frames are adapted once, and scored once for many settings."""
    spoken, roles = match_transcripts(features, transcripts), roles_for(model, features, hide)
    unit, recogniser = resolve(Settings(), model, roles).lm_weight, Recogniser(model, roles, graph)
    weighted = any(weight for _, _, weight in graph.arcs)
    (weights, row), (penalties, column) = (WEIGHTS, PENALTIES) if weighted else (((1.0,), 0), LONE_PENALTIES)
    first_pass = Search(recogniser, resolve(Settings(), model, roles, graph))
    transforms = speaker_transforms(first_pass, graph, features, adapt, executor)

    def settings(place: Sequence[int]) -> Settings:
        return Settings(None, round(unit * weights[place[0]], 1), round(unit * penalties[place[1]], 1))

    def count(places: np.ndarray) -> np.ndarray:
        errors = []
        for canonical, utterances in by_model(model, features, transforms, list(spoken)).items():
            own = recogniser.canonical() if canonical else recogniser
            searches = [Search(own, resolve(settings(place), model, roles)) for place in places]
            batches = cut(features, utterances, batch_frames(model, roles) // 4)
            results = (executor or Threads()).map(_count_errors, (searches, features, transforms, spoken), batches)
            errors += list(progress(results, "Tuning", len(batches)))
        return np.sum(errors, axis=0)

    best, errors = descend(count, (len(weights), len(penalties)), (row, column), reach=1 if weighted else 3)
    chosen, words = settings(best), sum(map(len, spoken.values()))
    report = "Chose lm_weight %g and word_penalty %g: %d errors in %d words"
    log.info(report, chosen.lm_weight, chosen.word_penalty, errors, words)
    return chosen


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
