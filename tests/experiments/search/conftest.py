import numpy as np
import pytest

from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.importing import Matrix, store_imported

MEANS = {"up": [[-2, 0], [2, 1]], "down": [[2, -1], [-2, 0]]}


def _utterance(word, random, shift, memory, pace, apart):
    """state → x always; a → x by `shift`; a(-1) → a by `memory`; tempo → state by `pace`."""
    state, rows, a = 0, [], 0.0
    while True:
        tempo = random.integers(2)
        if rows and random.random() < 0.15 + pace * (2 * tempo - 1) and (state := state + 1) == 2:
            return np.array(rows, np.float32)
        a = memory * a + random.normal() if rows else random.normal() / (1 - memory**2) ** 0.5
        rows.append([a, tempo, *(apart * np.array(MEANS[word][state]) + shift * a + random.normal(size=2))])


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """Makes a data directory of twelve speakers, drawn from a known graph."""

    def make(shift=0.0, memory=0.0, pace=0.0, apart=1.0, count=240, seed=0):
        folder, random = tmp_path_factory.mktemp("sampled"), np.random.default_rng(seed)
        words = {f"s{number % 12:x}-{number:04}": ["up", "down"][number // 12 % 2] for number in range(count)}
        drawn = {name: _utterance(word, random, shift, memory, pace, apart) for name, word in words.items()}
        (folder / "text").write_text("".join(f"{name} {word}\n" for name, word in words.items()))
        (folder / "utt2spk").write_text("".join(f"{name} {name[:2]}\n" for name in words))
        for stream, columns in {"a": [0], "tempo": [1], "x": [2, 3]}.items():
            matrices = {name: Matrix(rows[:, columns], 0.01, "USER") for name, rows in drawn.items()}
            store_imported(read_data_dir(folder), stream, matrices.__getitem__)
        return folder

    return make


@pytest.fixture(scope="session")
def start(tmp_path_factory):
    path = tmp_path_factory.mktemp("topology") / "start.yaml"
    path.write_text(
        "silence: none\n"
        "variables:\n"
        "  state: {type: chain, unit: word, states: 2}\n"
        "  a:     {type: gaussian, stream: a}\n"
        "  x:     {type: gaussian, stream: x, parents: [state]}\n"
    )
    return path
