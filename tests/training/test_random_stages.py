"""Training in stages under random topologies, on noise: whatever it grows, the enumerator agrees with the result."""

from dataclasses import replace

import numpy as np
import pytest

from dbnasr.adaptation import fmllr
from dbnasr.data.words.lexicon import Lexicon
from dbnasr.model.file import load_model
from dbnasr.model.topology import load_topology
from dbnasr.training import trees
from dbnasr.training.train import train
from tests.oracle.bridge import LEXICON, Case
from tests.oracle.checks import check_likelihood
from tests.oracle.topologies import random_case

COPIES = 12  # of each utterance


def noisy_copies(case, random):
    """Each frame lasts twice as long, and each copy has an offset of its own, for trees and transforms to find.

    One more utterance has every word.
    """

    def copy(name, frames):
        frames = np.repeat(frames, 2, axis=0)
        spread = np.nanstd(frames) * name.startswith("g")
        return frames + spread * random.normal(random.normal(), 0.5, frames.shape)

    utterances = [{name: copy(name, own) for name, own in streams.items()} for streams in case.utterances * COPIES]
    long = {name: np.concatenate([streams[name] for streams in utterances[:4]]) for name in utterances[0]}
    for spec in case.topology["variables"].values():
        if spec.get("constant") and "stream" in spec:
            long[spec["stream"]][:] = long[spec["stream"]][0]
    data = Case(case.topology, [*case.sentences * COPIES, tuple(LEXICON)], [*utterances, long])
    data.features.speakers = {name: str(at // COPIES) for at, name in enumerate(data.features.utterances)}
    return data


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed != 2)) for seed in range(40)])
def test_any_topology_can_be_trained_in_stages(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(trees, "MIN_LEAF_FRAMES", 5)
    monkeypatch.setattr(fmllr, "PRIOR", 1.0)
    monkeypatch.setattr("dbnasr.training.em.BIAS_FRAMES", 10)
    for name in "BIAS_FRAMES", "DIAGONAL_FRAMES", "FULL_FRAMES_PER_COLUMN":
        monkeypatch.setattr(fmllr, name, 10)
    case = random_case(seed)
    data = noisy_copies(case, np.random.default_rng(seed))
    topology = load_topology(case.topology | {"training": {"iterations": 1, "adapt": seed % 2 == 0}})
    options = {"hide": case.hide, "init": case.model if seed % 3 == 0 else None, "output": tmp_path / "model"}
    model = train(topology, data.features, data.transcripts, Lexicon(LEXICON), **options)
    assert all(np.isfinite(array).all() for array in (model.arrays() | model.structure()).values())
    assert model.provenance.history[-1].left_out == 0
    check_likelihood(replace(case, model=load_model(tmp_path / "model")))
