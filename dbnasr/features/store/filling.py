"""Reading a data directory's audio and filling drafts with its streams, on threads or on a cluster."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.audio.files import audio_info, read_utterance
from dbnasr.audio.utterance import AudioError, AudioOptions, Utterance
from dbnasr.data.datadir import DataDir
from dbnasr.features.compute import Analysis, notice_of_resampling
from dbnasr.features.silence import Runs
from dbnasr.features.store.freshness import audio_checksum
from dbnasr.features.store.writer import Draft, partial_path, warn_of_skipped, with_skip_hint
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Cluster, Executor
from dbnasr.support.progress import progress
from dbnasr.support.python_parser import PARSER_LOCK

log = logging.getLogger(__name__)

_BATCH = 16  # utterances in a task


class AudioFacts(NamedTuple):
    """What the store keeps of a directory's audio."""

    frames: list[int]  # by utterance
    checksums: list[int | None]  # likewise; None for one that was skipped
    silent: dict[str, Runs]  # by utterance that has any: its digital silence


class _AnalysisJob(NamedTuple):
    """What all tasks share."""

    analysis: Analysis
    options: AudioOptions
    skip_unreadable: bool
    directory: Path
    store: Path


class _UtteranceResult(NamedTuple):
    streams: dict[str, np.ndarray]
    rate: int
    frames: int = 0
    checksum: int | None = None
    fault: str = ""  # why it was skipped
    silent: Runs = ()


@dataclass
class DraftFiller:
    """How one command reads audio, for all of its directories."""

    options: AudioOptions
    skip_unreadable: bool
    executor: Executor
    reported_rates: set[int] = field(default_factory=set)  # The user is told only once of resampling from each.

    def first_rate(self, data: DataDir) -> tuple[int, str]:
        """The sample rate of the first utterance that is not skipped, and the name of its audio."""
        errors = []
        for utterance in data.utterances:
            try:
                return audio_info(utterance, self.options).rate, _audio_name(utterance)
            except AudioError as error:
                if not self.skip_unreadable:
                    raise with_skip_hint(error) from None
                errors.append(error)
        raise errors[0]

    def fill(self, drafts: list[Draft], data: DataDir, analysis: Analysis, store: Path) -> AudioFacts:
        """Append every utterance to each draft. `analysis` has the drafts' streams."""
        facts = AudioFacts(frames=[], checksums=[], silent={})
        rates = set()
        faults = []
        too_short = []
        results = progress(self._results(data, analysis, store), "features", len(data.utterances))
        for result, utterance in zip(results, data.utterances, strict=True):
            for draft in drafts:
                draft.append(utterance.id, result.streams[draft.name])
            facts.frames.append(result.frames)
            facts.checksums.append(result.checksum)
            if result.silent:
                facts.silent[utterance.id] = result.silent
            rates.add(result.rate)
            if result.fault:
                faults.append(result.fault)
            elif not result.frames:
                too_short.append(utterance.id)

        notice_of_resampling(rates - self.reported_rates, analysis.grid.sample_rate)
        self.reported_rates |= rates
        warn_of_skipped(data, faults)
        if not any(facts.frames):
            problem = "has no frames: each utterance is unreadable or shorter than one window"
            raise UserError(problem, "Check the audio, and the front end's `window_ms`.", data.path)
        if too_short:
            notice = "%s: %d utterance(s) are shorter than one frame: %s"
            log.warning(notice, data.path, len(too_short), some(too_short))
        return facts

    def _results(self, data: DataDir, analysis: Analysis, store: Path) -> Iterator[_UtteranceResult]:
        """In the order of the utterances."""
        size = 1 if any(stream.costly for stream in analysis.streams.values()) else _BATCH
        batches = [data.utterances[start : start + size] for start in range(0, len(data.utterances), size)]
        job = _AnalysisJob(analysis, self.options, self.skip_unreadable, data.path.absolute(), store.absolute())
        if isinstance(self.executor, Cluster):
            for path, results in self.executor.map(_analyse_into_file, job, batches):
                yield from _with_frames_from_file(path, results)
        else:
            for results in self.executor.map(_analyse, job, batches):
                yield from results


def _analyse(job: _AnalysisJob, utterances: Iterable[Utterance]) -> list[_UtteranceResult]:
    return [_analyse_utterance(job, utterance) for utterance in utterances]


def _analyse_utterance(job: _AnalysisJob, utterance: Utterance) -> _UtteranceResult:
    try:
        audio = read_utterance(utterance, job.options)
    except AudioError as error:
        if not job.skip_unreadable:
            raise with_skip_hint(error) from None
        no_frames = dict.fromkeys(job.analysis.streams, np.empty((0, 0)))
        return _UtteranceResult(no_frames, job.analysis.grid.sample_rate, fault=f"{error.path} {error.problem}")
    analysed = job.analysis(audio, _audio_name(utterance), utterance.id, job.directory)
    checksum = audio_checksum(audio.samples, audio.rate)
    return _UtteranceResult(analysed.streams, audio.rate, analysed.frames, checksum, silent=analysed.silent)


def _analyse_into_file(job: _AnalysisJob, utterances: Iterable[Utterance]) -> tuple[Path, list[_UtteranceResult]]:
    """On a cluster's worker: leave the frames in a file of the store, and return the results without them."""
    results = _analyse(job, utterances)
    path = partial_path(job.store)
    with open(path, "xb") as file:
        for result in results:
            for name, values in result.streams.items():
                np.save(file, values, allow_pickle=False)
                result.streams[name] = np.empty(0)
    return path, results


def _with_frames_from_file(path: Path, results: list[_UtteranceResult]) -> list[_UtteranceResult]:
    """Put back the frames that `_analyse_into_file` took out, and delete its file."""
    with open(path, "rb") as file, PARSER_LOCK:
        for result in results:
            for name in result.streams:
                result.streams[name] = np.load(file)
    path.unlink()
    return results


def _audio_name(utterance: Utterance) -> str:
    """For messages."""
    return str(utterance.path or utterance.id)
