"""Isolated words spoken by eSpeak NG. As in PhoneBook, training has none of the test set's voices or words."""

from collections import Counter
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import numpy as np

from dbnasr.audio import filters
from dbnasr.audio.files import Audio, encode_wav, resample
from dbnasr.data.datadir import DataDir, data_files
from dbnasr.data.espeak import Synthesiser, open_synthesiser
from dbnasr.data.recordings import NewRecording, read_if_up_to_date, write_recordings
from dbnasr.data.words.lexicon import Lexicon, write_lexicon
from dbnasr.support.digest import digest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.progress import progress

RATE = 8000
TEST_WORDS = 75
TEST_VOICES = 12
SNR = (25, 40)  # dB, least and most
LEVEL = (500, 3000)  # RMS, least and most

# eSpeak's variants that sound like a person, and not like a robot or a whisper.
_VOICES = """
    m1 m2 m3 m4 m5 m6 m7 m8 f1 f2 f3 f4 f5 Alex Alicia Andrea Andy Annie Denis Diogo Gene Henrique Hugo Jacky Lee
    Mario Michael Mike Nguyen anika antonio aunty belinda boris ed grandma grandpa gustave iven linda marcelo max
    michel miguel norbert pablo paul pedro quincy rob robert shelby steph travis victor zac
"""


def prepare(out: Path, train: int, test: int, seed: int = 0) -> list[DataDir]:
    """Write `train` and `test` with this many utterances, `lexicon.txt`, and `test-lexicon.txt` with the test words."""
    check_outputs([out / "lexicon.txt", out / "test-lexicon.txt"], kind=Kind.LEXICON)
    check_outputs([*data_files(out / "train"), *data_files(out / "test")], kind=Kind.DATA)
    vocabulary = Path(__file__).with_name("synthetic_words.txt").read_text().split()
    with open_synthesiser() as synthesiser:
        phones = {word: synthesiser.phones(word) for word in vocabulary}
    rng = np.random.default_rng(seed)
    voices = rng.permutation(_VOICES.split()).tolist()
    train_words, test_words = _choose_words(phones, train, rng)
    plans = {
        "train": (voices[TEST_VOICES:], np.resize(train_words, train).tolist()),
        "test": (voices[:TEST_VOICES], np.resize(test_words, test).tolist()),
    }
    written = [_write_part(out / part, *plan, seed) for part, plan in plans.items()]
    for name, words in {"lexicon.txt": train_words + test_words, "test-lexicon.txt": test_words}.items():
        write_lexicon(out / name, Lexicon({word: [phones[word]] for word in words}))
    return written


def _choose_words(
    phones: dict[str, tuple[str, ...]], train: int, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    """Words for training, and those of the others whose rarest phone training hears most often."""
    words = rng.permutation(list(phones)).tolist()
    candidates, train_words = words[: 3 * TEST_WORDS // 2], words[3 * TEST_WORDS // 2 :][:train]
    heard = Counter(phone for word in np.resize(train_words, train) for phone in phones[word])
    candidates.sort(key=lambda word: -min(heard[phone] for phone in phones[word]))
    return train_words, rng.permutation(candidates[:TEST_WORDS]).tolist()


def _write_part(path: Path, voices: list[str], words: list[str], seed: int) -> DataDir:
    fingerprint = digest("synthetic", 1, metadata.version("espeakng-loader"), voices, words, seed, SNR, LEVEL)
    existing = read_if_up_to_date(path, fingerprint)
    if existing:
        return existing
    rng = np.random.default_rng([seed, *path.name.encode()])
    transcripts = {}

    def recordings(synthesiser: Synthesiser) -> Iterator[NewRecording]:
        shares = zip(voices, np.array_split(words, len(voices)), strict=True)
        for voice, share in progress(shares, f"Speaking {path.name}", len(voices)):
            synthesiser.select(voice)
            speed, pitch = rng.uniform(130, 190), rng.uniform(35, 65)
            for number, word in enumerate(share.tolist(), 1):
                name = f"{voice.lower()}_{number:04d}"
                transcripts[name] = [word]
                yield NewRecording(name, voice.lower(), encode_wav(_say(synthesiser, word, speed, pitch, rng)))

    with open_synthesiser() as synthesiser:
        return write_recordings(path, recordings(synthesiser), transcripts, ("generated",), fingerprint)


def _say(synthesiser: Synthesiser, word: str, speed: float, pitch: float, rng: np.random.Generator) -> Audio:
    """One take, around the voice's own speed and pitch, with silence on both sides and some noise."""
    speed, pitch = speed * rng.uniform(0.85, 1.15), pitch + rng.uniform(-12, 12)
    text = word + str(rng.choice([".", ".", ",", "?"]))
    take = synthesiser.speak(text, round(speed), round(pitch), int(rng.integers(30, 80)), int(rng.integers(1 << 30)))
    speech = resample(Audio(np.trim_zeros(take.samples), take.rate), RATE).samples
    level = np.exp(rng.uniform(*np.log(LEVEL)))
    samples = np.pad(speech * level / speech.std(), rng.integers(RATE // 12, RATE // 5, size=2))
    noise = filters.filtered(rng.standard_normal(len(samples)), RATE, filters.pink)
    samples += noise * level / noise.std() / 10 ** (rng.uniform(*SNR) / 20)
    return Audio(samples, RATE)
