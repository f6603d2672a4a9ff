"""Cuts a corpus into batches. The cuts depend on the data alone, so no result depends on how many workers there are."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from dbnasr.corpus.transcripts import Transcripts
from dbnasr.engine.band import MARGIN, Band, band_needs, progress_of, slots_of
from dbnasr.engine.engine import BEAM, Engine, Posteriors, spans_of
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import Needs
from dbnasr.features.features import Features
from dbnasr.graph.contexts import Layout, PieceKey, lay_out
from dbnasr.graph.indexing import expand
from dbnasr.graph.network import Network, build_network
from dbnasr.graph.pieces import Pieces, compile_pieces, joint_states
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import unfold
from dbnasr.graph.trellis import Trellis, count_arcs, splice
from dbnasr.graph.words import sequence
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

Words = tuple[str, ...]

BATCH_STATES = 1 << 19  # joint states, after which a batch takes no further graph
KEPT_ARCS = 1 << 24  # of the trellises that a corpus keeps in memory,
KEPT_ARCS_PER_FRAME = 4  # unless they are as small as an HMM's
MAX_BATCH_FRAMES, MIN_BATCH_FRAMES, BATCH_SCORES = 8192, 256, 1 << 22


@dataclass
class Batch:
    """Utterances with the graphs of their transcripts."""

    utterances: np.ndarray  # indices into the features
    graphs: np.ndarray  # [utterances] indices into the trellis
    source: Trellis | Layout  # the trellis or, if it is too large to keep, what makes it
    slots: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # see `slots_of`
    codes: dict[str, np.ndarray] = field(default_factory=dict)  # see `load_frames`
    band: Band | None = None

    def trellis(self, pieces: Pieces) -> Trellis:
        """It may be spliced anew each time that it is asked for."""
        return self.source if isinstance(self.source, Trellis) else splice(pieces, self.source)

    def rows(self, features: Features) -> np.ndarray:
        """Its frames among those of the features."""
        return expand(features.offsets, self.utterances)[1]

    def within(self, features: Features, alignment: np.ndarray | None, margin: float = MARGIN) -> Self:
        """With a band around an alignment of all the features' frames, if there is one."""
        return self if alignment is None else replace(self, band=Band(alignment[self.rows(features)], margin))


class Pass(NamedTuple):
    """The forward-backward algorithm's work on a batch."""

    engine: Engine  # for this trellis
    trellis: Trellis
    needs: Needs
    posteriors: Posteriors

    def progress(self, batch: Batch, frames: Frames) -> np.ndarray:
        return progress_of(self.engine, self.trellis, batch.slots, self.posteriors.likeliest, frames.bounds)


def sum_paths(engine: Engine, batch: Batch, frames: Frames, beam: float = BEAM) -> Pass:
    """Within the batch's band, if it has one. That is widened for an utterance until a path fits."""
    trellis, lengths = batch.trellis(engine.pieces), np.diff(frames.bounds)
    engine, spans = engine.on(trellis), spans_of(trellis, batch.graphs, frames)
    if batch.band is None or not len(frames):
        needs = engine.needs(trellis, batch.graphs, frames)
        return Pass(engine, trellis, needs, engine.posteriors(trellis, spans, engine.scores(frames, needs), beam))
    unaligned = np.isnan(np.append(batch.band.progress, np.nan)[frames.bounds[:-1]]) | (lengths == 0)
    margins = np.where(unaligned, np.inf, batch.band.margin)
    while True:
        needs = band_needs(engine, trellis, batch.slots, spans, batch.band.progress, margins)
        posteriors = engine.posteriors(trellis, spans, engine.scores(frames, needs), beam)
        if not (lost := np.isneginf(posteriors.log_likelihoods) & (margins < lengths)).any():
            return Pass(engine, trellis, needs, posteriors)
        margins[lost] = 4 * margins[lost] + 2


