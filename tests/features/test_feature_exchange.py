import contextlib
import gzip
import os
import pickle
import shutil
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.features.store.exchange import import_features
from dbnasr.features.store.reader import load_features
from dbnasr.io.htk_features import Parameters, encode_parameters, read_parameters
from dbnasr.io.kaldi_matrix import encode_matrix
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, save, sound
from tests.io.test_kaldi_matrix import written

RANDOM = np.random.default_rng(0)
MATRICES = {name: RANDOM.normal(size=(frames, 3)).astype("f4") for name, frames in [("b1", 68), ("a1", 48), ("a2", 58)]}
JOINED = np.concatenate([MATRICES[name] for name in sorted(MATRICES)])


@pytest.fixture
def bare(tmp_path):
    """A data directory without audio."""
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare/text").write_text("a1 one\na2 two\nb1 three\n")
    return tmp_path / "bare"


def script(folder, matrices=MATRICES):
    for name, values in matrices.items():
        (folder / f"{name}.htk").write_bytes(encode_parameters(Parameters(values, 0.01, "USER")))
    (folder / "htk.scp").write_text("".join(f"{name}.htk\n" for name in matrices))
    return folder / "htk.scp"


def archive(path, matrices, encode=encode_matrix):
    """Write an archive, and its scp beside it."""
    content, lines = b"", []
    for name, values in matrices.items():
        lines.append(f"{name} {path.name}:{len(content) + len(name) + 1}\n")
        content += f"{name} ".encode() + encode(values)
    path.write_bytes(content)
    path.with_suffix(".scp").write_text("".join(lines))


def as_text(values):
    return (" [" + "".join("\n  " + " ".join(map(str, row)) for row in values) + " ]\n").encode()


def test_hcopy_s_files_are_read_and_written_to_the_byte(shared, tmp_path):
    folder = shared / "reference/htk/features"
    plain = folder / "3_theo_12.mfcc_0_d_a_z.htk"
    assert encode_parameters(read_parameters(plain)) == plain.read_bytes()
    content = bytearray((folder / "3_theo_12.compressed.htk").read_bytes())
    content[500] ^= 1
    (tmp_path / "altered.htk").write_bytes(content)
    with pytest.raises(UserError, match="checksum"):
        read_parameters(tmp_path / "altered.htk")


