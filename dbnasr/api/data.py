"""Utterances as arrays: a user's own, a data directory's, or those that a front end makes of samples."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Words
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
from dbnasr.support.errors import UserError, some, suggest


class _UnknownSpeaker(str):
    """A name that only stands in for a speaker. It stays so when one `Data` is made from another's `speakers`."""

    __slots__ = ()


class Data:
    """Utterances: what a data directory is to the commands. Any time series will do for one.

    `streams` has, under each name, an array for each utterance: [frames, columns], or [frames] for one column. The
    streams of an utterance have the same number of frames, and a NaN hides a frame. The arrays are copied, as float32.
    Without `speakers`, each utterance is its own speaker, and nothing can be split by speaker. `ids` name the
    utterances in messages. `frame_shift` is in seconds, and `states: auto` goes by it.
    """

    def __init__(
        self,
        streams: Mapping[str, Sequence[ArrayLike] | np.ndarray],
        *,
        transcripts: Sequence[Words] | None = None,
        speakers: Sequence[str] | None = None,
        ids: Sequence[str] | None = None,
        frame_shift: float = 0.01,
    ) -> None:
        if not isinstance(streams, Mapping) or not streams:
            raise UserError("there are no named streams", "Give a dictionary, as in Data({'motion': [array, ...]}).")
        if (shift := arguments.number(frame_shift, "frame_shift", 0, above=True)) is None or shift == math.inf:
            raise UserError(f"frame_shift is {shift}", "Give the seconds from one frame to the next.")
        pieces = {str(name): _matrices(name, arrays) for name, arrays in streams.items()}
        first, lengths = next((name, list(map(len, own))) for name, own in pieces.items())
        for name, own in pieces.items():
            for index, piece in enumerate(arguments.each(own, f"the stream '{name}'", len(lengths))):
                if len(piece) != lengths[index]:
                    problem = f"utterance {index} has {lengths[index]} frames of '{first}' and {len(piece)} of '{name}'"
                    raise UserError(problem, "Put all streams on one frame grid; fill what is missing with NaN.")
        joined = {name: np.concatenate([piece for piece in own if len(piece)]) for name, own in pieces.items()}
        names, self._transcripts, speaking, self._unknown_speakers = _labels(len(lengths), ids, transcripts, speakers)
        offsets = np.cumsum([0, *lengths], dtype=np.int64)
        self._features = Features(names, offsets, joined, shift, shift, speakers=speaking)

    @classmethod
    def _of(cls, features: Features, transcripts: Transcripts | None, unknown: set[str]) -> Self:
        data = cls.__new__(cls)
        data._features = features
        data._transcripts = transcripts
        data._unknown_speakers = unknown
        return data

    def __len__(self) -> int:
        return len(self._features.utterances)

    def __getitem__(self, which: int | slice | Sequence[int] | Sequence[bool] | Sequence[str] | np.ndarray) -> Self:
        """Some utterances, copied: by a number, a slice, a list of numbers or of ids, or a mask."""
        if not isinstance(which, slice | numbers.Integral):
            which = self._places(arguments.each([which] if isinstance(which, str) else which, "the index"))
        chosen = np.atleast_1d(np.arange(len(self))[which]).tolist()
        if not chosen or len(set(chosen)) < len(chosen):
            raise UserError(f"the index {'repeats an' if chosen else 'selects no'} utterance", "Name each once.")
        features, known = self._features.subset(chosen), self._transcripts or Transcripts()
        spoken = {name: known[name] for name in features.utterances if name in known}
        return self._of(features, Transcripts(spoken, known.path, known.lines) or None, self._unknown_speakers)

    def _places(self, items: list[Any]) -> list[Any]:
        places = {name: place for place, name in enumerate(self.ids)}
        if unknown := [item for item in items if isinstance(item, str) and item not in places]:
            raise UserError(f"there is no utterance '{unknown[0]}'", suggest(unknown[0], places))
        return [places[item] if isinstance(item, str) else item for item in items]

    def split(self, hold_out: int | float | Names, *, seed: int = 0) -> tuple[Self, Self]:
        """(train, test), with no speaker in both, as `dbnasr data split` makes them.

        `hold_out` names the test speakers, or how many to draw: a number such as 2, or a share such as 0.2 or "20%".
        """
        speakers = self.speakers
        check_speakers_of(self)
        if isinstance(hold_out, float):
            hold_out = f"{100 * hold_out:.6f}%"
        if isinstance(hold_out, numbers.Integral) or (isinstance(hold_out, str) and hold_out.endswith("%")):
            utterances = confirm_speakers(map(Utterance, self.ids, speakers))
            hold_out = choose_speakers(utterances, str(hold_out), arguments.whole(seed, "seed", 0))
        held_out = set(map(str, arguments.names(cast(Names, hold_out))))
        if unknown := sorted(held_out.difference(speakers)):
            raise UserError(f"there is no speaker '{unknown[0]}'", suggest(unknown[0], sorted(set(speakers))))
        if not 0 < len(held_out) < len(set(speakers)):
            problem = f"cannot hold out {len(held_out)} of {len(set(speakers))} speaker(s)"
            raise UserError(problem, "Leave some on each side.")
        mask = np.array([speaker in held_out for speaker in speakers])
        return self[~mask], self[mask]

    def __repr__(self) -> str:
        streams = ", ".join(f"{name} ({values.shape[1]})" for name, values in self._features.streams.items())
        return f"<dbnasr.Data: {len(self)} utterance(s), {self._features.offsets[-1]} frames of {streams}>"

    @property
    def streams(self) -> dict[str, list[np.ndarray]]:
        """Under each name, a read-only float32 [frames, columns] for each utterance; float16 if stored so."""
        bounds = self._features.offsets[1:-1]
        views = {name: np.broadcast_to(values, values.shape) for name, values in self._features.streams.items()}
        return {name: np.split(values, bounds) for name, values in views.items()}

    @property
    def ids(self) -> list[str]:
        """The utterances' names, in the order of every list and array that has an item for each."""
        return list(self._features.utterances)

    @property
    def transcripts(self) -> list[tuple[str, ...] | None]:
        """Each utterance's words, or None if it has no transcript."""
        return list(map((self._transcripts or Transcripts()).get, self._features.utterances))

    @property
    def speakers(self) -> list[str]:
        """Each utterance's speaker."""
        speakers = (self._features.speakers[name] for name in self._features.utterances)
        return [_UnknownSpeaker(name) if name in self._unknown_speakers else name for name in speakers]

    @property
    def frame_shift(self) -> float:
        """Seconds from one frame to the next."""
        return self._features.frame_shift


