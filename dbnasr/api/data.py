"""Utterances as arrays: a user's own, a data directory's, or those that a front end makes of samples."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dbnasr.api import arguments
from dbnasr.api.arguments import File, GivenWords, Names, Source
from dbnasr.audio.files import Audio
from dbnasr.audio.sound import FULL_SCALE
from dbnasr.audio.utterance import MAX_RATE, Utterance
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.speakers import check_letter_case, confirm_speakers, unknown_speakers
from dbnasr.data.subsets import choose_speakers
from dbnasr.features.compute import Recording, analyse
from dbnasr.features.extractors.external import checked_matrix
from dbnasr.features.features import Features
from dbnasr.features.front_end import FrontEndSource
from dbnasr.features.normalisation import Typical
from dbnasr.features.store.reader import load_features
from dbnasr.htk.front_ends import open_front_end
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.support import bounds
from dbnasr.support.errors import UserError, some, suggest

_FRAME_SHIFT = bounds.RealBounds(0, excludes_low=True)
_SAMPLE_RATE = bounds.WholeBounds(1, MAX_RATE)
_MAX_FLOAT_SAMPLE = 100  # Full scale is 1, so floats that reach this must be on the 16-bit scale.


class _UnknownSpeaker(str):
    """A name that only stands in for a speaker. It stays so when one `Data` is made from another's `speakers`."""

    __slots__ = ()


class _Annotations(NamedTuple):
    """All that a `Data` knows of its utterances besides their frames."""

    ids: list[str]
    transcripts: Transcripts | None
    speaker_of: dict[str, str]  # by id
    unknown_speakers: set[str]  # the names that only stand in for a speaker


