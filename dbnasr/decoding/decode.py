"""Recognition of a set of utterances: adaptation to its speakers, then the search."""

import logging
import math
from collections.abc import Collection, Iterable

import numpy as np

from dbnasr.adaptation.biases import with_biases
from dbnasr.adaptation.sampling import leading, sampling_order
from dbnasr.adaptation.transforms import UNCHANGED, Biases, Transforms
from dbnasr.decoding.adapt import by_model, speaker_transforms
from dbnasr.decoding.decoder import Decoded, Decoder, Extras
from dbnasr.decoding.graph_decoder import GraphDecoder, Recogniser
from dbnasr.decoding.language import Language, Lattices, SingleWords, Vocabulary, any_words, seldom_strings
from dbnasr.decoding.results import Hypothesis
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import batch_frames, cut
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.frames import load_frames
from dbnasr.features.features import Features
from dbnasr.lm.word_graph import WordGraph, isolated
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_overrides
from dbnasr.support.errors import some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

BIASED_FRAMES = 30_000  # of one speaker in a task, which is worth making a model for

# To tell strings from single words. On FSDD, in noise too, a word that is inserted beside a single one gains less than
# STRING_COST language-model weights, and nine in ten real strings gain more.
STRING_COST = 10.0
STRING_SHARE = 0.15  # of a sample: with this many clear strings, all utterances are decoded in a loop
SAMPLE_FRAMES = 2000
LONGEST_UTTERANCES = 3  # that are tried besides, so that rare strings are noticed


def recognise(
    model: Model,
    features: Features,
    language: Language | SingleWords,
    settings: Settings | None = None,
    *,
    hide: Collection[str] = (),
    adapt: bool | None = None,
    confidences: bool = False,
    nbest: int = 0,
    executor: Executor | None = None,
) -> dict[str, Hypothesis]:
    """Decode every utterance. By default the topology says whether to adapt to the speakers."""
    extras = Extras(confidences, nbest)
    decoded = decode(model, features, language, settings or Settings(), hide, adapt, extras, executor)
    return {name: result.hypothesis for name, result in decoded.items()}


def decode(
    model: Model,
    features: Features,
    language: Language | SingleWords,
    settings: Settings,
    hide: Collection[str],
    adapt: bool | None,
    extras: Extras,
    executor: Executor | None,
) -> dict[str, Decoded]:
    """Decode every utterance, as `recognise` does, and keep the lattices if they are asked for."""
    if isinstance(language, SingleWords):
        language = choose_grammar(with_overrides(model, settings.overrides), features, language, hide, executor)
    decoder = decoder_for(model, features, language, settings, hide, extras.lattices)
    transforms = speaker_transforms(decoder, features, adapt, executor)
    by_index = search_all(decoder, features, transforms, range(len(features.utterances)), extras, executor)
    decoded = {name: by_index[index] for index, name in enumerate(features.utterances)}

    partial = [name for name, result in decoded.items() if result.hypothesis.score == -math.inf]
    if partial:
        message = "%d utterance(s) have too few frames for any sentence, and get a partial or empty hypothesis: %s"
        if not isinstance(decoder, GraphDecoder):
            message = "%d utterance(s) are too short, or stop within a word, and get a partial or empty hypothesis: %s"
        log.warning(message, len(partial), some(partial))
    retried = sum(result.widened for result in decoded.values()) - len(partial)
    if retried:
        log.info("The beam lost every path of %d utterance(s), which were decoded again with a wider one", retried)
    return decoded