def match_transcripts(features: Features, transcripts: Transcripts) -> dict[int, Words]:
    """The transcripts by the index of their utterance. Utterances without one are left out, with a warning."""
    spoken = {index: transcripts[name] for index, name in enumerate(features.utterances) if name in transcripts}
    if not any(spoken.values()) or not features.offsets[-1]:
        problem = "no utterance has both frames and words"
        raise UserError(problem, "Give `text` a line for each id of wav.scp.", transcripts.path)
    if lacking := [name for name in features.utterances if name not in transcripts]:
        log.warning("%d utterance(s) have no transcript, and are left out: %s", len(lacking), some(lacking))
    return spoken


def cut(features: Features, utterances: np.ndarray, frames: int) -> list[np.ndarray]:
    """The utterances, in their order, in parts of about so many frames."""
    starts = np.cumsum(lengths := np.diff(features.offsets)[utterances]) - lengths
    return np.split(utterances, np.flatnonzero(np.diff(starts // frames)) + 1) if len(utterances) else []


def batch_frames(model: Model, roles: Roles) -> int:
    """How many frames to score at a time, from about how many rows of scores each has."""
    inventory, rows = model.inventory, 0
    for name in roles.scored:
        axes = zip(model.topology.axes[name], inventory.shapes[name], strict=True)
        rows += int(
            np.prod([size for ref, size in axes if ref.name in roles.in_joint_state or ref.name in roles.summed])
        )
    return int(np.clip(BATCH_SCORES // max(1, rows), MIN_BATCH_FRAMES, MAX_BATCH_FRAMES))


def layout_of(model: Model, networks: Sequence[Network]) -> Layout:
    return lay_out(model.inventory, unfold(model.inventory, networks))


def engine_for(model: Model, roles: Roles, layouts: Iterable[Layout], ready: Engine | None = None) -> Engine:
    """With the pieces that the layouts need. It is `ready`, which has this model, if that has them all."""
    keys = dict.fromkeys(key for layout in layouts for key in layout.keys)
    if ready and keys.keys() <= ready.pieces.numbers.keys():
        return ready
    return Engine(model, roles, compile_pieces(model.inventory, roles, keys))


def transcript_batches(
    model: Model, roles: Roles, features: Features, groups: Iterable[Mapping[int, Words]], ready: Engine | None = None
) -> tuple[Engine, list[list[Batch]]]:
    """An engine, and the batches of each group of transcripts. Utterances with the same one share a graph."""
    lengths, size = np.diff(features.offsets), batch_frames(model, roles)
    known: dict[
        PieceKey, PieceKey
    ] = {}  # Equal keys become one object, as a corpus has each of them hundreds of times.

    @cache
    def states(word: str) -> int:
        return sum(joint_states(model.inventory, roles, spelling) for spelling in model.spellings(word))

    def batches_of(transcripts: Mapping[int, Words]) -> Iterable[Batch]:
        # No path fits more words than frames, and one word too many shows that as well as a million.
        spoken = {index: words[: lengths[index] + 1] for index, words in transcripts.items()}
        for utterances in cut(features, np.array(sorted(spoken, key=spoken.__getitem__), np.int64), size):
            numbers: dict[Words, int] = {}
            graphs = np.array([numbers.setdefault(spoken[index], len(numbers)) for index in utterances.tolist()])
            sizes = np.array([sum(map(states, words)) for words in numbers])
            parts = (np.cumsum(sizes) - sizes) // BATCH_STATES
            for part in np.unique(parts):
                own, chosen = np.flatnonzero(parts == part), parts[graphs] == part
                networks = [build_network(model, sequence(words)) for words in list(numbers)[own[0] : own[-1] + 1]]
                layout = layout_of(model, networks)
                layout.keys[:] = map(known.setdefault, layout.keys, layout.keys)
                yield Batch(utterances[chosen], graphs[chosen] - own[0], layout, slots_of(networks))

    grouped = [list(batches_of(group)) for group in groups]
    layouts = [(batch, batch.source) for group in grouped for batch in group if isinstance(batch.source, Layout)]
    engine = engine_for(model, roles, (layout for _, layout in layouts), ready)
    allowance = max(KEPT_ARCS_PER_FRAME, KEPT_ARCS / max(1, lengths.sum()))
    while layouts:
        batch, layout = layouts.pop()
        if count_arcs(engine.pieces, layout) <= allowance * lengths[batch.utterances].sum():
            batch.source = batch.trellis(engine.pieces)
    return engine, grouped
