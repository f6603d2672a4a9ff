"""Prints the accuracy of the pitch and speaking-rate estimators, as Markdown tables.

Usage: python -m benchmarks.prosody [SHARED], where SHARED holds corpora/{fda,an4,fsdd,noise} and reference/.
"""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from dbnasr.audio.files import Audio, read_audio, resample
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.pitch import Sift
from dbnasr.features.extractors.rate import syllable_rate

RATE = 8000
GRID = FrameGrid.from_ms(RATE)
REFERENCE_STEP = 0.015  # seconds between the lines of an .f0ref file
PITCH = {"plain": Sift(), "tracked": Sift(track=True)}
VOWELS = {"AA", "AE", "AH", "AO", "AW", "AY", "EH", "ER", "EY", "IH", "IY", "OW", "OY", "UH", "UW"}
PHONE_CLASSES = {"vowels": VOWELS, "voiceless fricatives": {"F", "S", "SH", "TH"}, "silence": {"sil"}}

Condition = Callable[[np.ndarray, int], np.ndarray]  # of a recording's samples and its index


def load(paths: Iterable[Path]) -> dict[str, np.ndarray]:
    return {path.stem: resample(read_audio(path), RATE).samples for path in sorted(paths)}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |")


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def conditions(shared: Path) -> dict[str, Condition]:
    """Changes to a recording. A signal-to-noise ratio compares mean powers over the whole of it."""
    clips = list(load((shared / "corpora/noise").rglob("*.ogg")).values())
    telephone = butter(3, [300, 3400], "bandpass", fs=RATE, output="sos")

    def mixed(samples: np.ndarray, noise: np.ndarray, snr: float) -> np.ndarray:
        return samples + noise * samples.std() / noise.std() * 10 ** (-snr / 20)

    def white(snr: float) -> Condition:
        return lambda samples, index: mixed(samples, np.random.default_rng(index).normal(size=len(samples)), snr)

    def recorded(snr: float) -> Condition:
        return lambda samples, index: mixed(samples, np.resize(clips[index % len(clips)], len(samples)), snr)

    return {
        "as recorded": lambda samples, _: samples,
        "30 dB quieter, rounded to 16 bits": lambda samples, _: np.rint(samples * 10**-1.5),
        "300-3400 Hz only": lambda samples, _: sosfiltfilt(telephone, samples),
        "white noise, 20 dB": white(20),
        "white noise, 10 dB": white(10),
        "ESC-10 noise, 20 dB": recorded(20),
        "ESC-10 noise, 10 dB": recorded(10),
    }


def changed(recordings: dict[str, np.ndarray], change: Condition) -> dict[str, np.ndarray]:
    return {name: change(samples, index).astype(np.float32) for index, (name, samples) in enumerate(recordings.items())}