class Data:
    """Utterances: what a data directory is to the commands. Any time series will do for one.

    `streams` has, under each name, an array for each utterance: [frames, columns], or [frames] for one column. The
    streams of an utterance have the same number of frames, and a NaN hides a frame. The arrays are copied, as float32.
    Without `speakers`, each utterance is its own speaker, and nothing can be split by speaker. `ids` name the
    utterances in messages. `frame_shift` is in seconds, and `states: auto` goes by it. With no transcripts, speakers or
    ids, a stream may also be the one array of a single series.
    """

    def __init__(
        self,
        streams: Mapping[str, Sequence[ArrayLike] | np.ndarray],
        *,
        transcripts: Sequence[GivenWords] | None = None,
        speakers: Sequence[str] | None = None,
        ids: Sequence[str] | None = None,
        frame_shift: float = 0.01,
    ) -> None:
        if not isinstance(streams, Mapping) or not streams:
            raise UserError("there are no named streams", "Give a dictionary, as in Data({'motion': [array, ...]}).")
        shift = arguments.number(frame_shift, "frame_shift", _FRAME_SHIFT)
        if shift == math.inf:
            raise UserError(f"frame_shift is {shift}", "Give the seconds from one frame to the next.")
        if transcripts is None and speakers is None and ids is None:  # Nothing says that a row is an utterance.
            streams = {name: _as_list(arrays) for name, arrays in streams.items()}
        matrices = {str(name): _matrices(name, arrays) for name, arrays in streams.items()}
        lengths = _common_lengths(matrices)
        annotations = _annotations(len(lengths), ids, transcripts, speakers)

        joined = {}
        for name, utterances in matrices.items():
            joined[name] = np.concatenate([frames for frames in utterances if len(frames)])
        offsets = np.cumsum([0, *lengths], dtype=np.int64)
        self._features = Features(annotations.ids, offsets, joined, shift, shift, speakers=annotations.speaker_of)
        self._transcripts = annotations.transcripts
        self._unknown_speakers = annotations.unknown_speakers

    @classmethod
    def _of(cls, features: Features, transcripts: Transcripts | None, unknown_speakers: set[str]) -> Self:
        data = cls.__new__(cls)
        data._features = features
        data._transcripts = transcripts
        data._unknown_speakers = unknown_speakers
        return data

    def __len__(self) -> int:
        return len(self._features.utterances)

    def __getitem__(self, which: int | slice | Sequence[int] | Sequence[bool] | Sequence[str] | np.ndarray) -> Self:
        """Some utterances, copied: by a number, a slice, a list of numbers or of ids, or a mask."""
        if isinstance(which, str):
            which = [which]
        if not isinstance(which, slice | numbers.Integral):
            which = self._ids_to_indices(arguments.per_utterance(which, "the index"))
        indices = np.atleast_1d(np.arange(len(self))[which]).tolist()
        if not indices:
            raise UserError("the index selects no utterance", "Name each once.")
        if len(set(indices)) < len(indices):
            raise UserError("the index repeats an utterance", "Name each once.")

        features = self._features.subset(indices)
        every = self._transcripts or Transcripts()
        kept = {name: every[name] for name in features.utterances if name in every}
        transcripts = Transcripts(kept, every.path, every.lines) if kept else None
        return self._of(features, transcripts, self._unknown_speakers)

    def _ids_to_indices(self, items: list[Any]) -> list[Any]:
        """Numbers and booleans stay as they are."""
        index_of = {name: index for index, name in enumerate(self.ids)}
        for item in items:
            if isinstance(item, str) and item not in index_of:
                raise UserError(f"there is no utterance '{item}'", suggest(item, index_of))
        return [index_of[item] if isinstance(item, str) else item for item in items]

    def split(self, hold_out: int | float | Names, *, seed: int = bounds.DEFAULT_SEED) -> tuple[Self, Self]:
        """(train, test), with no speaker in both, as `dbnasr data split` makes them.

        `hold_out` names the test speakers, or how many to draw: a number such as 2, or a share such as 0.2 or "20%".
        """
        check_speakers_of(self)
        speakers = set(self.speakers)
        held_out = self._held_out_speakers(hold_out, arguments.whole(seed, "seed", bounds.SEED))
        strangers = sorted(held_out - speakers)
        if strangers:
            raise UserError(f"there is no speaker '{strangers[0]}'", suggest(strangers[0], sorted(speakers)))
        if not 0 < len(held_out) < len(speakers):
            problem = f"cannot hold out {len(held_out)} of {len(speakers)} speaker(s)"
            raise UserError(problem, "Leave some on each side.")
        is_held_out = np.array([speaker in held_out for speaker in self.speakers])
        return self[~is_held_out], self[is_held_out]

    def _held_out_speakers(self, hold_out: int | float | Names, seed: int) -> set[str]:
        if isinstance(hold_out, float):
            hold_out = f"{100 * hold_out:.6f}%"
        is_share = isinstance(hold_out, str) and hold_out.endswith("%")
        if is_share or isinstance(hold_out, numbers.Integral):
            utterances = confirm_speakers(map(Utterance, self.ids, self.speakers))
            hold_out = choose_speakers(utterances, str(hold_out), seed)
        return set(arguments.names(hold_out, "hold_out"))

    def __repr__(self) -> str:
        streams = ", ".join(f"{name} ({values.shape[1]})" for name, values in self._features.streams.items())
        return f"<dbnasr.Data: {len(self)} utterance(s), {self._features.offsets[-1]} frames of {streams}>"

    @property
    def streams(self) -> dict[str, list[np.ndarray]]:
        """Under each name, a read-only float32 [frames, columns] for each utterance; float16 if stored so."""
        streams = {}
        for name, frames in self._features.streams.items():
            read_only = np.broadcast_to(frames, frames.shape)
            streams[name] = np.split(read_only, self._features.offsets[1:-1])
        return streams

    @property
    def ids(self) -> list[str]:
        """The utterances' names, in the order of every list and array that has an item for each."""
        return list(self._features.utterances)

    @property
    def transcripts(self) -> list[tuple[str, ...] | None]:
        """Each utterance's words, or None if it has no transcript."""
        transcripts = self._transcripts or Transcripts()
        return [transcripts.get(name) for name in self._features.utterances]

    @property
    def speakers(self) -> list[str]:
        """Each utterance's speaker."""
        speakers = (self._features.speakers[name] for name in self._features.utterances)
        return [_UnknownSpeaker(name) if name in self._unknown_speakers else name for name in speakers]

    @property
    def frame_shift(self) -> float:
        """Seconds from one frame to the next."""
        return self._features.frame_shift

    def seconds(self, frame: int) -> float:
        """The time of a `Segment`'s start or end: halfway between the centres of this frame and the one before."""
        return self._features.clock.seconds(frame)


