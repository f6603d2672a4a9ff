"""Bringing a data directory's store up to date with a front end."""

import logging
import os
from dataclasses import replace
from pathlib import Path

import msgspec

from dbnasr.audio.files import forget_recordings
from dbnasr.audio.utterance import AudioOptions, names_speakers
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.compute import DEFAULT_AUDIO, Analysis
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.extractors.stream import SettingError, Stream
from dbnasr.features.front_end import (
    FrontEnd,
    FrontEndSource,
    checked_grid,
    front_end_config,
    parse_front_end,
    pinned_streams,
    plain,
    stream_settings,
)
from dbnasr.features.store.filling import AudioFacts, DraftFiller
from dbnasr.features.store.freshness import audio_listings, audio_stamp, has_same_audio, other_inputs
from dbnasr.features.store.index import FOLDER, FORMAT, AudioSource, StoredStream, StoreIndex, read_index
from dbnasr.features.store.labels import label_frames, warn_of_unlabelled, with_label_values
from dbnasr.features.store.writer import Draft, StoreWriter, open_store
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError
from dbnasr.support.freshness import SOURCE
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.versioned import DamagedFile

log = logging.getLogger(__name__)

_NOMINAL_RATE = 16_000  # Hz, for a front end that reads no audio


def extract_features(
    front_end: FrontEndSource,
    *directories: Path | str,
    audio: AudioOptions = DEFAULT_AUDIO,
    skip_unreadable: bool = False,
    executor: Executor | None = None,
) -> None:
    """Store the front end's streams under each directory, computing those that are missing or out of date.

    Streams that are already there under other names stay, and follow the audio and the grid.
    """
    config = front_end_config(front_end)
    filler = DraftFiller(audio, skip_unreadable, executor or Threads())
    # Every directory is checked before any is worked on.
    plans = [(data, _plan(config, data, filler)) for data in map(read_data_dir, directories)]
    for data, analysis in plans:
        with open_store(data) as writer:
            if writer.index and _are_labels(analysis.streams) and not writer.index.source:
                _add_labels_to_imported(writer, writer.index, data, analysis)
            else:
                _update(writer, data, analysis, filler)


def add_stream(
    directory: Path | str,
    name: str,
    stream: Stream,
    audio: AudioOptions = DEFAULT_AUDIO,
    skip_unreadable: bool = False,
    executor: Executor | None = None,
) -> None:
    """Store one stream of the audio on the directory's grid, or on the default one if it has no features yet."""
    data = read_data_dir(directory)
    streams = {name: stream}
    with open_store(data) as writer:
        index = writer.index
        if index is None:
            front_end = FrontEnd(streams=streams)
        elif index.source is None:
            front_end = FrontEnd(streams=streams, window_ms=1000 * index.window, shift_ms=1000 * index.frame_shift)
        else:
            source = index.source
            front_end = FrontEnd.on_grid(source.grid, streams, source.upsample)
            audio = replace(audio, channel=audio.channel or source.channel, raw=audio.raw or source.raw)
            skip_unreadable = skip_unreadable or source.has_skipped
        config = replace(front_end_config(front_end), path=str(directory))
        filler = DraftFiller(audio, skip_unreadable, executor or Threads())
        _update(writer, data, _plan(config, data, filler), filler)


def _plan(config: Config, data: DataDir, filler: DraftFiller) -> Analysis:
    """Check the front end against a directory, and settle what it leaves open: the rate, networks and labels."""
    front_end = parse_front_end(config)
    rate_from = None
    if front_end.sample_rate:
        rate = front_end.sample_rate
    elif _are_labels(front_end.streams) and _has_imported_features(data):
        rate = _NOMINAL_RATE
    else:
        rate, rate_from = filler.first_rate(data)
    grid = checked_grid(config, front_end, rate)
    streams = pinned_streams(config, front_end.streams)
    streams = {name: with_label_values(stream, data) for name, stream in streams.items()}
    return Analysis(streams, grid, front_end.upsample, rate_from)


def _update(writer: StoreWriter, data: DataDir, analysis: Analysis, filler: DraftFiller) -> None:
    """Compute the streams that the store lacks or that are out of date, and commit its new index."""
    forget_recordings()
    old = writer.index
    grid = analysis.grid
    imported = _imported_streams(old, analysis)
    writer.check_utterances(list(imported))
    streams = _earlier_streams(old, data, analysis) | analysis.streams
    # These are taken before any stream is computed, so that a change in the meantime shows later.
    inputs = {name: other_inputs(stream, data) for name, stream in streams.items()}
    stamps = [audio_stamp(utterance, filler.options) for utterance in data.utterances]
    listings = audio_listings(data)

    # Keep what is current.
    stored = dict(imported)
    facts = _facts_if_unchanged(old, data, analysis, filler)
    if old and facts:
        for name, stream in streams.items():
            earlier = old.streams.get(name)
            is_current = earlier and _is_current(earlier, stream, analysis, inputs[name])
            if earlier and is_current and earlier.is_whole(writer.folder, sum(facts.frames)):
                stored[name] = earlier

    # Make the rest.
    drafts = [writer.draft(name) for name in streams if name not in stored]
    audio_drafts = [draft for draft in drafts if not isinstance(streams[draft.name], LabelStream)]
    if audio_drafts or facts is None:
        needed = replace(analysis, streams={draft.name: streams[draft.name] for draft in audio_drafts})
        facts = filler.fill(audio_drafts, data, needed, writer.folder)
    _fill_labels(drafts, streams, data, facts.frames)
    if drafts:
        writer.check_frames(list(stored), drafts[0], grid.frame_shift)
    _normalise_by_speaker(drafts, streams, data, facts)
    for draft in drafts:
        stream = streams[draft.name]
        stored[draft.name] = draft.finish(stream_settings(stream, grid), inputs[draft.name], stream.compact)

    source = AudioSource(
        grid=grid,
        upsample=analysis.upsample,
        channel=filler.options.channel,
        raw=filler.options.raw,
        stamps=stamps,
        checksums=facts.checksums,
        silent=facts.silent,
        listings=listings,
        code=SOURCE,
    )
    index = StoreIndex(
        frame_shift=grid.frame_shift,
        window=grid.window / grid.sample_rate,
        streams={name: stored[name] for name in [*streams, *imported]},
        utterances=writer.utterances,
        frames=facts.frames,
        source=source,
    )
    if drafts or not writer.holds(index):
        writer.commit(index)
    writer.report(drafts)


