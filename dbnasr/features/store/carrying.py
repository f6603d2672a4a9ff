"""Copying stored features into a data directory that holds some of their utterances."""

import logging
import os
from collections.abc import Collection, Iterable

import numpy as np
from msgspec.structs import replace

from dbnasr.data.datadir import DataDir
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.features import Features
from dbnasr.features.store.freshness import audio_listings, other_inputs
from dbnasr.features.store.index import CARRIED, FOLDER, AudioSource, StoredStream, StoreIndex, read_index
from dbnasr.features.store.labels import label_frames
from dbnasr.features.store.reader import load_features
from dbnasr.features.store.writer import StoreWriter, give_lasting_name, open_store, partial_path
from dbnasr.support.digest import file_digest
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)


def offer_features(source: DataDir, parts: Iterable[DataDir]) -> None:
    """Carry the source's features, if it has any, into each part that has no current features of its own making."""
    try:
        if read_index(source.path / FOLDER) is None:
            return
        features = load_features(source)
    except UserError as error:
        log.warning("The features are not carried along. %s", error)
        return
    for part in parts:
        if not _has_own_features(part):
            carry_features(features, part)


def carry_features(features: Features, part: DataDir, streams: Collection[str] | None = None) -> None:
    """Make `part`'s store a copy of its utterances' frames in all or some of these stored streams.

    A stream that is normalised by speaker keeps the source's normalisation, until it is extracted again.
    """
    index = read_index(features.directory / FOLDER) if features.directory else None
    assert index
    position_in_source = {utterance: position for position, utterance in enumerate(features.utterances)}
    positions = [position_in_source[utterance] for utterance in part.speakers]
    frames = [index.frames[position] for position in positions]
    if not any(frames):
        return
    with open_store(part) as writer:
        copies = {}
        for name, stored in index.streams.items():
            if streams is not None and name not in streams:
                continue
            stream = None if stored.imported else stored.stream()
            if isinstance(stream, LabelStream):  # Under a speaker pattern, the part's labels may be others.
                matrices = label_frames(stream, part, frames)
            else:
                matrices = [features.streams[name][features.rows(position)] for position in positions]
            copies[name] = _copy_stream(writer, name, _record_of_copy(stored, part), matrices)
        source = None
        if index.source and not all(stored.imported for stored in copies.values()):
            source = _audio_of_part(index.source, features, part, positions)
        part_index = StoreIndex(
            frame_shift=index.frame_shift,
            window=index.window,
            streams=copies,
            utterances=writer.utterances,
            frames=frames,
            source=source,
        )
        if not writer.holds(part_index):
            writer.commit(part_index)


def _record_of_copy(stored: StoredStream, part: DataDir) -> StoredStream:
    """A stream's entry in the part's index, still with the digest and the time of the source's file."""
    own_inputs = "" if stored.imported else other_inputs(stored.stream(), part)
    # The source's digest tells whether an earlier copy of these utterances still holds.
    record = replace(stored, inputs=f"{CARRIED}{stored.digest} {own_inputs}")
    if isinstance(stored.short_speakers, dict):
        record.short_speakers = {
            utterance: moments for utterance, moments in stored.short_speakers.items() if utterance in part.speakers
        }
    return record


def _audio_of_part(source: AudioSource, features: Features, part: DataDir, positions: list[int]) -> AudioSource:
    """`positions` are those of the part's utterances in the source."""
    part_source = replace(
        source,
        stamps=[source.stamps[position] for position in positions],
        checksums=[source.checksums[position] for position in positions],
        silent={utterance: features.silent[utterance] for utterance in part.speakers if utterance in features.silent},
    )
    if source.listings:  # The part's wav.scp may spell the paths otherwise.
        part_source.listings = audio_listings(part)
    return part_source


def _copy_stream(writer: StoreWriter, name: str, record: StoredStream, matrices: list[np.ndarray]) -> StoredStream:
    """Write each utterance's matrix, unless an earlier copy still holds. Return the record of the file."""
    old = writer.index
    if old and old.utterances == writer.utterances and old.frames == list(map(len, matrices)):
        earlier = old.streams.get(name)
        if earlier and earlier.inputs == record.inputs and earlier.is_whole(writer.folder, sum(old.frames)):
            return replace(record, digest=earlier.digest, modified=earlier.modified)
    path = partial_path(writer.folder)
    with open(path, "xb") as file:
        file.writelines(matrix.data for matrix in matrices if len(matrix))
        file.flush()
        os.fsync(file.fileno())
    record.digest = file_digest(path)
    give_lasting_name(path, record)
    return record


def _has_own_features(data: DataDir) -> bool:
    """Whether its store is current, and holds a stream that was not carried there."""
    try:
        index = read_index(data.path / FOLDER)
        if index is None or all(stored.carried for stored in index.streams.values()):
            return False
        load_features(data)
    except UserError:
        return False
    return True
