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
_TEST_CANDIDATES = 3 * TEST_WORDS // 2  # words kept out of training, from which the test words are chosen
_VOICE_SPEED = (130, 190)  # words a minute
_VOICE_PITCH = (35, 65)  # on eSpeak's scale of 0 to 100
_TAKE_SPEED_FACTOR = (0.85, 1.15)
_TAKE_PITCH_SHIFT = (-12, 12)
_TAKE_PITCH_RANGE = (30, 80)
_SILENCE_SAMPLES = (RATE // 12, RATE // 5)  # on each side of a word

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
    written = [
        _write_part(out / "train", voices[TEST_VOICES:], _repeated(train_words, train), seed),
        _write_part(out / "test", voices[:TEST_VOICES], _repeated(test_words, test), seed),
    ]
    for name, words in {"lexicon.txt": train_words + test_words, "test-lexicon.txt": test_words}.items():
        write_lexicon(out / name, Lexicon({word: [phones[word]] for word in words}))
    return written


def _repeated(words: list[str], count: int) -> list[str]:
    """The words over and over, until there are `count`."""
    return np.resize(words, count).tolist()


def _choose_words(
    phones: dict[str, tuple[str, ...]], train_count: int, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    """The training words and the test words. A test word's rarest phone is as common in training as can be."""
    words = rng.permutation(list(phones)).tolist()
    candidates = words[:_TEST_CANDIDATES]
    train_words = words[_TEST_CANDIDATES : _TEST_CANDIDATES + train_count]
    phone_counts: Counter[str] = Counter()
    for word in _repeated(train_words, train_count):
        phone_counts.update(phones[word])

    def rarest_phone_count(word: str) -> int:
        return min(phone_counts[phone] for phone in phones[word])

    candidates.sort(key=rarest_phone_count, reverse=True)
    test_words = rng.permutation(candidates[:TEST_WORDS]).tolist()
    return train_words, test_words


def _write_part(path: Path, voices: list[str], words: list[str], seed: int) -> DataDir:
    fingerprint = digest("synthetic", 1, metadata.version("espeakng-loader"), voices, words, seed, SNR, LEVEL)
    existing = read_if_up_to_date(path, fingerprint)
    if existing:
        return existing
    rng = np.random.default_rng([seed, *path.name.encode()])
    transcripts = {}

    def recordings(synthesiser: Synthesiser) -> Iterator[NewRecording]:
        words_by_voice = zip(voices, np.array_split(words, len(voices)), strict=True)
        for voice, voice_words in progress(words_by_voice, f"Speaking {path.name}", len(voices)):
            synthesiser.select(voice)
            speaker = voice.lower()
            speed = rng.uniform(*_VOICE_SPEED)
            pitch = rng.uniform(*_VOICE_PITCH)
            for number, word in enumerate(voice_words.tolist(), 1):
                name = f"{speaker}_{number:04d}"
                transcripts[name] = [word]
                audio = _say(synthesiser, word, speed, pitch, rng)
                yield NewRecording(name, speaker, encode_wav(audio))

    with open_synthesiser() as synthesiser:
        return write_recordings(path, recordings(synthesiser), transcripts, ("generated",), fingerprint)


def _say(synthesiser: Synthesiser, word: str, speed: float, pitch: float, rng: np.random.Generator) -> Audio:
    """One take, around the voice's own speed and pitch, with silence on both sides and some noise."""
    speed *= rng.uniform(*_TAKE_SPEED_FACTOR)
    pitch += rng.uniform(*_TAKE_PITCH_SHIFT)
    punctuation = str(rng.choice([".", ".", ",", "?"]))  # It sets the intonation.
    pitch_range = int(rng.integers(*_TAKE_PITCH_RANGE))
    seed = int(rng.integers(1 << 30))
    take = synthesiser.speak(word + punctuation, round(speed), round(pitch), pitch_range, seed)
    speech = resample(Audio(np.trim_zeros(take.samples), take.rate), RATE).samples

    level = np.exp(rng.uniform(*np.log(LEVEL)))
    silence_lengths = rng.integers(*_SILENCE_SAMPLES, size=2)
    samples = np.pad(speech * level / speech.std(), silence_lengths)
    noise = filters.filtered(rng.standard_normal(len(samples)), RATE, filters.pink)
    snr = rng.uniform(*SNR)
    samples += noise * level / noise.std() / 10 ** (snr / 20)
    return Audio(samples, RATE)