@pytest.mark.skipif(not shutil.which("HCopy"), reason="HTK is not on PATH")
@pytest.mark.parametrize("compressed", "TF")
def test_hcopy_reads_our_files_and_we_its_little_endian_ones(tmp_path, compressed):
    script(tmp_path)
    (tmp_path / "cfg").write_text(f"NATURALWRITEORDER = T\nSAVEWITHCRC = T\nSAVECOMPRESSED = {compressed}\n")
    subprocess.run(["HCopy", "-C", "cfg", "a1.htk", "out.htk"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(read_parameters(tmp_path / "out.htk").values, MATRICES["a1"], atol=1e-3)


@pytest.mark.parametrize("form", ["htk", "kaldi"])
def test_exported_features_come_back_the_same(tmp_path, cli, form):
    data, bare, out = data_dir(tmp_path / "data"), tmp_path / "bare", tmp_path / "with space"
    save(data / "a2.wav", sound(0)[:10])
    (data / "utt2spk").unlink()
    (data / "wav.scp").write_text("../é=1 a1.wav\na.2 a2.wav\nb1 b1.wav\n")
    cli("feat-extract", "mfcc", data)
    cli("export-features", data, "-o", out, "--format", form)
    bare.mkdir()
    (bare / "text").write_text("../é=1\na.2\nb1\n")
    cli("import-features", out / "feats.scp", bare)
    ours, back = load_features(data), load_features(bare)
    assert (back.digests, list(back.offsets), back.front_end) == (ours.digests, list(ours.offsets), None)
    assert back.settings["mfcc"]["kind"] == ("USER" if form == "kaldi" else "MFCC_E_D_A")


@pytest.mark.parametrize("place", [".", "bare"])
def test_a_kaldi_directory_states_its_frame_shift(tmp_path, bare, cli, place):
    archive(tmp_path / "x.ark", MATRICES, encode_matrix)
    (tmp_path / place / "frame_shift").write_bytes("0.03\r\n".encode("utf-8-sig"))
    cli("import-features", tmp_path / "x.scp", bare)
    assert load_features(bare).frame_shift == 0.03
    cli("export-features", bare, "-o", tmp_path / "out", "--format", "kaldi")
    assert (tmp_path / "out/frame_shift").read_text() == "0.03\n"

    (tmp_path / place / "frame_shift").write_text("30\n")
    assert "'30' is not a frame shift" in cli("import-features", tmp_path / "x.scp", bare, fails=True).stderr
    cli("import-features", tmp_path / "x.scp", bare, "--shift-ms", 10)
    cli("export-features", bare, "-o", tmp_path / "out", "--format", "kaldi")
    assert (tmp_path / "out/frame_shift").read_text() == "0.01\n"


@pytest.mark.parametrize("source", ["x.ark", "x.scp", "x.ark.gz"])
@pytest.mark.parametrize("encode", [encode_matrix, as_text])
def test_kaldi_s_forms(tmp_path, bare, cli, source, encode):
    archive(tmp_path / "x.ark", MATRICES, encode)
    (tmp_path / "x.ark.gz").write_bytes(gzip.compress((tmp_path / "x.ark").read_bytes()))
    cli("import-features", tmp_path / source, bare, "--stream", "x", "--shift-ms", 20)
    features = load_features(bare)
    np.testing.assert_array_equal(features.streams["x"], JOINED)
    assert features.frame_shift == 0.02


def test_a_text_archive_may_start_with_a_whole_number(tmp_path, bare):
    (tmp_path / "feats.txt").write_text("a1  [\r\n 0 1.5\r\n 2 3 ]\r\na2 [ ]\r\nb1 [\r 4 nan ]\n")
    import_features(tmp_path / "feats.txt", bare, "x")
    np.testing.assert_array_equal(load_features(bare).streams["x"], [[0, 1.5], [2, 3], [4, np.nan]])


def test_lists_may_take_parts_of_a_file(tmp_path, bare):
    script(tmp_path, {"all": JOINED}).write_text("a1.x=all.htk[0,47] a2=all.htk[48,105]\n'b1=all.htk[106,173]'")
    import_features(tmp_path / "htk.scp", bare, "htk")
    archive(tmp_path / "x.ark", {"k": JOINED})
    (tmp_path / "x.scp").write_text("a1 x.ark:2[0:47,1:2]\na2 x.ark:2[48:105,1:2]\nb1 x.ark:2[106:173,1:2]\n")
    import_features(tmp_path / "x.scp", bare, "kaldi")
    streams = load_features(bare).streams
    np.testing.assert_array_equal(streams["htk"], JOINED)
    np.testing.assert_array_equal(streams["kaldi"], JOINED[:, 1:])


@pytest.mark.parametrize("part", ["[20:99]", "[20:33]", "[30:31]", "[9:3]", "[0:9,1:3]", "[5]", "[-1:4]"])
def test_a_range_outside_its_matrix_is_refused(tmp_path, bare, part):
    archive(tmp_path / "x.ark", {"k": JOINED[:30]})
    (tmp_path / "x.scp").write_text(f"a1 x.ark:2{part}\na2 x.ark:2\nb1 x.ark:2\n")
    with pytest.raises(UserError, match=r"has 30 rows, so no|has 3 columns, so no|range that cannot be read"):
        import_features(tmp_path / "x.scp", bare, "x")


def test_a_range_may_pass_the_last_row_by_three_as_in_kaldi(tmp_path, bare):
    archive(tmp_path / "x.ark", {"k": JOINED[:30]})
    (tmp_path / "x.scp").write_text("a1 x.ark:2[20:32]\na2 x.ark:2[:,0:2]\nb1 x.ark:2[0:0]\n")
    import_features(tmp_path / "x.scp", bare, "x")
    assert list(np.diff(load_features(bare).offsets)) == [10, 30, 1]


def test_commands_are_not_run_nor_pickles_loaded(tmp_path, bare, cli):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    markers = dict.fromkeys(MATRICES, Marker())
    archive(tmp_path / "x.ark", markers, lambda marker: b"PKL" + pickle.dumps(marker))
    (tmp_path / "pipe.scp").write_text(f"a1 mkdir {tmp_path}/ran |\n")
    for source, message in (
        ("x.ark", "never pickles"),
        ("x.scp", "never pickles"),
        ("pipe.scp", "pipe.scp:1: 'a1' comes"),
    ):
        assert message in cli("import-features", tmp_path / source, bare, fails=True).stderr
    assert not (tmp_path / "ran").exists()


def test_an_infinity_is_named_or_its_utterance_hidden(tmp_path, cli):
    data = data_dir(tmp_path / "data")
    cli("feat-extract", "mfcc", data)
    bad = MATRICES["a1"].copy()
    bad[4, 1] = -np.inf
    arguments = "import-features", script(tmp_path, MATRICES | {"a1": bad}), data, "--stream", "x"
    assert "a1.htk: holds an infinity in row 5, column 2" in cli(*arguments, fails=True).stderr
    assert "skipped 1" in cli(*arguments, "--skip-unreadable").stderr
    np.testing.assert_array_equal(load_features(data).streams["x"], np.vstack([np.full((48, 3), np.nan), JOINED[48:]]))


def test_imported_and_computed_streams_must_share_a_grid(tmp_path, cli):
    data = data_dir(tmp_path / "data")
    cli("import-features", script(tmp_path), data, "--stream", "x")
    assert "every 5 ms, but 'x' every 10 ms" in cli("feat-extract", "mfcc", data, "--set=shift_ms=5", fails=True).stderr
    cli("feat-extract", "mfcc", data)
    short = script(tmp_path, MATRICES | {"a2": JOINED[:57]})
    message = cli("import-features", short, data, "--stream", "x", fails=True).stderr
    assert "unequal length: 'a2' has 57 frames of 'x', but 58 of 'mfcc'" in message
    np.testing.assert_array_equal(load_features(data).streams["x"], JOINED)
    assert "Name one with --stream: mfcc, x" in cli("export-features", data, "-o", tmp_path / "out", fails=True).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: os.truncate(path, 100), "a2.htk: is cut short"),
        (lambda path: path.write_bytes(struct.pack(">iiHH", 2**31 - 1, 1, 4, 9)), "does not fit its header"),
        (lambda path: path.write_bytes(struct.pack(">iiHHh", 1, 625, 2, 0, 0)), "holds WAVEFORM"),
        (lambda path: script(path.parent, MATRICES | {"a2": JOINED[:, :2]}), "2 columns in 'a2', and 3 before"),
        (lambda path: path.write_bytes(encode_parameters(Parameters(JOINED, 0.01, "PLP"))), "'a2' is PLP every 10 ms"),
        (lambda path: path.with_name("htk.scp").write_text("a1.htk"), "lacks 2 utterance"),
        (lambda path: path.with_name("htk.scp").write_text("a1.htk\nold/a1.htk"), "htk.scp:2: 'a1' is listed twice"),
    ],
)
def test_bad_files_are_named(tmp_path, bare, cli, change, message):
    source = script(tmp_path)
    change(tmp_path / "a2.htk")
    assert message in cli("import-features", source, bare, fails=True).stderr


@pytest.mark.parametrize("victim", ["a1.htk", "htk.scp", "x.ark", "x.scp", "text.ark", "packed.ark"])
def test_fuzzed_files_give_only_clean_errors(tmp_path, bare, victim):
    small = {name: values[:9] for name, values in MATRICES.items()}
    script(tmp_path, small)
    archive(tmp_path / "x.ark", small)
    archive(tmp_path / "text.ark", small, as_text)
    archive(tmp_path / "packed.ark", dict(zip(small, ["CM", "CM2", "CM3"], strict=True)), written)
    content = (tmp_path / victim).read_bytes()
    patches = st.binary(max_size=4) | st.text("[]:=,|'\" \n09-", max_size=4).map(str.encode)

    @given(st.integers(0, 24) | st.integers(0, len(content)), patches, st.booleans())
    def check(place, patch, cut):
        (tmp_path / victim).write_bytes(content[:place] + patch + (b"" if cut else content[place + len(patch) :]))
        with contextlib.suppress(UserError):
            import_features(tmp_path / ("htk.scp" if victim == "a1.htk" else victim), bare, "x")
            assert not np.isinf(load_features(bare).streams["x"]).any()

    check()
