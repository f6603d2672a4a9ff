"""Miniature corpora in the real ones' layouts. A phone is a buzz with one resonance, so the task is easy."""

import numpy as np
import pytest
import soundfile
import soxr

from dbnasr.data.known.digits import digit_lexicon, digit_words

DIGITS = "1268"
LEXICON = digit_lexicon(DIGITS).pronunciations
PHONES = sorted({phone for variants in LEXICON.values() for variant in variants for phone in variant})
SPEAKERS = "ann", "bob", "cy"
RATE = 8000


def speak(digits, random):
    pieces = [np.zeros(500)]
    for word in digit_words(digits):
        for phone in LEXICON[word][0]:
            time, pitch = np.arange(random.integers(550, 750)) / RATE, random.uniform(110, 130)
            harmonics = np.arange(pitch, RATE / 2, pitch)
            resonance = 300 + 3300 * PHONES.index(phone) / len(PHONES)
            gains = 0.05 + np.exp(-(((harmonics - resonance) / 150) ** 2))
            pieces.append(2000 * np.sin(2 * np.pi * np.outer(time, harmonics)) @ gains)
    samples = np.concatenate([*pieces, np.zeros(500)])
    return (samples + random.normal(0, 30, len(samples))).astype(np.int16)


def record(path, digits, random):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".08":
        speak(digits, random).astype(">i2").tofile(path)
    elif "tidigits" in path.parts:
        soundfile.write(path, soxr.resample(speak(digits, random), RATE, 20000), 20000)
    else:
        soundfile.write(path, speak(digits, random), RATE)


def write_an4(folder, random):
    (folder / "etc").mkdir(parents=True)
    (folder / "etc/an4.dic").write_text("".join(f"{word} {' '.join(LEXICON[word][0])}\n" for word in LEXICON))
    for part, speakers in {"train": SPEAKERS, "test": ["dee"]}.items():
        said = {
            f"{name}/{digits}-{name}": digits for name in speakers for digits in ("12", "86", "261", "8", "68", "21")
        }
        for name, digits in said.items():
            record(folder / f"wav/{name}.wav", digits, random)
        (folder / f"etc/an4_{part}.fileids").write_text("\n".join(said))
        lines = (f"{' '.join(digit_words(digits))} ({name.split('/')[1]})" for name, digits in said.items())
        (folder / f"etc/an4_{part}.transcription").write_text("\n".join(lines))


@pytest.fixture(autouse=True)
def reports_without_pictures(monkeypatch):
    """Drawing takes longer than a small experiment does, and tests/report covers it."""
    monkeypatch.setattr("dbnasr.report.page.whole._can_draw", lambda: False)


@pytest.fixture(scope="session")
def corpora(tmp_path_factory):
    """`fsdd`, `an4`, `noise`, `tidigits`, `aurora2` and `words`, under a path that a careless script would split."""
    root, random = tmp_path_factory.mktemp("recipes") / "Ann's $corpora *", np.random.default_rng(0)
    for speaker in SPEAKERS:
        for digit in DIGITS:
            for take in 0, 5, 6:
                record(root / f"fsdd/recordings/{digit}_{speaker}_{take}.wav", digit, random)
                record(root / f"words/{digit_words(digit)[0]}/{speaker}/take {take}.wav", digit, random)
        for name in (digits + take for digits in [*DIGITS, "12", "862"] for take in "ab"):
            record(root / f"tidigits/train/man/{speaker}/{name}.wav", name[:-1], random)
            record(root / f"aurora2/train/clean/{speaker}_{name}.08", name[:-1], random)
    conditions = ["clean1", *(f"n1_snr{snr}" for snr in (20, 15, 10, 5, 0, -5))]
    for digits in "1", "6", "28", "816":
        record(root / f"tidigits/test/man/dee/{digits}a.wav", digits, random)
        for condition in (f"test{name}/{condition}" for name in "abc" for condition in conditions):
            record(root / f"aurora2/{condition}/dee_{digits}a.08", digits, random)
    write_an4(root / "an4", random)
    (root / "noise").mkdir()
    soundfile.write(root / "noise/hiss.wav", random.normal(0, 0.1, RATE), RATE)
    return root