def _imported_streams(old: StoreIndex | None, analysis: Analysis) -> dict[str, StoredStream]:
    """Those that the front end does not replace."""
    if old is None:
        return {}
    return {name: stored for name, stored in old.streams.items() if stored.imported and name not in analysis.streams}


def _earlier_streams(old: StoreIndex | None, data: DataDir, analysis: Analysis) -> dict[str, Stream]:
    """The streams that were computed earlier, less those that do not fit the new grid."""
    streams = old.computed() if old else {}
    for name, stream in list(streams.items()):
        if name in analysis.streams:
            continue
        try:
            stream.check(analysis.grid)
        except SettingError as error:
            log.warning("%s: the earlier stream '%s' is dropped: %s", data.path, name, error.problem)
            del streams[name]
            continue
        _check_files(name, stream, data)
        streams[name] = with_label_values(stream, data)
    return streams


def _check_files(name: str, stream: Stream, data: DataDir) -> None:
    """Refuse to go on without an earlier stream's files: the store may hold the only copy of their values."""
    for utterance in data.utterances:
        for file in stream.files(utterance.id, data.path):
            if not os.path.isfile(file):
                remedy = f"Put the file back, or delete {data.path / FOLDER} to start without that stream."
                raise UserError(f"the stored stream '{name}' comes from {file}, which is missing", remedy, data.path)


def _facts_if_unchanged(
    old: StoreIndex | None, data: DataDir, analysis: Analysis, filler: DraftFiller
) -> AudioFacts | None:
    """What the store knows of the audio, if its streams came from the present code, grid and audio."""
    if old is None or old.source is None:
        return None
    source = old.source
    is_unchanged = (
        source.code == SOURCE
        and old.utterances == list(data.speakers)
        and source.grid == analysis.grid
        and (filler.skip_unreadable or not source.has_skipped)
        and (analysis.upsample or not source.upsample)
        and has_same_audio(source, data, filler.options)
    )
    return AudioFacts(old.frames, source.checksums, source.silent or {}) if is_unchanged else None


def _is_current(stored: StoredStream, stream: Stream, analysis: Analysis, inputs: str) -> bool:
    """Whether computing the stream from the same audio would give the stored values."""
    if stored.carried and stream.by_speaker:  # It was normalised with utterances that this directory may lack.
        return False
    return stored.settings == stream_settings(stream, analysis.grid) and stored.own_inputs == inputs


def _normalise_by_speaker(drafts: list[Draft], streams: dict[str, Stream], data: DataDir, facts: AudioFacts) -> None:
    """Normalise those of the drafts whose streams ask for it."""
    by_speaker = [draft for draft in drafts if streams[draft.name].by_speaker]
    if by_speaker and not names_speakers(data.utterances):
        log.warning("%s names no speakers in utt2spk, so each utterance counts as a speaker", data.path)
    silent = [facts.silent.get(utterance, ()) for utterance in data.speakers]
    for draft in by_speaker:
        draft.normalise_speakers(streams[draft.name], data.speakers, silent)


def _fill_labels(drafts: list[Draft], streams: dict[str, Stream], data: DataDir, frames: list[int]) -> None:
    """Fill those of the drafts that are of labels."""
    for draft in drafts:
        stream = streams[draft.name]
        if isinstance(stream, LabelStream):
            for utterance, values in zip(data.speakers, label_frames(stream, data, frames), strict=True):
                draft.append(utterance, values)
            warn_of_unlabelled(draft.name, stream, data)


def _are_labels(streams: dict[str, Stream]) -> bool:
    return all(isinstance(stream, LabelStream) for stream in streams.values())


def _has_imported_features(data: DataDir) -> bool:
    """Whether there is a store, and none of its streams comes from the audio."""
    try:
        index = read_index(data.path / FOLDER)
    except DamagedFile:
        return False
    return index is not None and index.source is None


def _add_labels_to_imported(writer: StoreWriter, old: StoreIndex, data: DataDir, analysis: Analysis) -> None:
    """Store label streams on the grid of the imported ones. The directory needs no audio."""
    writer.check_utterances(list(old.streams))
    streams = _earlier_streams(old, data, analysis) | analysis.streams
    drafts = [writer.draft(name) for name in streams]
    _fill_labels(drafts, streams, data, old.frames)
    stored = dict(old.streams)
    for draft in drafts:
        stream = streams[draft.name]
        stored[draft.name] = draft.finish(plain(stream), other_inputs(stream, data))
    writer.commit(msgspec.structs.replace(old, streams=stored, version=FORMAT.version))
    writer.report(drafts)