def load_data(directory: File) -> Data:
    """A data directory with its stored features, which are mapped and not read into memory."""
    stored = read_data_dir(Path(directory))
    transcripts = stored.transcripts if stored.has_text else None
    return Data._of(load_features(stored), transcripts, unknown_speakers(stored.utterances))


def extract(
    front_end: File | Mapping[str, Any],
    samples: Sequence[ArrayLike] | np.ndarray,
    *,
    sample_rate: int,
    transcripts: Sequence[Words] | None = None,
    speakers: Sequence[str] | None = None,
    ids: Sequence[str] | None = None,
    overrides: Names = (),
) -> Data:
    """Compute features, as `dbnasr feat-extract` does, by a front end's file, name or dictionary, or a model's file.

    `samples` has a mono array for each utterance: floats whose full scale is 1, or int16. A front end that normalises
    by speaker needs `speakers`: without them each utterance is a speaker of its own.
    """
    config = open_front_end(arguments.source(front_end), arguments.names(overrides))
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
    signals, rate = arguments.each(samples, "samples"), arguments.whole(sample_rate, "sample_rate", 1, MAX_RATE)
    names, spoken, speaking, unknown = _labels(len(signals), ids, transcripts, speakers)
    recordings = (
        Recording(name, Audio(_on_16_bit_scale(signal, f"samples[{index}]"), rate), name, speaker=speaking[name])
        for index, (name, signal) in enumerate(zip(names, signals, strict=True))
    )
    return Data._of(analyse(front_end, recordings, None, typical), spoken, unknown)


