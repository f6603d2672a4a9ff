"""Copying stored features into a data directory that holds some of their utterances."""

import logging
import os
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from dbnasr.data.datadir import DataDir
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.features import Features
from dbnasr.features.store.freshness import audio_listings, other_inputs
from dbnasr.features.store.index import CARRIED, FOLDER, Index, StoredStream, read_index
from dbnasr.features.store.labels import label_frames
from dbnasr.features.store.reader import load_features
from dbnasr.features.store.writer import Writer, open_store, partial_path
from dbnasr.support.digest import file_digest
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)


def offer_features(source: DataDir, parts: Iterable[DataDir]) -> None:
    """Carry the source's features, if it has any, into each part that has no current features of its own making."""
    try:
        features = load_features(source) if read_index(source.path / FOLDER) else None
    except UserError as error:
        log.warning("The features are not carried along. %s", error)
        return
    for part in parts:
        if features and not _has_own(part):
            carry_features(features, part)


def carry_features(features: Features, part: DataDir, streams: Collection[str] | None = None) -> None:
    """Make `part`'s store a copy of its utterances' frames in all or some of these stored streams.

    A stream that is normalised by speaker keeps the source's normalisation, until it is extracted again.
    """
    index = read_index(features.directory / FOLDER) if features.directory else None
    assert index
    places = {name: place for place, name in enumerate(features.utterances)}
    chosen = [places[name] for name in part.speakers]
    frames = [index.frames[place] for place in chosen]
    if not any(frames):
        return
    utterances = set(part.speakers)
    with open_store(part) as writer:
        copies = {}
        for name, stored in index.streams.items():
            if streams is None or name in streams:
                pieces = [features.streams[name][features.rows(place)] for place in chosen]
                stream = None if stored.imported else stored.stream()
                if isinstance(stream, LabelStream):  # Under a speaker pattern, the part's labels may be others.
                    pieces = label_frames(stream, part, frames)
                # The source's digest tells whether an earlier copy of these utterances still holds.
                inputs = f"{CARRIED}{stored.digest} {other_inputs(stream, part) if stream else ''}"
                copy = replace(stored, inputs=inputs)
                if isinstance(stored.short_speakers, dict):
                    moments = stored.short_speakers.items()
                    copy.short_speakers = {utterance: kept for utterance, kept in moments if utterance in utterances}
                copies[name] = _copy(writer, name, copy, pieces)
        source = None
        if index.source and not all(stored.imported for stored in copies.values()):
            stamps = [index.source.stamps[place] for place in chosen]
            checksums = [index.source.checksums[place] for place in chosen]
            silent = {name: features.silent[name] for name in part.speakers if name in features.silent}
            source = replace(index.source, stamps=stamps, checksums=checksums, silent=silent)
            if source.listings:  # The part's wav.scp may spell the paths otherwise.
                source.listings = audio_listings(part)
        wanted = Index(
            frame_shift=index.frame_shift,
            window=index.window,
            streams=copies,
            utterances=writer.utterances,
            frames=frames,
            source=source,
        )
        if not writer.index or replace(writer.index, checksum="") != wanted:
            writer.commit(wanted)


def _copy(writer: Writer, name: str, stored: StoredStream, pieces: list[np.ndarray]) -> StoredStream:
    old: Index | None = writer.index
    if old and old.utterances == writer.utterances and old.frames == list(map(len, pieces)):
        earlier = old.streams.get(name)
        if earlier and earlier.inputs == stored.inputs and earlier.is_whole(writer.folder, sum(old.frames)):
            return replace(stored, digest=earlier.digest, modified=earlier.modified)
    with open(path := partial_path(writer.folder), "xb") as file:
        file.writelines(piece.data for piece in pieces if len(piece))
        file.flush()
        os.fsync(file.fileno())
    stored.digest = file_digest(path)
    stored.modified = path.replace(path.with_name(stored.file)).stat().st_mtime_ns
    return stored


def _has_own(data: DataDir) -> bool:
    with suppress(UserError):
        index = read_index(data.path / FOLDER)
        return bool(index and not all(stored.carried for stored in index.streams.values()) and load_features(data))
    return False
