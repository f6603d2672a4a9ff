"""Small data directories of generated sound."""

import numpy as np

from dbnasr.audio.files import Audio, encode_wav


def sound(seed, seconds=0.5, rate=8000):
    """A tone in noise, of changing loudness, in whole 16-bit steps."""
    time = np.arange(round(seconds * rate)) / rate
    wave = 3000 * np.sin(2 * np.pi * (200 + 50 * seed) * time) + np.random.default_rng(seed).normal(0, 500, len(time))
    return np.rint(wave * (1.1 + np.sin(9 * time + seed))).astype(np.float32)


def save(path, samples, rate=8000):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(encode_wav(Audio(np.asarray(samples, np.float32), rate)))
    return path


def data_dir(folder, rate=8000, **recordings):
    """By default a1, a2 and b1, of 48, 58 and 68 frames. An id's first letter is its speaker."""
    recordings = recordings or {name: sound(k, 0.5 + k / 10, rate) for k, name in enumerate(["a1", "a2", "b1"])}
    for name, samples in recordings.items():
        save(folder / f"{name}.wav", samples, rate)
    (folder / "wav.scp").write_text("".join(f"{name} {name}.wav\n" for name in recordings))
    (folder / "utt2spk").write_text("".join(f"{name} {name[0]}\n" for name in recordings))
    return folder


def front_end(**streams):
    return {"streams": streams or {"mfcc": {"type": "mfcc"}}}
