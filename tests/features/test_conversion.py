import pickle
import shutil
import subprocess

import numpy as np
import pytest

import dbnasr
from dbnasr.features.conversion import convert, converted
from dbnasr.features.store.reader import load_features
from dbnasr.io.htk_features import Parameters, encode_parameters, read_parameters
from tests.cli.tones import tones


def test_statics_become_hcopys_derivatives(shared):
    whole = read_parameters(shared / "reference/htk/features/3_theo_12.mfcc_0_d_a_z.htk")
    for kind, columns in ("MFCC_0", 13), ("MFCC_0_D", 26):
        shifted = whole.values[:, :columns] + 3.0 * (np.arange(columns) < 13)
        np.testing.assert_allclose(convert(shifted, kind, whole.kind), whole.values, atol=1e-4)


@pytest.mark.skipif(not shutil.which("HCopy"), reason="HTK is not on PATH")
@pytest.mark.parametrize("kind, wanted", [("MFCC_E", "MFCC_E_D_A_T_Z"), ("PLP_0", "PLP_0_D_Z"), ("USER", "USER_D")])
def test_conversions_match_hcopys(tmp_path, kind, wanted):
    values = np.random.default_rng(0).normal(2, 1, (30, 5)).astype("f4")
    (tmp_path / "a").write_bytes(encode_parameters(Parameters(values, 0.01, kind)))
    (tmp_path / "cfg").write_text(f"TARGETKIND = {wanted}\n")
    subprocess.run(["HCopy", "-C", "cfg", "a", "b"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(convert(values, kind, wanted), read_parameters(tmp_path / "b").values, atol=1e-5)


def test_the_static_energy_is_dropped_and_its_slope_kept():
    ramps = np.arange(9.0)[:, None] * [1, 10]
    assert convert(ramps, "MFCC_E", "MFCC_E_N_D")[4].tolist() == [4, 1, 10]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    """A model of MFCC_0_D_A_Z, its data, and the same speech as MFCC_0: computed, and imported."""
    folder = tmp_path_factory.mktemp("conversion")
    for name, kind in ("full", "MFCC_0_D_A_Z"), ("computed", "MFCC_0"):
        (folder / "cfg").write_text(f"TARGETKIND = {kind}\nTARGETRATE = 100000\n")
        cli("feat-extract", folder / "cfg", tones(folder / name, 6))
    cli("export-features", folder / "computed", "-o", folder / "htk")
    cli("import-features", folder / "htk/feats.scp", tones(folder / "imported", 6))
    cli("train-em", "words", folder / "full", "-o", folder / "model", "--iterations", 1, "--jobs", 1)
    return folder


@pytest.mark.parametrize("name", ["computed", "imported"])
def test_a_model_gets_its_derivatives_on_loading(folder, cli, name):
    model = dbnasr.load_model(folder / "model")
    expected, found = (model.log_likelihood(dbnasr.load_data(folder / each)) for each in ("full", name))
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    notice = cli("decode", folder / "model", folder / name, "-o", folder / f"{name}.txt", "--jobs", 1).stderr
    assert "is MFCC_0, and becomes the model's MFCC_0_D_A_Z" in notice
    assert (folder / f"{name}.txt").read_text() == (folder / name / "text").read_text()
    cli("align", folder / "model", folder / name, "-o", folder / f"{name}.aligned", "--jobs", 1)
    cli("check", folder / name, "--model", folder / "model")


def test_a_worker_converts_the_store_as_the_command_did(folder):
    features = converted(load_features(folder / "imported"), load_features(folder / "full").settings)
    sent = pickle.dumps(features)
    assert len(sent) < 2000
    np.testing.assert_array_equal(pickle.loads(sent).streams["mfcc"], features.streams["mfcc"])


def test_a_stream_with_cmvn_is_not_converted(folder):
    features, wanted = load_features(folder / "computed"), load_features(folder / "full").settings["mfcc"]
    assert converted(features, {"mfcc": wanted | {"normalise": "variance"}}) is features


def test_derivatives_are_stored_on_request(folder, cli, tmp_path):
    cli("import-features", folder / "htk/feats.scp", tones(tmp_path / "data", 6), "--deltas", 2)
    stored, full = load_features(tmp_path / "data"), load_features(folder / "full")
    assert stored.settings["mfcc"]["kind"] == "MFCC_0_D_A"
    np.testing.assert_allclose(stored.streams["mfcc"][:, 13:], full.streams["mfcc"][:, 13:], atol=1e-4)
