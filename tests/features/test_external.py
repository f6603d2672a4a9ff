import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.features.extractors.external import read_matrix
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, front_end, sound

TIMES = 0.0125 + 0.01 * np.arange(48)


def stored(folder, rows, **keys):
    np.save(data_dir(folder, a=sound(0)) / "a.npy", rows)
    extract_features(front_end(own={"type": "file", "path": "{id}.npy", **keys}), folder)
    return load_features(folder).streams["own"]


def test_rows_are_interpolated_at_the_frames_centres(tmp_path):
    clock = 0.005 + np.arange(35) / 70
    np.testing.assert_allclose(stored(tmp_path, clock, frame_rate=70, start_ms=5)[:, 0], TIMES, atol=1e-6)
    labels = stored(tmp_path, np.arange(5), frame_rate=10, start_ms=50, interpolate="nearest")
    np.testing.assert_array_equal(labels[:, 0], TIMES // 0.1)


def test_nan_is_kept_and_does_not_spread(tmp_path):
    rows = np.arange(200.0)
    rows[[9, 14]] = np.nan  # Frame 1 falls on row 9; row 14 lies beside that of frame 2.
    values = stored(tmp_path, rows, frame_rate=400, normalise="variance")
    assert list(np.flatnonzero(np.isnan(values))) == [1]
    assert np.nanstd(values) == pytest.approx(1)


def test_a_changed_file_is_noticed(tmp_path):
    stored(tmp_path, np.zeros(48))
    np.save(tmp_path / "a.npy", np.ones(48))
    with pytest.raises(UserError, match="files that 'own' depends on"):
        load_features(tmp_path)
    assert stored(tmp_path, np.ones(48)).min() == 1


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (np.zeros(50), {}, "has 50 rows, but the audio has 48 frames"),
        (np.zeros(50), {"frame_rate": 200}, "ends at 0.25 s"),
        (np.array([[0, 1], [2, 1e300]]), {}, "infinity in row 2, column 2"),
        (np.zeros((48, 2, 2)), {}, "shape"),
        (np.array([{}] * 48), {}, "not a whole .npy file of numbers"),
        (np.zeros(48), {"path": "{id}.txt"}, "no such file"),
    ],
)
def test_bad_files_are_named(tmp_path, rows, keys, message):
    with pytest.raises(UserError, match=rf"a\.\w+: .*{message}"):
        stored(tmp_path, rows, **keys)


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2\nnan 4\n",
        "# lips\r\n1.5\t2\r\n\r\nNA\t4",
        "Session 3\nx,y\n1.5,2\n,4\n",
        '\ufeff"x";"y"\n"1,5";2\n;4\n',
        "x\ty\n1,5\t2\nnan\t4\n",
        "1.5, 2,\nnan, 4,\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.txt"), [[1.5, 2], [np.nan, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 x", ":2: 'x' is not a number"),
        ("1 2\n3", ":2: has 1 columns"),
        ("x,y\nabout 1,2\n3,4", ":2: 'about 1'"),
        ("#DIV/0!,2\n3,4", ":1: '#DIV/0!'"),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(UserError, match=message):
        read_matrix(tmp_path / "a.txt")


def test_fuzzed_files_give_only_clean_errors(tmp_path):
    np.save(npy := io.BytesIO(), np.ones((3, 2)))

    @given(st.text('01.,;e-# \t\n"xna'), st.integers(0, 130), st.binary(max_size=4))
    def check(text, place, patch):
        (tmp_path / "a.txt").write_text(text)
        (tmp_path / "a.npy").write_bytes(npy.getvalue()[:place] + patch + npy.getvalue()[place + 1 :])
        for name in "a.txt", "a.npy":
            with contextlib.suppress(UserError):
                assert read_matrix(tmp_path / name).ndim == 2

    check()
