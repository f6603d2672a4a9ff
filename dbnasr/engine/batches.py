"""Cuts a corpus into batches, compiles their transcripts, and runs forward-backward on one.

The cuts depend on the data alone, so no result depends on how many workers there are.
"""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, Self, cast

import numpy as np

from dbnasr.engine.band import MARGIN, Band, GivenLimits, active_in_band, progress_of, slots_of
from dbnasr.engine.engine import BEAM, Engine, Posteriors, spans_of
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs
from dbnasr.features.features import Features
from dbnasr.graph.contexts import Layout, PieceKey, lay_out
from dbnasr.graph.indexing import expand, numbered
from dbnasr.graph.network import Network, build_network
from dbnasr.graph.pieces import Pieces, compile_pieces, joint_states
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import unfold
from dbnasr.graph.trellis import Trellis, count_arcs, splice
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import sequence
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some
from dbnasr.support.packing import Packed
from dbnasr.support.parallel import Executor, Held, Threads

log = logging.getLogger(__name__)

Words = tuple[str, ...]

BATCH_SCORES = 1 << 22  # pdfs × frames, at which a batch aims
MIN_BATCH_FRAMES = 256
MAX_BATCH_FRAMES = 8192
BATCH_STATES = 1 << 19  # joint states, after which a batch takes no further graph
SHARD_FRAMES = 50_000  # of the batches that one task compiles
KEPT_ARCS = 1 << 24  # in all the trellises that a corpus keeps in memory
KEPT_ARCS_PER_FRAME = 4  # A trellis this small, like a plain HMM's, is kept however large the corpus.
PACKED_FRAMES = 4_000_000  # The graphs of a corpus with more frames than this are packed between their uses.


class BatchGraphs(NamedTuple):
    """The graphs of a batch's transcripts."""

    # the trellis or, if that is too large to keep, the layout from which it is spliced
    source: Trellis | Layout | Packed[Trellis | Layout]
    slots: np.ndarray  # see `band.slots_of`

    def unpacked_source(self) -> Trellis | Layout:
        return self.source.unpack() if isinstance(self.source, Packed) else self.source


@dataclass
class Batch:
    """Utterances with the graphs of their transcripts."""

    utterances: np.ndarray  # indices into the features
    graphs: np.ndarray  # [utterances] each one's graph in the trellis
    compiled: Held[BatchGraphs]
    code_cache: dict[str, np.ndarray] = field(default_factory=dict)  # the cache of `load_frames`
    band: Band | None = None
    limits: Mapping[int, GivenLimits] = field(default_factory=dict)  # by the index of an utterance
    acoustic_scale: float = 1.0  # of the frames' scores

    @classmethod
    def on_one_graph(cls, utterances: np.ndarray, trellis: Trellis) -> Self:
        """Utterances that all take a graph other than their transcripts', such as a recogniser's."""
        no_slots = np.zeros(0, np.int32)
        return cls(utterances, np.zeros(len(utterances), np.int64), Held(BatchGraphs(trellis, no_slots)))

    @property
    def slots(self) -> np.ndarray:
        return self.compiled.value.slots

    def trellis(self, pieces: Pieces) -> Trellis:
        """The batch's trellis. If it is not kept, each call splices it anew."""
        source = self.compiled.value.unpacked_source()
        return source if isinstance(source, Trellis) else splice(pieces, source)

    def rows(self, features: Features) -> np.ndarray:
        """The indices of the batch's frames among all frames of the features."""
        _, rows = expand(features.offsets, self.utterances)
        return rows

    def within(self, features: Features, alignment: np.ndarray | None, margin: float = MARGIN) -> Self:
        """The batch with a band around an alignment of all the features' frames, if there is one."""
        if alignment is None:
            return self
        return replace(self, band=Band(alignment[self.rows(features)], margin))


class Pass(NamedTuple):
    """Forward-backward on one batch: what it ran on, and its result."""

    engine: Engine  # restricted to this trellis
    trellis: Trellis
    active: ActivePdfs
    posteriors: Posteriors

    def progress(self, batch: Batch, frames: Frames) -> np.ndarray:
        """[frames] the alignment that it found, in the form that a `Band` takes."""
        return progress_of(self.engine, self.trellis, batch.slots, self.posteriors.likeliest, frames.bounds)