def features_of(data: Data) -> Features:
    """The features, as the engine takes them."""
    if not isinstance(data, Data):
        raise UserError(f"the data is of type {type(data).__name__}", "Wrap it: dbnasr.Data({'NAME': [array, ...]}).")
    return data._features


def transcripts_of(data: Data) -> Transcripts:
    """The transcripts, for a job that needs them."""
    if data._transcripts is None:
        remedy = "Give them with `transcripts=`, or in a data directory's file `text`."
        raise UserError("the data has no transcripts", remedy, data._features.directory)
    return data._transcripts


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


def _labels(
    count: int, ids: Any, transcripts: Any, speakers: Any
) -> tuple[list[str], Transcripts | None, dict[str, str], set[str]]:
    """The ids, the transcripts, the speaker of each id, and the names that only stand in for a speaker."""
    names = list(map(str, range(count) if ids is None else arguments.each(ids, "ids", count)))
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise UserError(f"{len(repeated)} id(s) are repeated: {some(repeated)}", "Make the ids differ.")
    speakers = list(map(_UnknownSpeaker, names)) if speakers is None else arguments.each(speakers, "speakers", count)
    unknown = {str(speaker) for speaker in speakers if speaker is None or isinstance(speaker, _UnknownSpeaker)}
    spoken = Transcripts()
    for index, given in enumerate(() if transcripts is None else arguments.each(transcripts, "transcripts", count)):
        if given is not None:
            spoken[names[index]] = arguments.words(given, f"transcripts[{index}]")
    return names, spoken or None, dict(zip(names, map(str, speakers), strict=True)), unknown


def _matrices(name: str, arrays: Any) -> list[np.ndarray]:
    if isinstance(arrays, np.ndarray) and arrays.dtype != object and arrays.ndim < 3:
        problem = f"the stream '{name}' is one array of the shape {list(arrays.shape)}, which could be read in two ways"
        raise UserError(problem, "Give [array] if it is one utterance, or list(array) if each row is one.")
    pieces = []
    for index, given in enumerate(arguments.each(arrays, f"the stream '{name}'")):
        values = _array(given, place := f"streams['{name}'][{index}]")
        pieces.append(checked_matrix(values[:, None] if values.ndim == 1 else values, place))
    widths = sorted({piece.shape[1] for piece in pieces if len(piece)})
    if widths in ([], [0]):
        raise UserError(f"the stream '{name}' has no values", "Give an array [frames, columns] for each utterance.")
    if len(widths) > 1:
        problem = f"the arrays of the stream '{name}' have {some(widths, 4)} columns"
        raise UserError(problem, "Give each as [frames, columns], with the same columns; transpose them if need be.")
    return pieces


def _array(given: Any, place: str) -> np.ndarray:
    try:
        if np.ma.isMaskedArray(given) and given.dtype.kind in "biuf":
            return np.ma.filled(given.astype(float), np.nan)
        return np.asarray(given)
    except ValueError:
        raise UserError("has rows of different lengths", "Give every frame the same columns.", place) from None


def _on_16_bit_scale(given: Any, place: str) -> np.ndarray:
    values = _array(given, place)
    if values.ndim != 1:
        remedy = "Give a list with one channel's samples for each utterance, as in [samples] or [stereo[:, 0]]."
        raise UserError(f"has the shape {list(values.shape)}", remedy, place)
    if values.dtype.kind == "i" and values.dtype.itemsize == 2:
        return values.astype(np.float32)
    if values.dtype.kind != "f":
        raise UserError(f"holds {values.dtype} values", "Give floats whose full scale is 1, or int16.", place)
    if not (peak := np.abs(values).max(initial=0)) < 100:
        remedy = "Give finite floats whose full scale is 1: divide those on the 16-bit scale by 32768."
        raise UserError(f"has a sample of size {peak:g}", remedy, place)
    return values.astype(np.float32) * np.float32(FULL_SCALE)
