"""Users' mistakes, through the commands. Those of audio, features and scores are tested beside their code."""

import json
import re
import zipfile

import numpy as np
import pytest

from dbnasr.io.htk_features import Parameters, encode_parameters
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.model.file import load_model
from tests.cli.tones import TOPOLOGY, tones
from tests.features.recordings import save, sound

PHONES = "baseline/phones", "--set", "variables.acoustics.mixtures=2", "--iterations", 3


@pytest.fixture(scope="module")
def trained(tmp_path_factory, cli):
    """A corpus in which `brief` has 2 frames and `blip` none, its model, and what training printed."""
    data = tones(tmp_path_factory.mktemp("tones"), brief=(sound(0, 0.035), "low"), blip=(sound(0, 0.01), "high"))
    cli("feat-extract", "mfcc", data)
    return data, data / "model", cli("train-em", *TOPOLOGY, data, "-o", data / "model", "--iterations", 3).stderr


def with_frames(folder, cli, *utterances):
    """A data directory of these frames, in which the utterances say `a` and `b` in turn."""
    for index, frames in enumerate(utterances):
        (folder / f"u{index}.htk").write_bytes(encode_parameters(Parameters(np.asarray(frames), 0.01, "USER")))
    (folder / "scp").write_text("".join(f"u{index}.htk\n" for index in range(len(utterances))))
    (folder / "text").write_text("".join(f"u{index} {'ab'[index % 2]}\n" for index in range(len(utterances))))
    cli("import-features", folder / "scp", folder)
    return folder


def assert_valid(path):
    model = load_model(path)
    assert all(np.isfinite(array).all() for array in model.arrays().values())
    assert np.isfinite([step.log_likelihood for step in model.provenance.history]).all()
    for (_, key), array in model.arrays().items():
        if key in ("weights", "probabilities"):
            np.testing.assert_allclose(array.sum(axis=-1), 1)
        if key == "variances":
            assert (
                np.linalg.eigvalsh(array) if array.shape[-1] == array.shape[-2] and array.ndim > 3 else array
            ).min() > 0


def test_check_lists_everything_at_once(tmp_path, cli):
    tones(tmp_path, brief=(sound(0, 0.05), "low low"), quiet=(np.zeros(4000), "high"), odd=(sound(0), "LOW mid mid"))
    cli("feat-extract", "mfcc", tmp_path)
    assert "0 error(s), 1 warning(s) in 11 utterances" in cli("check", tmp_path).stdout
    (tmp_path / "u00.wav").unlink()
    (tmp_path / "lexicon").write_text("low l o\nhigh h i\nother x\n")
    files = "--lexicon", tmp_path / "lexicon", "--topology", "baseline/phones"
    pitch = "variables.pitch={type: gaussian, stream: f0}"
    found = cli("check", tmp_path, *files, "--set", pitch, "--model", tmp_path / "text", fails=True).stdout
    for part in "u00.wav", "mid (2), LOW (1)", "needs the stream 'f0'", "not a dbnasr model", "digital silence: quiet":
        assert found.count(part) == 1
    assert "4 error(s), 1 warning(s)" in found

    (tmp_path / "lexicon").write_text("low l o\nhigh h i\nother x\nLOW l o\nmid o\n")
    found = cli("check", tmp_path, *files, fails=True).stdout
    assert "fewer frames than their transcript has states: brief (3 < 12)" in found
    assert "1 unit(s) are in no transcript: x" in found


def test_check_holds_the_data_against_a_model(trained, tmp_path, cli):
    assert "blip (0 < 3), brief (2 < 3)" in cli("check", trained[0], "--model", trained[1]).stdout
    tones(tmp_path, 2, odd=(sound(0), "mid"))
    assert "has no features" in cli("check", tmp_path, "--model", trained[1]).stdout
    cli("feat-extract", "mfcc", tmp_path, "--set", "shift_ms=5")
    found = cli("check", tmp_path, "--model", trained[1], fails=True).stdout
    assert re.search("^Error: .* shift_samples is 40, not 80.*\nWarning: .* not in the model's lexicon: mid", found)


def test_a_topology_that_cannot_hear_gets_a_warning(trained, tmp_path, cli):
    deaf = "--set", "variables.acoustics.parents="
    said = cli("train-em", *TOPOLOGY, *deaf, trained[0], "-o", tmp_path / "m", "--iterations", 1).stderr
    assert "all words will sound alike. Add `parents: [state]`" in said
    assert "sound alike" not in trained[2]


