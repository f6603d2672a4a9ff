import contextlib
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.features.compute import compute_features
from dbnasr.features.front_end import GRID_SETTINGS, checked_grid, parse_front_end
from dbnasr.features.store.reader import load_features
from dbnasr.htk.hcopy import load_front_end
from dbnasr.io.htk_features import read_parameters
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, save, sound

BASE = "# Coding\nSOURCEFORMAT = WAV\nHPARM: TARGETKIND = MFCC_0_D_A\nTARGETRATE = 100000.0  # 10 ms\n"


@pytest.mark.skipif(not shutil.which("HCopy"), reason="HTK is not on PATH")
@pytest.mark.parametrize(
    "settings",
    [
        "TARGETRATE = 83000\nWINDOWSIZE = 320000",
        "HPARM: TARGETKIND = MFCC_0\nTARGETKIND = MFCC_E\nHCOPY: NUMCHANS = 30\nHSIGP: NUMCEPS = 5",
        "LOFREQ = 64\nHIFREQ = 3400\nUSEPOWER = T",
        "ZMEANSOURCE = T\nUSEHAMMING = F\nPREEMCOEF = 0\nTARGETKIND = MFCC_E\nENORMALISE = F",
        "TARGETKIND = MFCC_E_D_A_T_Z\nSILFLOOR = 10\nESCALE = 1\nCEPLIFTER = 0",
        "TARGETKIND = FBANK_D_Z\nDELTAWINDOW = 4",
        "TARGETKIND = PLP_E_D_Z\nLPCORDER = 14\nNUMCEPS = 8\nLOFREQ = 300\nHIFREQ = 4000",
    ],
)
def test_other_settings_match_hcopy(tmp_path, settings):
    (tmp_path / "cfg").write_text(f"{BASE.replace('HPARM: ', '')}{settings}\n")
    save(tmp_path / "a.wav", sound(0) + 300)
    subprocess.run(["HCopy", "-C", "cfg", "a.wav", "a.htk"], cwd=tmp_path, check=True)
    [values] = compute_features(load_front_end(tmp_path / "cfg"), [tmp_path / "a.wav"]).streams.values()
    np.testing.assert_allclose(values, read_parameters(tmp_path / "a.htk").values, atol=1e-3)


def test_a_line_for_the_module_wins_and_another_modules_is_not_seen(tmp_path, caplog):
    (tmp_path / "base").write_text(BASE)
    lines = ["# include the energy", '#include "base"', "TARGETKIND = MFCC_E NUMCEPS = 9", "HCOPY: NUMCHANS = 30"]
    (tmp_path / "cfg").write_text("\n".join([*lines, "HWAVE: SOURCERATE = 625", "SOURCERATE = 1250"]))
    front_end = parse_front_end(load_front_end(tmp_path / "cfg"))
    mfcc = front_end.streams["mfcc"]
    assert (mfcc.c0, mfcc.energy, mfcc.filters, mfcc.cepstra, front_end.sample_rate) == (True, False, 20, 9, 16000)
    assert "cfg:4: NUMCHANS is set for HCOPY" in caplog.text


@pytest.mark.parametrize(
    "period, rate, window, shift",
    [(453.5, 22050, 564, 220), (454, 22050, 563, 220), (227, 44100, 1127, 440), (208.33, 48000, 1228, 480)],
)
def test_a_rounded_period_stands_for_its_rate_and_counts_the_samples(tmp_path, period, rate, window, shift):
    (tmp_path / "cfg").write_text(f"{BASE}TARGETKIND = MFCC_0_D_A\nSOURCERATE = {period}\n")
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, rate // 2), rate)
    features = compute_features(load_front_end(tmp_path / "cfg"), [tmp_path / "a.wav"])
    assert [features.settings["mfcc"][key] for key in GRID_SETTINGS] == [rate, window, shift]
    if shutil.which("HCopy"):
        subprocess.run(["HCopy", "-C", "cfg", "a.wav", "a.htk"], cwd=tmp_path, check=True)
        # HCopy places its filters by a period that is cut to a whole number.
        np.testing.assert_allclose(features.streams["mfcc"], read_parameters(tmp_path / "a.htk").values, atol=0.1)


def test_feat_extract_takes_a_configuration_and_overrides(tmp_path, cli):
    (tmp_path / "cfg").write_text(f'{BASE}hparm: targetkind = "MFCC_E_N_D"\nHNET: TRACE = 1\nNUMCHAN = 30\n', "utf-16")
    output = cli("feat-extract", tmp_path / "cfg", data_dir(tmp_path), "--set", "streams.mfcc.cepstra=5")
    assert "cfg:7: NUMCHAN is unknown here, and is ignored. Did you mean 'NUMCHANS'?" in output.stderr
    features = load_features(tmp_path)
    assert (features.streams["mfcc"].shape[1], features.window, features.settings["mfcc"]["filters"]) == (
        11,
        0.0255,
        20,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("TARGETKIND = LPC", "LPC cannot be represented"),
        ("TARGETKIND = FBANK_E", "_E of FBANK_E cannot be represented"),
        ("TARGETKIND = MFCC_A", "needs _D"),
        ("WARPFREQ = 1.1", "WARPFREQ = 1.1 cannot be represented"),
        ("SOURCEKIND = MFCC", "SOURCEKIND = MFCC cannot be represented"),
        ("ACCWINDOW = 3", "ACCWINDOW differs from DELTAWINDOW"),
        ("WINDOWSIZE = long", "Give a number"),
        ("NUMCEPS = 40", "40 cepstra are too many for 20 filters"),
        ('#include "more"', "includes 'more', which is not a file"),
        ("#include cfg", "limit of 100 included files"),
        ("NUMCEPS 12", "is not a setting"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, cli, line, message):
    (tmp_path / "cfg").write_text(BASE.replace("HPARM: ", "") + line)
    output = cli("feat-extract", tmp_path / "cfg", data_dir(tmp_path), fails=True).stderr
    assert "cfg:5: " in output
    assert message in output


def test_fuzzed_configurations_give_only_clean_errors(tmp_path):
    names = "TARGETKIND TARGETRATE SOURCERATE WINDOWSIZE NUMCHANS USEHAMMING LOFREQ HIFREQ DELTAWINDOW CEPSCALE"
    values = st.sampled_from(["nan", "inf", "1e300", "-1", "0", "T", '""', "PLP_E_", "625"]) | st.text(max_size=5)

    @given(st.lists(st.tuples(st.sampled_from(names.split()), values), max_size=2))
    def check(lines):
        (tmp_path / "cfg").write_text(
            BASE.replace("HPARM: ", "") + "".join(f"{name} = {value}\n" for name, value in lines)
        )
        with contextlib.suppress(UserError):
            config = load_front_end(tmp_path / "cfg")
            assert checked_grid(config, parse_front_end(config), 8000).shift > 0

    check()
