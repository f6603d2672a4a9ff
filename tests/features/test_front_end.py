import numpy as np
import pytest

from dbnasr.features.compute import compute_features
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, front_end, save, sound

COLUMNS = {
    "mfcc": {"mfcc": 39},
    "energy-paper": {"mfcc": 21, "energy": 1, "log_energy": 1},
    "pitch-rate-paper": {"mfcc": 21, "pitch": 1, "rate": 1},
    "discrete-pitch-paper": {"cepstra": 10, "deltas": 10, "c0": 2, "pitch": 1},
    "multistream-paper": {"mfcc": 26, "plp": 39, "rasta": 39, "jrasta": 39, "wide": 26},
    "multiband-paper": {
        "full": 35,
        "band1": 17,
        "band2": 17,
        "third1": 11,
        "third2": 11,
        "third3": 11,
        "log_energy": 1,
    },
}
EXAMPLE = """\
sample_rate: 8000
window_ms: 25
shift_ms: 10
streams:
  mfcc:       {type: mfcc, filters: 24, cepstra: 12, c0: true, deltas: 2}
  band1:      {type: mfcc, filters: 24, band: [1, 14], cepstra: 5, c0: deltas, deltas: 2}
  pitch:      {type: sift}
  log_energy: {type: energy, log: true}
  rate:       {type: rate}
"""


@pytest.fixture
def example(tmp_path):
    (tmp_path / "front.yaml").write_text(EXAMPLE)
    return tmp_path / "front.yaml"


@pytest.mark.parametrize("name", COLUMNS)
def test_bundled_front_ends_have_their_papers_columns(tmp_path, name):
    features = compute_features(name, [save(tmp_path / "a.wav", sound(0))])
    assert {key: values.shape[1] for key, values in features.streams.items()} == COLUMNS[name]


def test_higher_rates_are_resampled_with_one_notice(tmp_path, cli, example):
    tones = {rate: 5000 * np.sin(2 * np.pi * 1000 * np.arange(rate // 2) / rate) for rate in (8000, 16000)}
    folders = [data_dir(tmp_path / str(k), rate, a=tones[rate]) for k, rate in enumerate([8000, 16000, 16000])]
    assert cli("feat-extract", example, *folders).stderr.count("16000 Hz is resampled to 8000 Hz") == 1
    low, high = (load_features(folder) for folder in folders[:2])
    assert low.settings == high.settings
    np.testing.assert_allclose(low.streams["log_energy"], high.streams["log_energy"], atol=0.01)


def test_lower_rates_are_refused_unless_asked_for(tmp_path, cli):
    arguments = "feat-extract", "mfcc", data_dir(tmp_path), "--set", "sample_rate=16000"
    said = cli(*arguments, fails=True).stderr
    assert "a1.wav: has a sample rate of 8000 Hz, below" in said and "A trained model keeps its front end" in said
    cli(*arguments, "--set", "upsample=true")
    assert load_features(tmp_path).settings["mfcc"]["sample_rate"] == 16000
    cli(*arguments, fails=True)


def test_mixed_rates_are_named_if_the_front_end_sets_none(tmp_path, cli):
    save(data_dir(tmp_path) / "b1.wav", sound(0, rate=16000), 16000)
    message = cli("feat-extract", "mfcc", tmp_path, fails=True).stderr
    assert all(part in message for part in ("b1.wav", "16000 Hz", "a1.wav", "`sample_rate`, such as 8000"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1, 14]", "[1, 25]", "front.yaml:6: in 'band1', the band [1, 25] is not within the filterbank"),
        ("[1, 14]", "[0, 14]", "from 1 to 24"),
        ("[1, 14]", "[1, 4]", "front.yaml:6: in 'band1', 5 cepstra are too many for 4 filters"),
        ("c0: deltas, deltas: 2", "c0: deltas", "has no derivatives"),
        (
            "cepstra: 12",
            "cepstrum: 12",
            "front.yaml:5: unknown key 'cepstrum' in 'streams.mfcc'. Did you mean 'cepstra'",
        ),
        ("cepstra: 12", "high_hz: 5000", "at most 4000"),
        ("filters: 24, cepstra: 12", "filters: 200", "too narrow"),
        ("type: sift", "type: plp, order: 30", "order of 30"),
        ("type: sift", "type: file, path: a.npy", "no {id}"),
    ],
)
def test_mistakes_are_named_before_any_work(tmp_path, cli, example, old, new, message):
    example.write_text(EXAMPLE.replace(old, new))
    assert message in cli("feat-extract", example, data_dir(tmp_path), fails=True).stderr
    assert not (tmp_path / "features").exists()


def test_a_kept_front_end_gives_loose_files_the_stored_features(tmp_path, cli):
    cli("feat-extract", "mfcc", data_dir(tmp_path, 22050), "--set", "shift_ms=8.3")
    stored = load_features(tmp_path)
    loose = compute_features(stored.front_end, [tmp_path / "a1.wav", tmp_path / "a2.wav"], names=["mfcc"])
    assert (loose.settings, loose.front_end, loose.window) == (stored.settings, stored.front_end, stored.window)
    np.testing.assert_array_equal(loose.offsets, stored.offsets[:3])
    np.testing.assert_allclose(loose.streams["mfcc"], stored.streams["mfcc"][: stored.offsets[2]], atol=1e-4)


def test_loose_files_shorter_than_a_frame(tmp_path):
    short, long = save(tmp_path / "short.wav", sound(0)[:50]), save(tmp_path / "long.wav", sound(0))
    assert list(compute_features(front_end(), [short, long]).offsets) == [0, 0, 48]
    with pytest.raises(UserError, match="shorter than one frame"):
        compute_features(front_end(), [short])


@pytest.mark.parametrize("stream", [{"type": "mfcc", "energy": True}, {"type": "plp"}, {"type": "energy"}])
def test_samples_that_overflow_are_named(tmp_path, stream):
    with pytest.raises(UserError, match=r"loud\.wav: has values too large"):
        compute_features(front_end(x=stream), [save(tmp_path / "loud.wav", sound(0) * 1e25)])
