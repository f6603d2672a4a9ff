"""Bringing a data directory's store up to date with a front end."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from dbnasr.audio.files import audio_info, forget_recordings, read_utterance
from dbnasr.audio.utterance import AudioError, AudioOptions, Utterance, names_speakers
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.compute import DEFAULT_AUDIO, Analysis, notice_of_resampling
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
from dbnasr.features.silence import Runs
from dbnasr.features.store.freshness import audio_checksum, audio_listings, audio_stamp, has_same_audio, other_inputs
from dbnasr.features.store.index import FOLDER, FORMAT, Index, Source, read_index
from dbnasr.features.store.labels import label_frames, warn_of_unlabelled, with_label_values
from dbnasr.features.store.writer import Draft, Writer, open_store, partial_path, warn_of_skipped, with_way_out
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError, some
from dbnasr.support.freshness import SOURCE
from dbnasr.support.parallel import Cluster, Executor, Threads
from dbnasr.support.progress import progress
from dbnasr.support.versioned import DamagedFile

log = logging.getLogger(__name__)

_BATCH = 16  # utterances in a task
_NOMINAL_RATE = 16_000  # Hz, for a front end that reads no audio
_Job = tuple[Analysis, AudioOptions, bool, Path]  # the last two: whether to skip faults, and the data directory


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
    run = _Run(audio, skip_unreadable, executor or Threads())
    for data, analysis in [(data, run.plan(config, data)) for data in map(read_data_dir, directories)]:
        with open_store(data) as writer:
            run.update(writer, data, analysis)


def add_stream(
    directory: Path | str,
    name: str,
    stream: Stream,
    audio: AudioOptions = DEFAULT_AUDIO,
    skip_unreadable: bool = False,
    executor: Executor | None = None,
) -> None:
    """Store one stream on the directory's grid, or on the default one if it has no features yet."""
    data = read_data_dir(directory)
    with open_store(data) as writer:
        front_end, index = FrontEnd(streams={name: stream}), writer.index
        if index and (source := index.source):
            front_end = FrontEnd.on_grid(source.grid, front_end.streams, source.upsample)
            audio = replace(audio, channel=audio.channel or source.channel, raw=audio.raw or source.raw)
            skip_unreadable |= None in source.checksums
        elif index:
            front_end = FrontEnd(streams={name: stream}, window_ms=1e3 * index.window, shift_ms=1e3 * index.frame_shift)
        run = _Run(audio, skip_unreadable, executor or Threads())
        run.update(writer, data, run.plan(replace(front_end_config(front_end), path=str(directory)), data))


class _Result(NamedTuple):
    streams: dict[str, np.ndarray]
    rate: int
    frames: int = 0
    checksum: int | None = None
    fault: str = ""  # why it was skipped
    silent: Runs = ()


