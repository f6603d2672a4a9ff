"""Recognition of a set of utterances: adaptation to its speakers, then the search."""

import logging
import math
from collections.abc import Collection, Iterable

import numpy as np

from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decoder import Decoded, Decoder, Extras, Recogniser, Search
from dbnasr.decoding.language import Language, Lattices, Vocabulary
from dbnasr.decoding.results import Hypothesis
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import batch_frames, cut
from dbnasr.engine.biases import with_biases
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Biases, Transforms
from dbnasr.features.features import Features
from dbnasr.graph.words import WordGraph
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_overrides
from dbnasr.support.errors import some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

BIASED_FRAMES = 30_000  # of one speaker in a task, which is worth making a model for


def recognise(
    model: Model,
    features: Features,
    language: Language,
    settings: Settings | None = None,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    confidences: bool = False,
    nbest: int = 0,
    executor: Executor | None = None,
) -> dict[str, Hypothesis]:
    """Decode every utterance. By default the topology says whether to adapt to the speakers."""
    found = decode(model, features, language, settings or Settings(), hide, adapt, Extras(confidences, nbest), executor)
    return {name: own.hypothesis for name, own in found.items()}


def decode(
    model: Model,
    features: Features,
    language: Language,
    settings: Settings,
    hide: Collection[str],
    adapt: bool | None,
    extras: Extras,
    executor: Executor | None,
) -> dict[str, Decoded]:
    """Likewise, with lattices if they are asked for."""
    decoder = decoder_for(model, features, language, settings, hide, extras.lattices)
    transforms = speaker_transforms(decoder, features, adapt, executor)
    by_index = search_all(decoder, features, transforms, range(len(features.utterances)), extras, executor)
    found = {name: by_index[index] for index, name in enumerate(features.utterances)}
    if partial := [name for name, own in found.items() if own.hypothesis.score == -math.inf]:
        message = "%d utterance(s) have too few frames for any sentence, and get a partial or empty hypothesis: %s"
        if not isinstance(decoder, Search):
            message = "%d utterance(s) are too short, or stop within a word, and get a partial or empty hypothesis: %s"
        log.warning(message, len(partial), some(partial))
    if retried := sum(own.widened for own in found.values()) - len(partial):
        log.info("The beam lost every path of %d utterance(s), which were decoded again with a wider one", retried)
    return found


def decoder_for(
    model: Model,
    features: Features,
    language: Language,
    settings: Settings,
    hide: Collection[str],
    lattices: bool = False,
) -> Decoder:
    """The exact search for a word graph, unless lattices are wanted; a first pass; or a rescorer."""
    model = with_overrides(model, settings.overrides).with_words(word for word in language.words if word)
    roles = roles_for(model, features, hide)
    weights = resolve(settings, model, roles, language)
    if isinstance(language, WordGraph) and not lattices:
        if settings.max_active:
            log.warning("--max-active has no effect: this task is small enough to be searched as one graph")
        return Search(Recogniser(model, roles, language), weights)
    from dbnasr.decoding.lattice_search import LatticeSearch
    from dbnasr.decoding.passes import FirstPass, Rescorer

    if isinstance(language, Lattices):
        return Rescorer(model, roles, features, language, weights)
    if isinstance(language, Vocabulary):
        return FirstPass(LatticeSearch.over_lexicon(model, roles, language.words, language.ngram), weights)
    return FirstPass(LatticeSearch.over_graph(model, roles, language), weights)


def search_all(
    decoder: Decoder,
    features: Features,
    transforms: Transforms,
    utterances: Iterable[int],
    extras: Extras,
    executor: Executor | None,
) -> dict[int, Decoded]:
    """By the utterance's index."""
    found, model = dict[int, Decoded](), decoder.model
    for canonical, own in by_model(model, features, transforms, list(utterances)).items():
        biased = [(biases, np.intersect1d(fold, own)) for fold, biases in transforms.biases]
        plain = own[~np.isin(own, [index for _, fold in biased for index in fold])]
        tasks = [(Biases(), part) for part in cut(features, plain, batch_frames(model, decoder.roles) // 2)]
        tasks += [(biases, part) for biases, fold in biased for part in cut(features, fold, BIASED_FRAMES)]
        shared = decoder.with_model(model.as_canonical()) if canonical else decoder, features, transforms, extras
        results = progress((executor or Threads()).map(_decode, shared, tasks), "Decoding", len(tasks))
        for (_, part), decoded in zip(tasks, results, strict=True):
            found.update(zip(part.tolist(), decoded, strict=True))
    return found


def _decode(shared: tuple[Decoder, Features, Transforms, Extras], task: tuple[Biases, np.ndarray]) -> list[Decoded]:
    (decoder, features, transforms, extras), (biases, utterances), decoded = shared, task, []
    if biases:
        decoder = decoder.with_model(with_biases(decoder.model, biases))
    for part in cut(features, utterances, batch_frames(decoder.model, decoder.roles) // 2):
        frames = transforms.apply(load_frames(decoder.model, decoder.roles, features, part), part)
        decoded += decoder.decode(frames, part, extras)
    return decoded
