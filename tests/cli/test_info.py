import json
import textwrap

import pytest

from dbnasr.support.bundled import bundled_configs
from tests.cli.tones import TOPOLOGY, tones


@pytest.fixture
def info(cli):
    return lambda *arguments: json.loads(cli("info", *arguments, "--json").stdout)


def test_a_data_directory_before_and_after_its_features_and_its_audio(cli, info, tmp_path):
    found = info(tones(tmp_path))
    assert (found["utterances"], found["speakers"], found["words"]) == (8, ["u"], ["high", "low"])
    assert 3600 * found["hours"] == pytest.approx(8 * 0.6)
    assert "feat-extract" in cli("info", tmp_path).stdout
    cli("feat-extract", "mfcc", tmp_path)
    for path in [*tmp_path.glob("*.wav"), tmp_path / "text"]:
        path.unlink()
    found = info(tmp_path)
    assert (found["frames"], found["transcripts"]) == (8 * 58, 0)
    assert found["streams"] == {"mfcc": {"type": "mfcc", "columns": 39}}
    assert "Hours: 0.001 (4.6 s)" in cli("info", tmp_path).stdout


def test_a_command_in_wav_scp_is_not_run(cli, tmp_path):
    (tmp_path / "wav.scp").write_text(f"a touch {tmp_path}/ran |\n")
    assert "Hours: not known" in cli("info", tmp_path).stdout
    assert not (tmp_path / "ran").exists()


def test_a_model_and_the_front_end_that_it_prints(cli, info, tmp_path):
    data, model = tones(tmp_path / "data"), tmp_path / "model"
    cli("feat-extract", "mfcc", data, "--set", "shift_ms=8.3", "--set", "streams.mfcc.band=[2, 20]")
    log = cli("train-em", *TOPOLOGY, data, "-o", model, "--iterations", 2).stderr
    found, text = info(model), cli("info", model).stdout
    assert found["variables"]["acoustics"]["parameters"] == 9 * (2 * 2 * 39 + 1)
    assert found["parameters"] == 9 * (2 * 2 * 39 + 1) + 9
    assert found["joint_states"] == {"total": 6, "largest": 3}
    assert [step["mixtures"] for step in found["training"]["iterations"]] == [1, 1, 2, 2]
    last = f"{found['training']['iterations'][-1]['log_likelihood']:.4f}"
    assert last in log and last in text and "not finished" not in text
    assert found["grammar"] is None and "Default grammar: single words or strings of them" in text
    (tmp_path / "front.yaml").write_text(textwrap.dedent(text.partition("takes it:\n")[2]))
    assert "up to date" in cli("feat-extract", tmp_path / "front.yaml", data).stderr
    assert "--set is for a topology" in cli("info", model, "--set", "a=b", fails=True).stderr


@pytest.mark.parametrize(
    ("rest", "shown", "fails"),
    [
        ('1,"trial":{"losses":[812.25,null],"parameters":7}}', "812.25 no-path", False),
        ('1,"trial":{"refusal":"has too many joint states"}}', "refused: has too many joint states", False),
        ('1,"trial":{"losses":[1.0,', "is damaged", True),
        ('2,"trial":{}}', "version 2 of dbnasr-trial", True),
    ],
)
def test_a_trial_of_an_earlier_search(cli, tmp_path, rest, shown, fails):
    (tmp_path / "trial.json").write_text('{"format":"dbnasr-trial","version":' + rest)
    result = cli("info", tmp_path / "trial.json", fails=fails)
    assert shown in (result.stderr if fails else result.stdout)


def test_joint_states_follow_the_chains_and_what_is_hidden(info):
    assert info("coupled-3-bands")["joint_states"] == 6**3
    assert info("coupled-2-bands", "--set", "variables.low.states=2")["joint_states"] == 2 * 6
    assert info("discrete-pitch-4")["joint_states"] == 4 * 3
    assert info("discrete-pitch-4", "--hide", "pitch")["joint_states"] == 4 * 3 * 4


def test_every_bundled_topology_is_listed_and_described(cli):
    listed = cli("info").stdout.split()
    for name in bundled_configs("models"):
        assert name in listed
        assert "Joint states" in cli("info", name).stdout