def choose_grammar(
    model: Model, features: Features, default: SingleWords, hide: Collection[str], executor: Executor | None
) -> WordGraph | Vocabulary:
    """The grammar that suits the speech: one word, a loop, or one word with a costly way into a loop.

    A sample is decoded in a loop in which each word costs far more than usual. What still comes out as several words is
    a clear string.
    """
    loop = any_words(model, default.words, None)
    roles = roles_for(model, features, hide)
    usual = resolve(Settings(), model, roles, loop)
    costly = Settings(word_penalty=usual.word_penalty - STRING_COST * usual.lm_weight)
    decoder = decoder_for(model, features, loop, costly, hide)

    order = sampling_order(roles, features, np.arange(len(features.utterances)))
    sample = leading(features, order, SAMPLE_FRAMES).tolist()
    lengths = np.diff(features.offsets)
    longest_first = order[np.argsort(-lengths[order], kind="stable")]
    tried = sorted({*sample, *longest_first[:LONGEST_UTTERANCES].tolist()})
    decoded = search_all(decoder, features, UNCHANGED, tried, Extras(), executor)
    strings = {index for index, result in decoded.items() if len(result.hypothesis.words) > 1}

    if not strings:
        return isolated(default.words)
    if len(strings.intersection(sample)) < STRING_SHARE * len(sample):
        log.info("The model was trained on single words, and a few of these utterances are strings")
        return seldom_strings(default.words, STRING_COST)
    log.info("The model was trained on single words, but these are strings: the grammar is `loop`")
    return loop


def decoder_for(
    model: Model,
    features: Features,
    language: Language,
    settings: Settings,
    hide: Collection[str],
    lattices: bool = False,
) -> Decoder:
    """The decoder that suits the language. A word graph gets the exact search, unless lattices are wanted."""
    model = with_overrides(model, settings.overrides).with_words(word for word in language.words if word)
    roles = roles_for(model, features, hide)
    weights = resolve(settings, model, roles, language)
    if isinstance(language, WordGraph) and not lattices:
        if settings.max_active:
            log.warning("--max-active has no effect: this task is small enough to be searched as one graph")
        return GraphDecoder(Recogniser(model, roles, language), weights)
    from dbnasr.decoding.lattice_search import LatticeSearch
    from dbnasr.decoding.passes import FirstPassDecoder, Rescorer

    if isinstance(language, Lattices):
        return Rescorer(model, roles, features, language, weights)
    if isinstance(language, Vocabulary):
        return FirstPassDecoder(LatticeSearch.over_lexicon(model, roles, language.words, language.ngram), weights)
    return FirstPassDecoder(LatticeSearch.over_graph(model, roles, language), weights)


def search_all(
    decoder: Decoder,
    features: Features,
    transforms: Transforms,
    utterances: Iterable[int],
    extras: Extras,
    executor: Executor | None,
) -> dict[int, Decoded]:
    """Decode some utterances under their speakers' transforms and biases. The results are by utterance index."""
    model = decoder.model
    decoded: dict[int, Decoded] = {}
    for is_canonical, group in by_model(model, features, transforms, list(utterances)).items():
        group_decoder = decoder.with_model(model.as_canonical()) if is_canonical else decoder
        tasks = _tasks(decoder, features, transforms, group)
        results = (executor or Threads()).map(_decode, (group_decoder, features, transforms, extras), tasks)
        for (_, batch), result in zip(tasks, progress(results, "Decoding", len(tasks)), strict=True):
            decoded.update(zip(batch.tolist(), result, strict=True))
    return decoded


def _tasks(
    decoder: Decoder, features: Features, transforms: Transforms, utterances: np.ndarray
) -> list[tuple[Biases, np.ndarray]]:
    """Cut the utterances into batches, each with the biases that all its utterances share."""
    biased_tasks = []
    is_biased = np.zeros(len(features.utterances), bool)
    for fold, biases in transforms.biases:
        is_biased[fold] = True
        batches = cut(features, np.intersect1d(fold, utterances), BIASED_FRAMES)
        biased_tasks += [(biases, batch) for batch in batches]
    unbiased = utterances[~is_biased[utterances]]
    batches = cut(features, unbiased, batch_frames(decoder.model, decoder.roles) // 2)
    return [(Biases(), batch) for batch in batches] + biased_tasks


def _decode(shared: tuple[Decoder, Features, Transforms, Extras], task: tuple[Biases, np.ndarray]) -> list[Decoded]:
    decoder, features, transforms, extras = shared
    biases, utterances = task
    if biases:
        decoder = decoder.with_model(with_biases(decoder.model, biases))
    decoded = []
    for batch in cut(features, utterances, batch_frames(decoder.model, decoder.roles) // 2):
        frames = load_frames(decoder.model, decoder.roles, features, batch)
        decoded += decoder.decode(transforms.apply(frames, batch), batch, extras)
    return decoded