@dataclass
class _Run:
    audio: AudioOptions
    skip_unreadable: bool
    executor: Executor
    rates: set[int] = field(default_factory=set)  # those met so far, of which the user has been told

    def plan(self, config: Config, data: DataDir) -> Analysis:
        front_end = parse_front_end(config)
        rate = front_end.sample_rate
        rate_from = None
        if not rate and _only_adds_labels(front_end.streams, _readable_index(data)):
            rate = _NOMINAL_RATE
        if not rate:
            rate, rate_from = self._first_rate(data)
        grid = checked_grid(config, front_end, rate)
        streams = pinned_streams(config, front_end.streams)
        streams = {name: with_label_values(stream, data) for name, stream in streams.items()}
        return Analysis(streams, grid, front_end.upsample, rate_from)

    def update(self, writer: Writer, data: DataDir, analysis: Analysis) -> None:
        """Compute the streams that the store lacks or that are out of date, and commit its new index."""
        forget_recordings()
        old = writer.index
        if old and _only_adds_labels(analysis.streams, old):
            _add_labels_to_imported(writer, old, data, analysis)
            return
        grid = analysis.grid
        earlier = old.streams if old else {}
        imported = {
            name: stored for name, stored in earlier.items() if stored.imported and name not in analysis.streams
        }
        writer.check_utterances(list(imported))
        streams = _followers(old, data, analysis) | analysis.streams
        settings = {name: stream_settings(stream, grid) for name, stream in streams.items()}
        inputs = {name: other_inputs(stream, data) for name, stream in streams.items()}
        stamps = [audio_stamp(utterance, self.audio) for utterance in data.utterances]  # before the audio is read
        listings = audio_listings(data)
        kept = dict(imported)
        frames: list[int] = []
        checksums: list[int | None] = []
        silent: dict[str, Runs] = {}
        if old and old.source and self._same_source(old, old.source, data, analysis):
            frames = old.frames
            checksums = old.source.checksums
            silent = old.source.silent or {}
            for name, stored in earlier.items():
                current = (stored.settings, stored.own_inputs) == (settings.get(name), inputs.get(name))
                current = current and not (stored.carried and streams[name].by_speaker)
                if current and stored.is_whole(writer.folder, sum(frames)):
                    kept[name] = stored
        drafts = [writer.draft(name) for name in streams if name not in kept]
        audio_drafts = [draft for draft in drafts if not isinstance(streams[draft.name], LabelStream)]
        if audio_drafts or not frames:
            needed = replace(analysis, streams={draft.name: streams[draft.name] for draft in audio_drafts})
            frames, checksums, silent = self._compute(data, needed, audio_drafts, writer.folder)
        _fill_labels(drafts, streams, data, frames)
        if drafts:
            writer.check_frames(list(kept), drafts[0], grid.frame_shift)
        if any(streams[draft.name].by_speaker for draft in drafts) and not names_speakers(data.utterances):
            log.warning("%s names no speakers in utt2spk, so each utterance counts as a speaker", data.path)
        for draft in drafts:
            if streams[draft.name].by_speaker:
                runs = [silent.get(name, ()) for name in data.speakers]
                draft.normalise_speakers(streams[draft.name], data.speakers, runs)
            kept[draft.name] = draft.finish(settings[draft.name], inputs[draft.name], streams[draft.name].compact)
        source = Source(
            grid=grid,
            upsample=analysis.upsample,
            channel=self.audio.channel,
            raw=self.audio.raw,
            stamps=stamps,
            checksums=checksums,
            silent=silent,
            listings=listings,
            code=SOURCE,
        )
        index = Index(
            frame_shift=grid.frame_shift,
            window=grid.window / grid.sample_rate,
            streams={name: kept[name] for name in [*streams, *imported]},
            utterances=writer.utterances,
            frames=frames,
            source=source,
        )
        if drafts or (old and index != msgspec.structs.replace(old, checksum="")):
            writer.commit(index)
        writer.report(drafts)

    def _first_rate(self, data: DataDir) -> tuple[int, str]:
        errors = []
        for utterance in data.utterances if self.skip_unreadable else data.utterances[:1]:
            try:
                return audio_info(utterance, self.audio).rate, _origin(utterance)
            except AudioError as error:
                errors.append(error)
        raise errors[0] if self.skip_unreadable else with_way_out(errors[0])

    def _same_source(self, old: Index, source: Source, data: DataDir, analysis: Analysis) -> bool:
        """Whether the stored streams came from the present code, grid and audio."""
        return (
            source.code == SOURCE
            and old.utterances == list(data.speakers)
            and source.grid == analysis.grid
            and (self.skip_unreadable or None not in source.checksums)
            and (analysis.upsample or not source.upsample)
            and has_same_audio(source, data, self.audio)
        )

    def _compute(
        self, data: DataDir, analysis: Analysis, drafts: list[Draft], store: Path
    ) -> tuple[list[int], list[int | None], dict[str, Runs]]:
        """Fill the drafts. Return each utterance's frames, its audio's checksum, and any digital silence."""
        utterances = data.utterances
        size = 1 if any(stream.costly for stream in analysis.streams.values()) else _BATCH
        batches = [utterances[start : start + size] for start in range(0, len(utterances), size)]
        shared = analysis, self.audio, self.skip_unreadable, data.path.absolute()
        if isinstance(self.executor, Cluster):
            parts = map(_from_store, self.executor.map(_analyse_to_store, (shared, store.absolute()), batches))
            results = chain.from_iterable(parts)
        else:
            results = chain.from_iterable(self.executor.map(_analyse, shared, batches))
        rates, checksums, faults, short, silent = set(), [], [], [], {}
        frames = []
        for result, utterance in zip(progress(results, "features", len(utterances)), utterances, strict=True):
            for draft in drafts:
                draft.append(utterance.id, result.streams[draft.name])
            frames.append(result.frames)
            rates.add(result.rate)
            checksums.append(result.checksum)
            if result.silent:
                silent[utterance.id] = result.silent
            if result.fault:
                faults.append(result.fault)
            elif not result.frames:
                short.append(utterance.id)
        notice_of_resampling(rates - self.rates, analysis.grid.sample_rate)
        self.rates |= rates
        warn_of_skipped(data, faults)
        if not any(frames):
            problem = "has no frames: each utterance is unreadable or shorter than one window"
            raise UserError(problem, "Check the audio, and the front end's `window_ms`.", data.path)
        if short:
            log.warning("%s: %d utterance(s) are shorter than one frame: %s", data.path, len(short), some(short))
        return frames, checksums, silent


