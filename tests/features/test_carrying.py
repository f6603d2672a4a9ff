import numpy as np
import pytest

import dbnasr
from tests.cli.tones import TOPOLOGY, tones


@pytest.fixture
def data(tmp_path, cli):
    data = tones(tmp_path / "all", 12)
    (data / "utt2spk").write_text("".join(f"u{index:02} s{index // 4}\n" for index in range(12)))
    cli("feat-extract", "mfcc", data, "--set", "streams.level={type: energy}", "--set", "shift_ms=12")
    return data


def frames(directory, stream="mfcc"):
    data = dbnasr.load_data(directory)
    return {name: values.tolist() for name, values in zip(data.ids, data.streams[stream], strict=True)}


def test_a_split_has_the_features_that_extraction_would_give(data, cli, tmp_path):
    cli("data", "split", data, "-o", tmp_path / "split", "--speaker", "s1")
    cli("train-em", TOPOLOGY[0], tmp_path / "split/train", "-o", model := tmp_path / "m", *TOPOLOGY[1:])
    carried = frames(test := tmp_path / "split/test")
    assert carried == {name: frames(data)[name] for name in ("u04", "u05", "u06", "u07")}
    cli("decode", model, test, "-o", tmp_path / "hyp")
    assert "level" not in cli("feat-extract", model, test).stderr
    assert frames(test) == carried


def test_a_subset_follows_its_source_until_it_has_features_of_its_own(data, cli, tmp_path):
    command = "data", "subset", data, "-o", (part := tmp_path / "part"), "--count", 5
    cli(*command)
    cli("feat-extract", "mfcc", data, "--set", "streams.mfcc.cepstra=5")
    cli(*command)
    assert frames(part).items() <= frames(data).items()
    cli("feat-extract", "mfcc", part, "--set", "streams.mfcc.cepstra=5")
    assert abs(np.concatenate(list(frames(part).values())).mean(axis=0)).max() < 1e-4  # normalised over the subset
    own = frames(part)
    cli(*command)
    assert frames(part) == own


def test_data_without_features_is_told_to_take_the_models_front_end(data, cli, tmp_path):
    cli("train-em", TOPOLOGY[0], data, "-o", model := tmp_path / "m", *TOPOLOGY[1:])
    decode = "decode", model, (new := tones(tmp_path / "new", 2)), "-o", tmp_path / "hyp"
    cli(*cli(*decode, fails=True).stderr.split("with: dbnasr")[1].split())
    assert "2 utterance(s)" in cli(*decode).stderr
    assert dbnasr.load_data(new).frame_shift == pytest.approx(0.012)
