import runpy

import numpy as np

from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.support.bundled import ROOT

compare = runpy.run_path(str(ROOT / "recipes/open-questions/voicing.py"))["compare"]
NAMES = [f"u{number}" for number in range(8)]


def _condition(folder, pitch, tracked, posterior):
    """Eight like utterances of five frames, centred at 12.5, 22.5, ... ms."""
    folder.mkdir(parents=True)
    (folder / "wav.scp").write_text("".join(f"{name} {folder}/{name}.wav\n" for name in NAMES))
    for stream, values in {"pitch": pitch, "tracked": tracked}.items():
        matrix = Matrix(np.array(values, np.float32)[:, None], 0.01, "USER")
        store_imported(read_data_dir(folder), stream, dict.fromkeys(NAMES, matrix).__getitem__)
    lines = [f"{name}\t{1 - voiced}\t{voiced}\n" for name in NAMES for voiced in posterior]
    (folder / "pitch.tsv").write_text("utterance\tp(0)\tp(1)\n" + "".join(lines))


def test_truth_is_the_clean_track_unless_there_is_a_laryngograph(tmp_path):
    _condition(tmp_path / "c/clean", [0, 90, 90, 90, 0], [0, 90, 90, 90, 0], [0.1, 0.9, 0.9, 0.6, 0.4])
    _condition(tmp_path / "c/noisy", [0, 0, 0, 90, 0], [0, 90, 90, 90, 0], [0.1, 0.9, 0.9, 0.6, 0.7])
    grid, plain, tracked = compare(tmp_path, ["c"], ["clean", "noisy"])
    assert grid.rows[1] == ["c", "noisy", "20.0", "40.0", "0.008", "0.0", "0.008", "60.0"]
    assert plain == "Against plain SIFT the posterior is not shown to differ in c clean; better in c noisy."
    assert tracked.endswith("worse in c noisy.")

    for name in NAMES:  # The frames are nearest to the lines at 15, 30 (or 15), 30, 45 and 60 (or 45) ms.
        (tmp_path / f"c/clean/{name}.f0ref").write_text("100\n0\n0\n100\n100\n")
    assert compare(tmp_path, ["c"], ["clean"])[0].rows[0][2::5] == ["60.0", "40.0"]