def load_data(directory: File) -> Data:
    """A data directory with its stored features, which are mapped and not read into memory."""
    stored = read_data_dir(arguments.path(directory, "directory"))
    transcripts = stored.transcripts if stored.has_text else None
    return Data._of(load_features(stored), transcripts, unknown_speakers(stored.utterances))


def extract(
    front_end: Source,
    samples: Sequence[ArrayLike] | np.ndarray,
    *,
    sample_rate: int,
    transcripts: Sequence[GivenWords] | None = None,
    speakers: Sequence[str] | None = None,
    ids: Sequence[str] | None = None,
    overrides: Names = (),
) -> Data:
    """Compute features, as `dbnasr feat-extract` does, by a front end's file, name or dictionary, or a model's file.

    `samples` has a mono array for each utterance: floats whose full scale is 1, or int16. A front end that normalises
    by speaker needs `speakers`: without them each utterance is a speaker of its own.
    """
    config = open_front_end(arguments.source(front_end, "front_end"), arguments.names(overrides, "overrides"))
    return from_samples(config, samples, sample_rate, transcripts, speakers, ids)


def from_samples(
    front_end: FrontEndSource,
    samples: Any,
    sample_rate: int,
    transcripts: Any,
    speakers: Any,
    ids: Any,
    typical: Mapping[str, Typical] | None = None,
) -> Data:
    """What `extract` and `Model.extract` share."""
    signals = arguments.per_utterance(samples, "samples")
    rate = arguments.whole(sample_rate, "sample_rate", _SAMPLE_RATE)
    annotations = _annotations(len(signals), ids, transcripts, speakers)

    def recording(index: int) -> Recording:
        name = annotations.ids[index]
        audio = Audio(_on_16_bit_scale(signals[index], f"samples[{index}]"), rate)
        return Recording(name, audio, name, speaker=annotations.speaker_of[name])

    features = analyse(front_end, map(recording, range(len(signals))), None, typical)
    return Data._of(features, annotations.transcripts, annotations.unknown_speakers)


def features_of(data: Data) -> Features:
    """The features, as the engine takes them."""
    return _checked(data)._features


def transcripts_of(data: Data) -> Transcripts:
    """The transcripts, for a job that needs them."""
    transcripts = optional_transcripts_of(data)
    if transcripts is None:
        remedy = "Give them with `transcripts=`, or in a data directory's file `text`."
        raise UserError("the data has no transcripts", remedy, data._features.directory)
    return transcripts


def optional_transcripts_of(data: Data) -> Transcripts | None:
    return _checked(data)._transcripts


def _checked(data: Any) -> Data:
    if not isinstance(data, Data):
        raise arguments.wrong_type(data, "the data", "Wrap it: dbnasr.Data({'NAME': [array, ...]}).")
    return data


def unknown_speakers_of(data: Data) -> set[str]:
    """Those of `data.speakers` that are only the name of an utterance or a recording."""
    return data._unknown_speakers.intersection(data.speakers)


def check_speakers_of(data: Data) -> None:
    """Refuse to split by speaker where one voice could have several names."""
    unknown = unknown_speakers_of(data)
    if unknown:
        problem = (
            f"{len(unknown)} speaker(s) are only the name of an utterance or a recording ({some(sorted(unknown), 3)}),"
            " so one voice could be on both sides of a split"
        )
        remedy = (
            "Give `speakers=`, or prepare the data directory with --speaker-pattern."
            " If each utterance is truly another voice, say so with `speakers=data.ids`."
        )
        raise UserError(problem, remedy, data._features.directory)
    check_letter_case(data.speakers)


