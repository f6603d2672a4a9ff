"""The row against a plain loop over transformers: a layer of wav2vec 2.0, from audio files to stored features."""

import json
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.bench import ONE_CORE, Bench, here
from benchmarks.report import Agreement, Line, compared
from benchmarks.timing import Cost, call
from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.features.store.reader import load_features

MODEL = "facebook/wav2vec2-base-960h"
UTTERANCES = 12
CASES = (12, "float32"), (6, "float32"), (6, "bfloat16")  # With the last layer, both sides run the whole network.
TOLERANCES = {"float32": 1e-3, "bfloat16": 3e-2}  # of the difference's norm, relative to the values'


def extraction(bench: Bench) -> list[Line]:
    if not (find_spec("torch") and find_spec("transformers")):
        return [["A pretrained stream", "transformers (absent)", *[""] * 5]]
    source = read_data_dir(bench.corpus("an4") / "test")
    data = DataDir(source.path, source.utterances[: bench.size(UTTERANCES)])
    return [_line(bench, data, layer, precision) for layer, precision in CASES]


def _line(bench: Bench, data: DataDir, layer: int, precision: str) -> Line:
    folder, made = bench.fresh(), list[Path]()
    stream = {"type": "pretrained", "model": MODEL, "layer": layer, "precision": precision}
    (front_end := folder / "front-end.yaml").write_text(json.dumps({"streams": {"ssl": stream}}))

    def ours() -> Cost:
        made[:] = [write_data_dir(bench.fresh(), data.utterances, {}).path]
        return here("feat-extract", front_end, *made, *ONE_CORE)

    def plain_loop() -> None:
        for utterance in data.utterances:
            np.save(folder / f"{utterance.id}.npy", _plain_network()(soundfile.read(utterance.path)[0], layer))

    ours(), plain_loop()  # Each side loads its network, and torch plans its convolutions for these lengths.
    costs = bench.medians(ours, lambda: call(plain_loop))
    features = load_features(made[0])
    # Every second frame of the 10 ms grid is one of the network's.
    found = np.concatenate([features.streams["ssl"][features.rows(at)][::2] for at in range(len(features.utterances))])
    expected = np.concatenate([np.load(folder / f"{name}.npy") for name in features.utterances])
    gap = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    seconds = features.offsets[-1] * features.frame_shift
    work = f"Layer {layer} of wav2vec 2.0 base in {precision}, {seconds:.0f} s of AN4, after start-up"
    return compared(work, "transformers", costs, Agreement(f"values differ by {gap:.2%}", gap < TOLERANCES[precision]))


@cache
def _plain_network() -> Callable[[np.ndarray, int], np.ndarray]:
    import torch
    import transformers

    torch.set_num_threads(1)
    preprocess = transformers.AutoFeatureExtractor.from_pretrained(MODEL)
    network = transformers.AutoModel.from_pretrained(MODEL, use_safetensors=True)

    def hidden_state(samples: np.ndarray, layer: int) -> np.ndarray:
        with torch.inference_mode():
            inputs = preprocess(samples, sampling_rate=16000, return_tensors="pt")
            return network(**inputs, output_hidden_states=True).hidden_states[layer][0].numpy()

    return hidden_state
