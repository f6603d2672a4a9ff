"""A tiny corpus of two words, each a tone between two pauses, for tests that go through the commands."""

import numpy as np

from tests.features.recordings import data_dir

TOPOLOGY = "baseline/words", "--set", "variables.state.states=3", "--set", "variables.acoustics.mixtures=2"


def tones(folder, count=8, rate=8000, **others):
    """u00 says `low`, u01 `high`, and so on. `others` are more recordings, each as its samples and its transcript."""
    random, recordings, text = np.random.default_rng(0), {}, {}
    for index in range(count):
        time = np.arange(round(0.6 * rate)) / rate
        tone = 3000 * np.sin(2 * np.pi * (400, 1500)[index % 2] * time * (1 + time / 4)) * (abs(time - 0.3) < 0.15)
        recordings[f"u{index:02}"] = np.rint(tone + random.normal(0, 100, len(time)))
        text[f"u{index:02}"] = ("low", "high")[index % 2]
    for name, (samples, words) in others.items():
        recordings[name], text[name] = samples, words
    data_dir(folder, rate, **recordings)
    (folder / "text").write_text("".join(f"{name} {words}\n" for name, words in text.items()))
    return folder
