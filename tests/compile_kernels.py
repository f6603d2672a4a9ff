"""Fill numba's cache by running every kernel once, on a tiny problem."""

import logging
import tempfile
from pathlib import Path

import numpy as np

import dbnasr

logging.getLogger("dbnasr").setLevel(logging.ERROR)
random = np.random.default_rng(0)
frames = [random.normal(size=(300, 2)) + index % 2 for index in range(6)]
data = dbnasr.Data({"x": frames}, transcripts=["a", "b"] * 3, speakers=["one"] * 6)
variables = {
    "state": {"type": "chain", "unit": "word", "states": 2},
    "kind": {"type": "discrete", "values": 2},
    "x": {"type": "gaussian", "stream": "x", "parents": ["state", "kind"], "mixtures": 2},
}
model = dbnasr.train({"variables": variables}, data, iterations=2, jobs=1)
model.decode(data, adapt=True, confidences=True, nbest=2, jobs=1)
with tempfile.TemporaryDirectory() as folder:
    dbnasr.train_lm(["a b a", "b b"], trigram := Path(folder) / "lm.arpa", order=3)
    model.decode(data, lm=trigram, confidences=True, jobs=1)
streams = {"f0": {"type": "pyin"}, "zero": {"type": "librosa", "feature": "zero_crossing_rate"}}  # librosa's own
dbnasr.extract({"streams": streams}, [random.normal(0, 0.1, 800)], sample_rate=8000)
