"""Digital silence changes nothing in the features of the sound around it."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.features.extractors import framing
from dbnasr.features.mending import restated
from dbnasr.features.silence import mask_of, silent_runs, sounding
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import read_index, write_index
from dbnasr.features.store.reader import load_features
from tests.features.recordings import data_dir, front_end, sound

BY_SPEAKER = {"normalise": "variance", "normalise_by": "speaker"}
STREAMS = {
    "mfcc": {"type": "mfcc", "energy": True, "normalise_energy": True, "deltas": 2, **BY_SPEAKER},
    "htk": {"type": "mfcc", "c0": True, "deltas": 2, "normalise": "mean"},
    "fbank": {"type": "fbank", "deltas": 1},
    "energy": {"type": "energy", "log": True, "normalise": "variance"},
}
WITH_MEMORY = {"rasta": {"type": "rasta", "deltas": 1}, "smooth": {"type": "energy", "log": True, "smooth_ms": 200}}
SOUNDS = {name: sound(seed, 0.525) for seed, name in enumerate(["a1", "a2", "b1"])}
PADDED = SOUNDS | {"a1": np.pad(SOUNDS["a1"], 4000), "b1": np.pad(SOUNDS["b1"], (800, 0), constant_values=-8)}


def stored(folder, recordings, streams):
    extract_features(front_end(**streams), data_dir(folder, **recordings))
    return load_features(folder)


def store_as_release_1_0(folder, recordings, streams):
    """That release knew nothing of digital silence."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(framing, "silent_runs", lambda *_: [])
        unmended = stored(folder, recordings, streams)
    index = read_index(folder / "features")
    index.source.silent = index.source.code = msgspec.UNSET
    write_index(folder / "features", index)
    return unmended


def sound_of(features, stream):
    parts = enumerate(features.utterances)
    return np.vstack(
        [sounding(features.streams[stream][features.rows(at)], features.silent.get(name, ())) for at, name in parts]
    )


@given(st.integers(0, 3000), st.integers(0, 1500), st.integers(0, 3000), st.sampled_from([0, -8, 32767]))
def test_the_silent_frames_are_those_that_a_long_run_touches(before, length, after, value):
    samples = 1000.0 + 500 * (np.arange(before + length + after) % 3)
    samples[before : before + length] = value
    starts = np.arange(0, len(samples) - 199, 80)
    touched = (starts + 200 > before) & (starts < before + length) & (length >= 400)
    assert mask_of(silent_runs(samples, 8000, 200, 80), len(starts)).tolist() == touched.tolist()


def test_padding_leaves_the_other_frames_as_they_were(tmp_path):
    streams = STREAMS | WITH_MEMORY
    plain, padded = stored(tmp_path / "a", SOUNDS, streams), stored(tmp_path / "b", PADDED, streams)
    assert not plain.silent and padded.silent == {"a1": [(0, 50), (101, 151)], "b1": [(0, 10)]}
    for name in streams:
        np.testing.assert_allclose(sound_of(padded, name), plain.streams[name], atol=2e-4)


def test_a_store_of_release_1_0_is_mended_without_its_audio(tmp_path):
    plain, unmended = stored(tmp_path / "a", SOUNDS, STREAMS), store_as_release_1_0(tmp_path / "b", PADDED, STREAMS)
    for audio in (tmp_path / "b").glob("*.wav"):
        audio.unlink()
    mended = load_features(tmp_path / "b")
    for name in STREAMS:
        np.testing.assert_allclose(sound_of(mended, name), plain.streams[name], atol=1e-3)
        np.testing.assert_allclose(restated(mended, {}).streams[name], unmended.streams[name], atol=1e-3)


def test_such_a_store_is_made_again_and_a_steady_tone_is_no_silence(tmp_path):
    tone = np.concatenate([sound(0) / 50, np.rint(3000 * np.sin(np.arange(2000) * np.pi / 10))])
    store_as_release_1_0(tmp_path, PADDED | {"c1": tone}, STREAMS)
    assert list(load_features(tmp_path).silent) == ["a1", "b1"]
    extract_features(front_end(**STREAMS), tmp_path)
    assert list(read_index(tmp_path / "features").source.silent) == ["a1", "b1"]


def test_derivatives_without_a_static_value_lose_the_step_at_the_edge(tmp_path):
    streams = {"mfcc": {"type": "mfcc", "c0": "deltas", "energy": True, "deltas": 2}}
    plain = stored(tmp_path / "a", SOUNDS, streams).streams["mfcc"]
    store_as_release_1_0(tmp_path / "b", PADDED, streams)
    differences = np.abs(sound_of(load_features(tmp_path / "b"), "mfcc") - plain).max(axis=0)
    assert np.flatnonzero(differences > 1e-3).tolist() == [25, 39] and differences.max() < 2