def sum_paths(engine: Engine, batch: Batch, frames: Frames, beam: float = BEAM) -> Pass:
    """Run forward-backward, within the batch's band if it has one. An utterance's band is widened until a path fits."""
    trellis = batch.trellis(engine.pieces)
    engine = engine.on(trellis)
    spans = spans_of(trellis, batch.graphs, frames)

    def run(active: ActivePdfs) -> Pass:
        scores = engine.scores(frames, active)
        if batch.acoustic_scale != 1:
            scores *= np.float32(batch.acoustic_scale)
        return Pass(engine, trellis, active, engine.posteriors(trellis, spans, scores, beam))

    if (batch.band is None and not batch.limits) or not len(frames):
        return run(engine.active_pdfs(trellis, batch.graphs, frames))

    lengths = np.diff(frames.bounds)
    band = batch.band or Band(np.full(len(frames), np.nan, np.float32))
    first_progress = np.append(band.progress, np.nan)[frames.bounds[:-1]]  # The last utterance may be empty.
    is_unaligned = np.isnan(first_progress) | (lengths == 0)
    margins = np.where(is_unaligned, np.inf, band.margin)
    indices = batch.utterances.tolist()
    given = {place: batch.limits[index] for place, index in enumerate(indices) if index in batch.limits}
    margins[list(given)] = 0
    while True:
        result = run(active_in_band(engine, trellis, batch.slots, spans, band.progress, margins, given))
        too_narrow = np.isneginf(result.posteriors.log_likelihoods) & (margins < lengths)
        if not too_narrow.any():
            return result
        margins[too_narrow] = 4 * margins[too_narrow] + 2


def match_transcripts(features: Features, transcripts: Transcripts) -> dict[int, Words]:
    """The transcripts by the index of their utterance. Utterances without one are left out, with a warning."""
    matched = {index: transcripts[name] for index, name in enumerate(features.utterances) if name in transcripts}
    if not any(matched.values()) or not features.offsets[-1]:
        problem = "no utterance has both frames and words"
        raise UserError(problem, "Give `text` a line for each id of wav.scp.", transcripts.path)
    unmatched = [name for name in features.utterances if name not in transcripts]
    if unmatched:
        log.warning("%d utterance(s) have no transcript, and are left out: %s", len(unmatched), some(unmatched))
    return matched


def cut(features: Features, utterances: np.ndarray, frames: int) -> list[np.ndarray]:
    """Cut a list of utterances, in its order, into parts of about so many frames."""
    if not len(utterances):
        return []
    lengths = np.diff(features.offsets)[utterances]
    part_of_utterance = (np.cumsum(lengths) - lengths) // frames
    return np.split(utterances, np.flatnonzero(np.diff(part_of_utterance)) + 1)


