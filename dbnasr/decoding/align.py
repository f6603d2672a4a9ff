"""Forced alignment: when each word, unit and state of a known transcript was spoken."""

import logging
import math
from collections.abc import Collection

from dbnasr.corpus.ctm import TimedWord
from dbnasr.corpus.lexicon import check_words
from dbnasr.corpus.transcripts import Transcripts
from dbnasr.decoding.paths import chain_segments, search, word_segments
from dbnasr.decoding.results import Segment, timed
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.engine.batches import Batch, match_transcripts, transcript_batches
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.engine import Engine, spans_of
from dbnasr.engine.frames import load_frames
from dbnasr.features.features import Features
from dbnasr.model.model import Model
from dbnasr.support.errors import some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

Tiers = dict[str, list[TimedWord]]


def align(
    model: Model,
    features: Features,
    transcripts: Transcripts,
    *,
    beam: float | None = None,
    hide: Collection[str] = (),
    executor: Executor | None = None,
) -> dict[str, Tiers]:
    """By utterance: `words`; `phones`, of the first chain that has them; and `CHAIN.states` for each chain.

    The tiers of an utterance that is too short for its transcript are empty.
    """
    engine, batches = compile_transcripts(model, features, transcripts, hide)
    shared = engine, features, resolve(Settings(beam), model, engine.roles).beam * (1 if beam else 2)
    results = progress((executor or Threads()).map(_align_batch, shared, batches), "Aligning", len(batches))
    aligned = dict(sorted(item for part in results for item in part.items()))
    if failed := [name for name, tiers in aligned.items() if not any(tiers.values())]:
        log.warning("%d utterance(s) have fewer frames than states, and are not aligned: %s", len(failed), some(failed))
    return aligned


def compile_transcripts(
    model: Model, features: Features, transcripts: Transcripts, hide: Collection[str] = (), query: str | None = None
) -> tuple[Engine, list[Batch]]:
    """A trained model, ready to run on transcribed features."""
    spoken = match_transcripts(features, transcripts)
    model = model.with_words(word for words in spoken.values() for word in words)
    check_words(model.words, transcripts, "the model's lexicon")
    roles = roles_for(model, features, hide, query)
    engine, (batches,) = transcript_batches(model, roles, features, [spoken])
    return engine, batches


def _align_batch(shared: tuple[Engine, Features, float], batch: Batch) -> dict[str, Tiers]:
    engine, features, beam = shared
    engine = engine.on(trellis := batch.trellis(engine.pieces))
    frames = load_frames(engine.model, engine.roles, features, batch.utterances)
    scores = engine.scores(frames, engine.needs(trellis, batch.graphs, frames))
    graph = engine.fanout(trellis, engine.log_weights(trellis))
    aligned = {}
    for index, span in zip(batch.utterances, spans_of(trellis, batch.graphs, frames), strict=True):
        path = search(graph, span, scores, beam)
        tiers: dict[str, list[Segment]] = {"words": word_segments(path, trellis)}
        chains = {name: chain_segments(path, trellis, engine, name) for name in engine.model.topology.chains}
        for name, (units, _) in chains.items():
            if engine.model.topology.chains[name].unit != "word":
                tiers.setdefault("phones", units)
        tiers |= {f"{name}.states": states for name, (_, states) in chains.items()}
        aligned[features.utterances[index]] = {
            tier: timed(segments, features.frame_shift) if path.score > -math.inf else []
            for tier, segments in tiers.items()
        }
    return aligned