def _analyse(shared: _Job, utterances: Iterable[Utterance]) -> list[_Result]:
    analysis, options, skip_unreadable, directory = shared
    results = []
    for utterance in utterances:
        try:
            audio = read_utterance(utterance, options)
        except AudioError as error:
            if not skip_unreadable:
                raise with_way_out(error) from None
            nothing = dict.fromkeys(analysis.streams, np.empty((0, 0)))
            results.append(_Result(nothing, analysis.grid.sample_rate, fault=f"{error.path} {error.problem}"))
        else:
            streams, frames, silent = analysis(audio, _origin(utterance), utterance.id, directory)
            results.append(_Result(streams, audio.rate, frames, audio_checksum(*audio), silent=silent))
    return results


def _analyse_to_store(shared: tuple[_Job, Path], utterances: Iterable[Utterance]) -> tuple[Path, list[_Result]]:
    """A cluster's worker leaves its frames in a file of the store, and returns the results without them."""
    results = _analyse(shared[0], utterances)
    with open(part := partial_path(shared[1]), "xb") as file:
        for result in results:
            for name, values in result.streams.items():
                np.save(file, values, allow_pickle=False)
                result.streams[name] = np.empty(0)
    return part, results


def _from_store(stored: tuple[Path, list[_Result]]) -> list[_Result]:
    part, results = stored
    with open(part, "rb") as file:
        results = [result._replace(streams={name: np.load(file) for name in result.streams}) for result in results]
    part.unlink()
    return results


def _fill_labels(drafts: list[Draft], streams: dict[str, Stream], data: DataDir, frames: list[int]) -> None:
    """Fill those of the drafts that are of labels."""
    for draft in drafts:
        stream = streams[draft.name]
        if isinstance(stream, LabelStream):
            for utterance, values in zip(data.speakers, label_frames(stream, data, frames), strict=True):
                draft.append(utterance, values)
            warn_of_unlabelled(draft.name, stream, data)


def _readable_index(data: DataDir) -> Index | None:
    try:
        return read_index(data.path / FOLDER)
    except DamagedFile:
        return None


def _only_adds_labels(streams: dict[str, Stream], index: Index | None) -> bool:
    """Whether the streams are all labels, for a store of imported features. Such a directory needs no audio."""
    are_labels = all(isinstance(stream, LabelStream) for stream in streams.values())
    return are_labels and index is not None and index.source is None


def _add_labels_to_imported(writer: Writer, old: Index, data: DataDir, analysis: Analysis) -> None:
    """Store label streams on the grid of the imported ones."""
    writer.check_utterances([name for name, stored in old.streams.items() if stored.imported] or list(old.streams))
    streams = _followers(old, data, analysis) | analysis.streams
    drafts = [writer.draft(name) for name in streams]
    _fill_labels(drafts, streams, data, old.frames)
    stored = dict(old.streams)
    for draft in drafts:
        stream = streams[draft.name]
        stored[draft.name] = draft.finish(plain(stream), other_inputs(stream, data))
    writer.commit(msgspec.structs.replace(old, streams=stored, version=FORMAT.version))
    writer.report(drafts)


def _followers(old: Index | None, data: DataDir, analysis: Analysis) -> dict[str, Stream]:
    """The streams that were computed earlier, less those that do not fit the new grid."""
    streams = old.computed() if old else {}
    for name in [name for name in streams if name not in analysis.streams]:
        try:
            streams[name].check(analysis.grid)
        except SettingError as error:
            log.warning("%s: the earlier stream '%s' is dropped: %s", data.path, name, error.problem)
            del streams[name]
        else:
            _check_files(name, streams[name], data)
            streams[name] = with_label_values(streams[name], data)
    return streams


def _check_files(name: str, stream: Stream, data: DataDir) -> None:
    """Refuse to go on without an earlier stream's files: the store may hold the only copy of their values."""
    for utterance in data.utterances:
        for file in stream.files(utterance.id, data.path):
            if not os.path.isfile(file):
                remedy = f"Put the file back, or delete {data.path / FOLDER} to start without that stream."
                raise UserError(f"the stored stream '{name}' comes from {file}, which is missing", remedy, data.path)


def _origin(utterance: Utterance) -> str:
    return str(utterance.path or utterance.id)
