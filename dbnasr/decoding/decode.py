"""Recognition of a set of utterances: adaptation to its speakers, then the search."""

import logging
import math
from collections.abc import Collection

import numpy as np

from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decoder import Extras, Recogniser, Search
from dbnasr.decoding.results import Hypothesis
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import batch_frames, cut
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Transforms
from dbnasr.features.features import Features
from dbnasr.graph.words import WordGraph
from dbnasr.model.model import Model
from dbnasr.support.errors import some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)


def recognise(
    model: Model,
    features: Features,
    graph: WordGraph,
    settings: Settings | None = None,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    confidences: bool = False,
    nbest: int = 0,
    executor: Executor | None = None,
) -> dict[str, Hypothesis]:
    """Decode every utterance. By default the topology says whether to adapt to the speakers."""
    roles = roles_for(model, features, hide)
    task = Search(Recogniser(model, roles, graph), resolve(settings or Settings(), model, roles, graph))
    transforms = speaker_transforms(task, graph, features, adapt, executor)
    by_index: dict[int, tuple[Hypothesis, bool]] = {}
    for canonical, utterances in by_model(model, features, transforms, range(len(features.utterances))).items():
        batches = cut(features, utterances, batch_frames(model, roles) // 2)
        shared = task.canonical() if canonical else task, features, transforms, Extras(confidences, nbest)
        results = progress((executor or Threads()).map(_recognise_batch, shared, batches), "Decoding", len(batches))
        by_index.update(zip(utterances.tolist(), [each for part in results for each in part], strict=True))
    hypotheses = {name: by_index[index][0] for index, name in enumerate(features.utterances)}
    if partial := [name for name, hypothesis in hypotheses.items() if hypothesis.score == -math.inf]:
        message = "%d utterance(s) have too few frames for any sentence, and get a partial or empty hypothesis: %s"
        log.warning(message, len(partial), some(partial))
    if retried := sum(widened for _, widened in by_index.values()) - len(partial):
        log.info("The beam lost every path of %d utterance(s), which were decoded again with a wider one", retried)
    return hypotheses


def _recognise_batch(
    shared: tuple[Search, Features, Transforms, Extras], utterances: np.ndarray
) -> list[tuple[Hypothesis, bool]]:
    task, features, transforms, extras = shared
    engine = task.recogniser.engine
    frames = transforms.apply(load_frames(engine.model, engine.roles, features, utterances), utterances)
    return task.hypotheses(frames, extras)
