import json

import numpy as np
import pytest
import soundfile

FRONT_END = """
streams:
  mfcc: {type: mfcc, filters: 12, cepstra: 3}
  log_energy: {type: energy, log: true}
"""
TOPOLOGY = """
variables:
  low: {type: chain, unit: word, states: 3}
  high: {type: chain, unit: word, states: 2, parents: [low]}
  energy: {type: gaussian, stream: log_energy, parents: [high]}
  acoustics: {type: gaussian, stream: mfcc, parents: [low], mixtures: 2}
"""


@pytest.fixture(scope="session")
def trained(tmp_path_factory, cli):
    """A folder with `data`, of rising and falling tones between pauses, and a `model` with two chains."""
    folder, random = tmp_path_factory.mktemp("trained"), np.random.default_rng(0)
    (data := folder / "data").mkdir()
    words = {f"u{index}": ["up", "down"][index % 2] for index in range(8)}
    for name, word in words.items():
        pitch = np.linspace(300, 2500, 2400)[:: 1 if word == "up" else -1]
        tone = np.pad(0.3 * np.sin(np.cumsum(2 * np.pi * pitch / 8000)), 800)
        soundfile.write(folder / f"{name}.wav", tone + random.normal(0, 0.003, len(tone)), 8000)
    (data / "wav.scp").write_text("".join(f"{name} {folder / name}.wav\n" for name in words))
    (data / "text").write_text("".join(f"{name} {word}\n" for name, word in words.items()))
    (folder / "front.yaml").write_text(FRONT_END)
    (folder / "tones.yaml").write_text(TOPOLOGY)
    cli("feat-extract", folder / "front.yaml", data, "--jobs", 1)
    cli("train-em", folder / "tones.yaml", data, "-o", folder / "model", "--iterations", 2, "--seed", 17, "--jobs", 1)
    return folder


@pytest.fixture
def experiment(tmp_path):
    """Writes an experiment from references and {"SYSTEM/CONDITION/PART": hypotheses}. An id begins with its speaker."""

    def write(references, hypotheses, model=None, labels=(), settings=None):
        (data := tmp_path / "exp" / "data").mkdir(parents=True, exist_ok=True)
        (data / "text").write_text("".join(f"{name} {words}\n" for name, words in references.items()))
        (data / "utt2spk").write_text("".join(f"{name} {name.rpartition('-')[0]}\n" for name in references))
        (data / "origin.json").write_text(json.dumps({"format": "dbnasr-data", "version": 1, "labels": labels}))
        record = {"format": "dbnasr-decoding", "version": 1, "data": str(data), "model": model and str(model)}
        for place, heard in hypotheses.items():
            path = tmp_path / "exp" / "hyp" / f"{place}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(f"{name} {words}\n" for name, words in (references | heard).items()))
            path.with_suffix(".txt.json").write_text(json.dumps(record | {"settings": settings or {}}))
        return tmp_path / "exp"

    return write