def test_a_word_named_like_silence_gets_a_warning(tmp_path, cli):
    words = "check", tones(tmp_path, 2, herring=(sound(0), "sil")), "--topology", "baseline/words"
    assert "text: the word 'sil' will share its states with silence" in cli(*words).stdout
    assert "'sil'" not in cli(*words, "--set", "silence=none").stdout


def test_training_lists_missing_words_and_all_else_before_any_work(tmp_path, cli):
    tones(tmp_path, 5)
    with open(tmp_path / "text", "a") as text:
        text.write("u00 low\n")
    (tmp_path / "lexicon").write_text("LOW l o\n")
    said = cli(
        "train-em", *PHONES, tmp_path, "-o", tmp_path / "m", "--lexicon", tmp_path / "lexicon", fails=True
    ).stderr
    for part in "3 problems", "'u00' (lines 1 and 6)", "low (3), high (2)", "in letter case", "has no features":
        assert part in said
    assert not list(tmp_path.glob("m*"))


def test_a_short_utterance_is_left_out_of_training_and_scored_in_decoding(trained, tmp_path, cli):
    data, model, said = trained
    assert said.count("2 utterance(s) have fewer frames than states, and are left out: blip, brief") == 1
    assert "partial or empty hypothesis: blip, brief" in cli("decode", model, data, "-o", tmp_path / "hyp").stderr
    assert read_transcripts(tmp_path / "hyp")["blip"] == ()
    score = json.loads(cli("score", data / "text", tmp_path / "hyp", "--json").stdout)
    assert score["words"] == 10
    assert 1 <= score["errors"] <= 2
    assert "are not aligned: blip, brief" in cli("align", model, data, "-o", tmp_path / "aligned").stderr


def test_a_book_in_place_of_a_transcript_is_left_out_like_any_other(tmp_path, cli):
    cli("feat-extract", "mfcc", tones(tmp_path, 2, book=(sound(0), "low " * 200_000)))
    states = "--set", "variables.state.states=50"  # Its whole graph would be past the limit of arcs.
    assert (
        "left out: book"
        in cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "m", *states, "--iterations", 1).stderr
    )


def test_a_unit_without_data_is_named_once_and_stays_usable(trained, tmp_path, cli):
    (tmp_path / "lexicon").write_text("low l\nhigh h\nother x\n")
    said = cli("train-em", *PHONES, trained[0], "-o", tmp_path / "m", "--lexicon", tmp_path / "lexicon").stderr
    assert said.count("1 unit(s) got no data, and keep their earlier parameters: x") == 1
    assert_valid(tmp_path / "m")
    (tmp_path / "grammar").write_text("( other )")
    cli("decode", tmp_path / "m", trained[0], "-o", tmp_path / "hyp", "--grammar", tmp_path / "grammar")
    assert read_transcripts(tmp_path / "hyp")["u00"] == ("other",)


def test_a_component_without_data_is_named_once(tmp_path, cli):
    with_frames(tmp_path, cli, np.random.default_rng(0).normal(size=(12, 3)))
    settings = "--set", "variables.acoustics.mixtures=8", "--set", "silence=none", "--iterations", 2
    said = cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "m", *settings).stderr
    assert len(re.findall(r"component\(s\) of acoustics got no data.*: a/1 no\. \d", said)) == 1
    assert_valid(tmp_path / "m")


NOISE = np.random.default_rng(0).normal(size=(2, 30, 3))
DEGENERATE = {
    "zeros": np.zeros((2, 30, 3)),
    "identical frames": np.zeros((2, 30, 3)) + np.array([1e6, -3.3, 1e-9]),
    "a constant column": NOISE * [1, 0, 1] + 7,
    "equal columns": NOISE[..., [0, 0, 0]],
    "one utterance": NOISE[:1],
    "huge and tiny": NOISE * [1e30, 1, 1e-30],
}
SHAPES = {
    "diagonal": [],
    "full": ["variables.acoustics.covariance=full"],
    "discrete": ["variables.acoustics={type: discrete, stream: mfcc, values: 16, parents: [state]}"],
    "conditional": [
        "variables.aux={type: gaussian, stream: mfcc, columns: [2], parents: [state]}",
        "variables.acoustics.parents=[state, aux]",
    ],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_frames_give_a_valid_model(tmp_path, cli, kind):
    with_frames(tmp_path, cli, *DEGENERATE[kind])
    for settings in SHAPES.values():
        cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "m", "--iterations", 2, *(f"--set={s}" for s in settings))
        assert_valid(tmp_path / "m")
        assert "too few frames" not in cli("decode", tmp_path / "m", tmp_path, "-o", tmp_path / "hyp").stderr
        assert all(read_transcripts(tmp_path / "hyp").values())