def pitch_at(stream: Sift, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The estimate of the frame nearest to each time."""
    signal = Signal(samples, GRID)
    return stream.extract(signal)[np.abs(times[:, None] - signal.times).argmin(axis=1), 0]


def frames_wrong(stream: Sift, recordings: dict[str, np.ndarray], references: dict[str, np.ndarray]) -> str:
    """The percentage wrong in voicing or by over 20% in F0, and the part of it that is voicing."""
    true = np.concatenate([references[name] for name in recordings])
    times = {name: np.arange(len(references[name])) * REFERENCE_STEP for name in recordings}
    found = np.concatenate([pitch_at(stream, samples, times[name]) for name, samples in recordings.items()])
    voicing = (found > 0) != (true > 0)
    wrong = voicing | (np.abs(found - true) > 0.2 * true)
    return f"{100 * wrong.mean():.1f} ({100 * voicing.mean():.1f})"


def pitch_accuracy(folder: Path, changes: dict[str, Condition]) -> None:
    recordings = load(folder.glob("*.wav"))
    references = {name: np.loadtxt(folder / f"{name}.f0ref") for name in recordings}
    sets = {label: changed(recordings, change) for label, change in changes.items()}
    for label, prefix in (("the man alone", "rl"), ("the woman alone", "sb")):
        sets[label] = {name: samples for name, samples in recordings.items() if name.startswith(prefix)}
    header("FDA: frames wrong, % (of them voicing)", "audio", *PITCH)
    for label, audio in sets.items():
        row(label, *(frames_wrong(stream, audio, references) for stream in PITCH.values()))


def phone_centres(path: Path) -> dict[str, list[tuple[float, str]]]:
    """The middle of each phone in an HTK alignment, in seconds."""
    centres: dict[str, list[tuple[float, str]]] = {}
    for line in path.read_text().splitlines():
        if line.startswith('"'):
            phones = centres[Path(line.strip('"')).stem] = []
        elif len(fields := line.split()) > 2:
            phones.append(((int(fields[0]) + int(fields[1])) / 2e7, fields[2]))
    return centres


def pitch_elsewhere(an4: dict[str, np.ndarray], fsdd: dict[str, np.ndarray], alignment: Path) -> None:
    """Checks that need no laryngograph: voicing where the phones say so, and a smooth contour."""
    centres = phone_centres(alignment)
    phones = np.array([phone for name in an4 for _, phone in centres[name]])
    times = {name: np.array([centre for centre, _ in centres[name]]) for name in an4}
    voiced = [
        np.concatenate([pitch_at(stream, an4[name], times[name]) for name in an4]) > 0 for stream in PITCH.values()
    ]
    header("Recordings with no reference pitch", "%", *PITCH)
    for label, members in PHONE_CLASSES.items():
        row(
            f"AN4: {label} voiced at the centre",
            *(f"{100 * v[np.isin(phones, [*members])].mean():.1f}" for v in voiced),
        )
    for label, corpus in (("AN4", an4), ("FSDD", fsdd)):
        found, jumps = [], []
        for stream in PITCH.values():
            tracks = [stream.extract(Signal(samples, GRID))[:, 0] for samples in corpus.values()]
            before, after = np.concatenate([np.c_[track[:-1], track[1:]] for track in tracks]).T
            found.append(f"{100 * np.mean([np.count_nonzero(track) >= 5 for track in tracks]):.1f}")
            jumps.append(f"{100 * (np.abs(after - before) > 0.2 * before)[before * after > 0].mean():.2f}")
        row(f"{label}: utterances with 5 voiced frames or more", *found)
        row(f"{label}: voiced neighbours over 20% apart", *jumps)


def rate_accuracy(an4: dict[str, np.ndarray], table: Path, changes: dict[str, Condition]) -> None:
    lines = [line.split() for line in table.read_text().splitlines()[1:]]
    speech = {name: (float(start), float(end)) for name, start, end, *_ in lines}
    true = np.array([float(line[-1]) for line in lines])

    def rates(audio: dict[str, np.ndarray], given: bool = False) -> np.ndarray:
        once = np.zeros(1)
        return np.array([syllable_rate(audio[name], RATE, once, speech[name] if given else None)[0] for name in speech])

    title = f"AN4 test set: correlation with the reference rate (mean rate, against {true.mean():.2f})"
    header(title, "audio", "speech part found", "speech part given")
    for label, change in changes.items():
        both = (rates(changed(an4, change), given) for given in (False, True))
        row(label, *(f"{np.corrcoef(found, true)[0, 1]:.2f} ({found.mean():.2f})" for found in both))
    header("AN4 test set, resampled to play at another speed", "speed", "mean rate against the original's")
    original = rates(an4).mean()
    for speed in (0.8, 0.9, 1.1, 1.25, 1.5):
        played = {name: resample(Audio(samples, round(RATE * speed)), RATE).samples for name, samples in an4.items()}
        row(speed, f"{rates(played).mean() / original:.2f}")


def main(shared: Path) -> None:
    paths = sorted((shared / "corpora/an4/wav/an4test_clstk").rglob("*.wav"))
    if not paths:
        sys.exit(f"{shared} has no corpora.\n\n{__doc__}")
    an4, fsdd = load(paths), load((shared / "corpora/fsdd/recordings").glob("*_[0-4].wav"))
    changes = conditions(shared)
    pitch_accuracy(shared / "corpora/fda", changes)
    pitch_elsewhere(an4, fsdd, shared / "reference/htk/an4/aligned.mlf")
    rate_accuracy(an4, shared / "reference/an4-syllable-rate.tsv", changes)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared")
