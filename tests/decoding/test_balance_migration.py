"""Files of the releases that had `decoding.balance` still open."""

import json
import zipfile
import zlib
from pathlib import Path

import dbnasr
from dbnasr.decoding.settings import Settings, read_settings
from dbnasr.model.file import load_model
from dbnasr.model.topology import load_topology

STORED = Path(__file__).parents[1] / "fixtures/2.0/hmm.model"


def test_a_model_that_sets_it_is_the_model_that_does_not(tmp_path):
    with zipfile.ZipFile(STORED) as stored, zipfile.ZipFile(tmp_path / "model", "w") as changed:
        header = json.loads(stored.read("model.json")) | {"checksum": ""}
        header["topology"]["decoding"]["balance"] = True
        header["tree"]["decoding"] = {"balance": True}
        header["checksum"] = f"{zlib.crc32(json.dumps(header, separators=(',', ':')).encode()):08x}"
        changed.writestr("model.json", json.dumps(header, separators=(",", ":")))
        for name in stored.namelist()[1:]:
            changed.writestr(name, stored.read(name))
    model = load_model(tmp_path / "model")
    assert model.digest() == load_model(STORED).digest()
    assert model.topology.config.tree["decoding"] == {}
    load_topology(dbnasr.load_model(tmp_path / "model").topology)


def test_a_file_of_weights_keeps_its_other_overrides(tmp_path):
    (tmp_path / "tuned").write_text('version: 2\nlm_weight: 3\noverrides: ["decoding.balance=true", "max_lag=2"]\n')
    assert read_settings(tmp_path / "tuned", Settings()) == Settings(lm_weight=3, overrides=("max_lag=2",))