def _annotations(count: int, ids: Any, transcripts: Any, speakers: Any) -> _Annotations:
    """Check the three keywords that describe `count` utterances."""
    if ids is None:
        ids = range(count)
    ids = [str(name) for name in arguments.per_utterance(ids, "ids", count)]
    repeated = [name for name, times in Counter(ids).items() if times > 1]
    if repeated:
        raise UserError(f"{len(repeated)} id(s) are repeated: {some(repeated)}", "Make the ids differ.")

    if speakers is None:
        speakers = [_UnknownSpeaker(name) for name in ids]
    speakers = arguments.per_utterance(speakers, "speakers", count)
    speaker_of = {name: str(speaker) for name, speaker in zip(ids, speakers, strict=True)}
    unknown = {str(speaker) for speaker in speakers if speaker is None or isinstance(speaker, _UnknownSpeaker)}

    words_of = Transcripts()
    if transcripts is not None:
        for index, transcript in enumerate(arguments.per_utterance(transcripts, "transcripts", count)):
            if transcript is not None:
                words_of[ids[index]] = arguments.words(transcript, f"transcripts[{index}]")
    return _Annotations(ids, words_of or None, speaker_of, unknown)


def _is_one_array(arrays: Any) -> bool:
    return isinstance(arrays, np.ndarray) and arrays.dtype != object and arrays.ndim < 3


def _as_list(arrays: Any) -> Any:
    return [arrays] if _is_one_array(arrays) else arrays


def _matrices(stream: str, arrays: Any) -> list[np.ndarray]:
    """A stream's [frames, columns] for each utterance."""
    if _is_one_array(arrays):
        shape = list(arrays.shape)
        problem = f"the stream '{stream}' is one array of the shape {shape}, which could be read in two ways"
        raise UserError(problem, "Give [array] if it is one utterance, or list(array) if each row is one.")
    matrices = []
    for index, given in enumerate(arguments.per_utterance(arrays, f"the stream '{stream}'")):
        name = f"streams['{stream}'][{index}]"
        values = _array(given, name)
        if values.ndim == 1:
            values = values[:, None]
        matrices.append(checked_matrix(values, name))

    widths = sorted({matrix.shape[1] for matrix in matrices if len(matrix)})
    if not any(widths):
        raise UserError(f"the stream '{stream}' has no values", "Give an array [frames, columns] for each utterance.")
    if len(widths) > 1:
        problem = f"the arrays of the stream '{stream}' have {some(widths, 4)} columns"
        raise UserError(problem, "Give each as [frames, columns], with the same columns; transpose them if need be.")
    return matrices


def _common_lengths(matrices: dict[str, list[np.ndarray]]) -> list[int]:
    """Each utterance's number of frames, on which all streams must agree."""
    first = next(iter(matrices))
    lengths = [len(frames) for frames in matrices[first]]
    for stream, utterances in matrices.items():
        arguments.per_utterance(utterances, f"the stream '{stream}'", len(lengths))
        for index, frames in enumerate(utterances):
            if len(frames) != lengths[index]:
                problem = f"utterance {index} has {lengths[index]} frames of '{first}' and {len(frames)} of '{stream}'"
                raise UserError(problem, "Put all streams on one frame grid; fill what is missing with NaN.")
    return lengths


def _array(given: Any, name: str) -> np.ndarray:
    """An array, with NaN for masked values."""
    try:
        if np.ma.isMaskedArray(given) and given.dtype.kind in "biuf":
            return np.ma.filled(given.astype(float), np.nan)
        return np.asarray(given)
    except ValueError:
        raise UserError("has rows of different lengths", "Give every frame the same columns.", name) from None


def _on_16_bit_scale(given: Any, name: str) -> np.ndarray:
    """float32 [samples], as audio files are read."""
    samples = _array(given, name)
    if samples.ndim != 1:
        remedy = "Give a list with one channel's samples for each utterance, as in [samples] or [stereo[:, 0]]."
        raise UserError(f"has the shape {list(samples.shape)}", remedy, name)
    if samples.dtype.kind == "i" and samples.dtype.itemsize == 2:
        return samples.astype(np.float32)
    if samples.dtype.kind != "f":
        raise UserError(f"holds {samples.dtype} values", "Give floats whose full scale is 1, or int16.", name)
    peak = np.abs(samples).max(initial=0)
    if np.isnan(peak) or peak >= _MAX_FLOAT_SAMPLE:
        remedy = "Give finite floats whose full scale is 1: divide those on the 16-bit scale by 32768."
        raise UserError(f"has a sample of size {peak:g}", remedy, name)
    return samples.astype(np.float32) * np.float32(FULL_SCALE)