def batch_frames(model: Model, roles: Roles) -> int:
    """How many frames to score at a time, from an estimate of the number of pdfs."""
    chosen_by_pdf = roles.in_joint_state | set(roles.summed)
    pdfs = 0
    for variable in roles.scored:
        for name in model.topology.distributions_of(variable):
            axes = zip(model.topology.axes[name], model.inventory.shapes[name], strict=True)
            pdfs += int(np.prod([size for ref, size in axes if ref.name in chosen_by_pdf]))
    return int(np.clip(BATCH_SCORES // max(1, pdfs), MIN_BATCH_FRAMES, MAX_BATCH_FRAMES))


def layout_of(model: Model, networks: Sequence[Network]) -> Layout:
    """Cut some networks into stretches and expand their contexts."""
    return lay_out(model.inventory, unfold(model.inventory, networks))


def engine_for(model: Model, roles: Roles, layouts: Iterable[Layout], ready: Engine | None = None) -> Engine:
    """An engine with the pieces of the layouts. `ready`, an engine of this model, is used if it has them all."""
    return _engine_with(model, roles, (key for layout in layouts for key in layout.keys), ready)


def _engine_with(model: Model, roles: Roles, keys: Iterable[PieceKey], ready: Engine | None) -> Engine:
    distinct_keys = dict.fromkeys(keys)
    if ready and distinct_keys.keys() <= ready.pieces.numbers.keys():
        return ready
    return Engine(model, roles, compile_pieces(model.inventory, roles, distinct_keys))


def transcript_batches(
    model: Model,
    roles: Roles,
    features: Features,
    groups: Iterable[Mapping[int, Words]],
    ready: Engine | None = None,
    other_layouts: Sequence[Layout] = (),
    executor: Executor | None = None,
) -> tuple[Engine, list[list[Batch]]]:
    """Compile training graphs. Returns an engine, and the batches of each group of transcripts.

    A group, such as one speaker's utterances, maps an utterance's index to its words. `ready` is as in `engine_for`.
    The engine also has the pieces of `other_layouts`. The graphs stay with the executor's workers, so only its tasks
    can run the batches.
    """
    executor = executor or Threads()
    cutter = _BatchCutter(model, roles, features)
    plans_by_group = [list(cutter.plans(transcripts)) for transcripts in groups]
    plans = [plan for group in plans_by_group for plan in group]
    shards = _shards(plans)

    shared_keys: dict[PieceKey, PieceKey] = {}
    packs = sum(plan.frames for plan in plans) > PACKED_FRAMES
    laid_out = deque(executor.hold(_lay_out_shard, (model, shared_keys, packs), shards))
    keys_by_shard = executor.map(_keys_of_shard, None, laid_out)
    other_keys = [key for layout in other_layouts for key in layout.keys]
    engine = _engine_with(model, roles, chain(chain.from_iterable(keys_by_shard), other_keys), ready)

    arcs_per_frame = max(KEPT_ARCS_PER_FRAME, KEPT_ARCS / max(1, features.offsets[-1]))
    # Each shard's layouts are let go as soon as they are spliced.
    tasks = ((laid_out.popleft(), [arcs_per_frame * plan.frames for plan in shard]) for shard in shards)
    spliced = executor.hold(_splice_shard, engine.pieces, tasks)
    compiled = (held.item(index) for held, shard in zip(spliced, shards, strict=True) for index in range(len(shard)))
    return engine, [[Batch(plan.utterances, plan.graphs, next(compiled)) for plan in group] for group in plans_by_group]


class _BatchPlan(NamedTuple):
    """A batch before it is compiled. Utterances that have the same words share a graph."""

    utterances: np.ndarray
    graphs: np.ndarray  # [utterances] each one's sentence
    sentences: list[Words]
    frames: int


def _shards(plans: list[_BatchPlan]) -> list[list[_BatchPlan]]:
    """Runs of batches, each of which one worker compiles and holds."""
    shards: dict[int, list[_BatchPlan]] = {}
    frames_so_far = 0
    for plan in plans:
        shards.setdefault(frames_so_far // SHARD_FRAMES, []).append(plan)
        frames_so_far += plan.frames
    return list(shards.values())


class _LaidOut(NamedTuple):
    """A shard before it is spliced."""

    batches: list[BatchGraphs]  # each with its layout
    keys: list[PieceKey]  # the distinct ones of them all


def _lay_out_shard(shared: tuple[Model, dict[PieceKey, PieceKey], bool], shard: list[_BatchPlan]) -> _LaidOut:
    model, shared_keys, packs = shared
    batches = []
    keys: dict[PieceKey, None] = {}
    for plan in shard:
        networks = [build_network(model, sequence(words)) for words in plan.sentences]
        layout = layout_of(model, networks)
        # Equal keys become one object, as a corpus has each of them hundreds of times.
        layout.keys[:] = [shared_keys.setdefault(key, key) for key in layout.keys]
        keys |= dict.fromkeys(layout.keys)
        batches.append(BatchGraphs(Packed(layout) if packs else layout, slots_of(networks)))
    return _LaidOut(batches, list(keys))


def _keys_of_shard(_: None, shard: Held[_LaidOut]) -> list[PieceKey]:
    return shard.value.keys


def _splice_shard(pieces: Pieces, task: tuple[Held[_LaidOut], list[float]]) -> list[BatchGraphs]:
    """Replace each batch's layout by its trellis, if that has no more arcs than the batch's share of the memory."""
    shard, allowed_arcs = task
    compiled = []
    for graphs, allowed in zip(shard.value.batches, allowed_arcs, strict=True):
        layout = cast(Layout, graphs.unpacked_source())
        if count_arcs(pieces, layout) <= allowed:
            trellis = splice(pieces, layout)
            graphs = graphs._replace(source=Packed(trellis) if isinstance(graphs.source, Packed) else trellis)
        compiled.append(graphs)
    return compiled


class _BatchCutter:
    """Cuts transcripts into batches of a bounded number of frames and of joint states."""

    def __init__(self, model: Model, roles: Roles, features: Features) -> None:
        self.model = model
        self.roles = roles
        self.features = features
        self.lengths = np.diff(features.offsets)
        self.frames_per_batch = batch_frames(model, roles)
        self.states_of_word: dict[str, int] = {}

    def plans(self, transcripts: Mapping[int, Words]) -> Iterator[_BatchPlan]:
        # No path fits more words than frames, and one word too many fails as surely as a million.
        transcripts = {index: words[: self.lengths[index] + 1] for index, words in transcripts.items()}
        by_words = np.array(sorted(transcripts, key=transcripts.__getitem__), np.int64)
        for utterances in cut(self.features, by_words, self.frames_per_batch):
            sentences, sentence_of_utterance = numbered(transcripts[index] for index in utterances.tolist())

            # Cut again wherever the graphs have reached BATCH_STATES.
            sizes = np.array([sum(map(self._joint_states, words)) for words in sentences])
            part_of_sentence = (np.cumsum(sizes) - sizes) // BATCH_STATES
            for part in np.unique(part_of_sentence):
                first, last = np.flatnonzero(part_of_sentence == part)[[0, -1]]
                in_part = part_of_sentence[sentence_of_utterance] == part
                graphs = sentence_of_utterance[in_part] - first
                frames = int(self.lengths[utterances[in_part]].sum())
                yield _BatchPlan(utterances[in_part], graphs, sentences[first : last + 1], frames)

    def _joint_states(self, word: str) -> int:
        """The joint states of all pronunciations of a word."""
        if word not in self.states_of_word:
            sizes = [joint_states(self.model.inventory, self.roles, item) for item in self.model.spellings(word)]
            self.states_of_word[word] = sum(sizes)
        return self.states_of_word[word]