def test_check_names_a_constant_column(tmp_path, cli):
    with_frames(tmp_path, cli, *DEGENERATE["a constant column"])
    assert "column(s) of acoustics never change: 2." in cli("check", tmp_path, "--topology", "baseline/words").stdout


def test_digital_silence_trains_and_decodes(trained, tmp_path, cli):
    cli("feat-extract", "mfcc", tones(tmp_path, 0, a=(np.zeros(4000), "low"), b=(np.zeros(4000), "high")))
    cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "m", "--iterations", 2)
    assert_valid(tmp_path / "m")
    cli("decode", trained[1], tmp_path, "-o", tmp_path / "hyp")
    assert [len(words) for words in read_transcripts(tmp_path / "hyp").values()] == [1, 1]


def test_bad_audio_is_skipped_all_the_way_to_a_score(tmp_path, cli):
    tones(tmp_path, 6)
    (tmp_path / "u00.wav").write_bytes(b"")
    (tmp_path / "u01.wav").write_bytes((tmp_path / "u01.wav").read_bytes()[:2000])
    found = cli("check", tmp_path, fails=True).stdout
    assert re.search("u00.wav: is empty.*\n.*u01.wav: is cut", found)
    assert "skipped 2 unreadable" in cli("feat-extract", "mfcc", tmp_path, "--skip-unreadable").stderr
    assert "left out: u00, u01" in cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "m", "--iterations", 3).stderr
    cli("decode", tmp_path / "m", tmp_path, "-o", tmp_path / "hyp")
    assert json.loads(cli("score", tmp_path / "text", tmp_path / "hyp", "--json").stdout)["deletions"] == 2


def test_mixed_rates_a_late_segment_and_a_repeated_id_are_named(tmp_path, cli):
    tones(tmp_path, 3)
    save(tmp_path / "u01.wav", sound(0, 0.6, 16000), 16000)
    (tmp_path / "segments").write_text("u00 u00 0 0.5\nu01 u01 0 0.5\nu02 u02 0 9\nu00 u00 0 0.1\n")
    found = cli("check", tmp_path, fails=True).stdout
    for part in "1 at 16000 Hz (such as u01)", "u02.wav", "'u00' (lines 1 and 4)":
        assert part in found


def test_a_beam_that_loses_every_path_is_widened_and_counted(trained, tmp_path, cli):
    data, model, _ = trained
    (tmp_path / "grammar").write_text("( low high low )")
    said = cli("decode", model, data, "-o", tmp_path / "hyp", "--grammar", tmp_path / "grammar", "--beam", 0.01).stderr
    assert re.search("The beam lost every path of [1-8] utterance", said)
    assert read_transcripts(tmp_path / "hyp")["u00"] == ("low", "high", "low")


def repacked(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member.endswith(name) else old.read(member))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (None, lambda content: content[: len(content) // 2], "is cut or altered"),
        (None, lambda content: content[:-1], "is cut or altered"),
        (None, lambda content: content[:4000] + bytes([content[4000] ^ 1]) + content[4001:], "is cut or altered"),
        (None, lambda content: b"", "is not a dbnasr model"),
        ("means.npy", lambda content: content[:-4] + bytes(4), "is cut or altered"),
        (".json", lambda content: content.replace(b'"high":3', b'"hugh":3'), "is cut or altered"),
        (".json", lambda content: content.replace(b'"weight":1.0', b'"weight":2.0'), "is cut or altered"),
        (
            ".json",
            lambda content: re.sub(rb'"version":\d+', b'"version":99', content),
            "is in version 99 of dbnasr-model",
        ),
    ],
)
def test_a_damaged_or_later_model_is_refused_by_name(trained, tmp_path, cli, name, change, message):
    data, model, _ = trained
    if name:
        repacked(model, tmp_path / "bad", name, change)
    else:
        (tmp_path / "bad").write_bytes(change(model.read_bytes()))
    assert f"bad: {message}" in cli("decode", tmp_path / "bad", data, "-o", tmp_path / "hyp", fails=True).stderr
