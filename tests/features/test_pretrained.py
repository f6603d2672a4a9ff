import json
import os
import shlex
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import soxr

import dbnasr
from dbnasr.features.extractors import encoder
from dbnasr.features.extractors.weights import FAMILIES
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from tests.cli.tones import tones
from tests.features.networks import DEPTH, WIDTH, hidden_states, tiny, torch, transformers
from tests.features.recordings import data_dir, front_end, sound


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return tiny(tmp_path_factory.mktemp("network"))


def stream(model, layer=2, **keys):
    return {"type": "pretrained", "model": str(model), "layer": layer, **keys}


def extract(samples, rate=16000, grid=None, **streams):
    data = dbnasr.extract(front_end(**streams) | (grid or {}), [samples / 32768], sample_rate=rate)
    return {name: values for name, [values] in data.streams.items()}


def on_grid(states, first_centre, count, shift=0.01, window=0.025):
    """A network's frames, 20 ms apart, at the centres of ours."""
    theirs, ours = first_centre + 0.02 * np.arange(len(states)), window / 2 + shift * np.arange(count)
    return np.stack([np.interp(ours, theirs, column) for column in states.T], axis=1)


def check_layers(model, layers, first_centre, atol=1e-5):
    samples = sound(1, 0.73, 16000)
    states = hidden_states(model, samples)
    for layer in layers:  # One at a time, so that the network is cut at each.
        expected = on_grid(states[np.atleast_1d(layer)].mean(axis=0), first_centre, 71)
        np.testing.assert_allclose(extract(samples, x=stream(model, layer))["x"], expected, atol=atol)


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("wav2vec2", {}),
        ("wav2vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}),
        ("whisper", {}),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in FAMILIES if name not in ("wav2vec2", "whisper")),
    ],
)
def test_the_stream_is_the_network_called_directly(tmp_path, family, keys):
    check_layers(tiny(tmp_path, family, **keys), [0, 1, DEPTH, [1, 2]], 0 if family == "whisper" else 0.0125)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "layers", "first_centre"),
    [("facebook/wav2vec2-base-960h", [6], 0.0125), ("openai/whisper-tiny", [2], 0)],
)
def test_a_real_network_from_the_hub(model, layers, first_centre):
    check_layers(model, layers, first_centre, atol=1e-3)


@pytest.mark.parametrize("family", ["wav2vec2", "whisper"])
def test_bfloat16_stays_near_float32(tmp_path, family):
    model = tiny(tmp_path, family)
    found = extract(sound(1, 0.5, 16000), exact=stream(model), rough=stream(model, precision="bfloat16"))
    assert 0 < np.linalg.norm(found["rough"] - found["exact"]) < 0.03 * np.linalg.norm(found["exact"])


def test_audio_is_resampled_and_frames_follow_any_grid(network):
    samples = sound(2, 0.6, 8000)
    found = extract(samples, 8000, {"window_ms": 32, "shift_ms": 12.5}, x=stream(network))["x"]
    states = hidden_states(network, soxr.resample(samples, 8000, 16000))[2]
    np.testing.assert_allclose(found, on_grid(states, 0.0125, 46, 0.0125, 0.032), atol=1e-5)


def test_audio_shorter_than_the_networks_own_frame_has_values(network):
    found = extract(sound(0, 0.012, 16000), grid={"window_ms": 10}, x=stream(network))["x"]
    assert found.shape == (1, WIDTH) and np.isfinite(found).all()


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_click_lands_in_the_frame_of_its_energy(network, rate):
    for frame in 10, 36:
        samples = np.zeros(rate // 2)
        samples[round((0.0125 + 0.01 * frame) * rate)] = 20000
        found = extract(samples, rate, x=stream(network, 0), energy={"type": "energy"})
        change = np.linalg.norm(found["x"] - np.median(found["x"], axis=0), axis=1)
        assert change.argmax() == found["energy"].argmax() == frame


def test_one_pass_gives_several_layers_and_stops_at_the_last(network):
    ran = []
    hook = torch.nn.modules.module.register_module_forward_hook(lambda module, *_: ran.append(type(module).__name__))
    with hook:
        found = extract(sound(0, 0.3, 16000), a=stream(network, 1), b=stream(network, 2), c=stream(network, [1, 2]))
    assert ran.count("Wav2Vec2EncoderLayer") == 2
    np.testing.assert_allclose(found["c"], (found["a"] + found["b"]) / 2, atol=1e-6)


def test_a_long_recording_is_cut_without_seams(tmp_path, monkeypatch):
    """Under the first layer this network sees only a few frames around each, so cutting should change nothing."""
    model = tiny(tmp_path, feat_extract_norm="layer")
    (tmp_path / "preprocessor_config.json").write_text(
        json.dumps({"feature_extractor_type": "Wav2Vec2FeatureExtractor", "do_normalize": False})
    )
    monkeypatch.setattr(encoder, "CHUNK_SECONDS", 1.0)
    samples = sound(3, 3.456, 16000)
    expected = on_grid(hidden_states(model, samples)[0], 0.0125, 344)
    np.testing.assert_allclose(extract(samples, x=stream(model, 0))["x"], expected, atol=1e-4)


def test_whisper_hears_more_than_its_fixed_length(tmp_path):
    model, samples = tiny(tmp_path, "whisper"), sound(3, 4.5, 16000)
    found = extract(samples, x=stream(model))["x"]
    first, last = (hidden_states(model, part)[2] for part in (samples[:32000], samples[-32000:]))
    np.testing.assert_allclose(found[:150], on_grid(first, 0, 150), atol=1e-5)
    np.testing.assert_allclose(found[-100:], on_grid(last, 2.5, 448)[-100:], atol=1e-5)


def test_the_store_keeps_half_precision_whatever_the_jobs(network, tmp_path, cli):
    config = front_end(x=stream(network, normalise="variance", normalise_by="speaker"), mfcc={"type": "mfcc"})
    for jobs in 1, 2:
        extract_features(config, data_dir(tmp_path / str(jobs)), executor=Threads(jobs))
    one, two = load_features(tmp_path / "1"), load_features(tmp_path / "2")
    assert one.digests == two.digests
    assert (tmp_path / f"1/features/{one.digests['x']}.f16").stat().st_size == 174 * WIDTH * 2
    samples = [sound(k, 0.5 + k / 10) / 32768 for k in range(3)]
    exact = dbnasr.extract(config, samples, sample_rate=8000, speakers=["a", "a", "b"]).streams["x"]
    np.testing.assert_allclose(one.streams["x"], np.concatenate(exact), rtol=5e-4, atol=1e-6)
    cli("export-features", tmp_path / "1", "-o", tmp_path / "out", "--format", "kaldi", "--stream", "x")
    cli("import-features", tmp_path / "out/feats.scp", tmp_path / "1", "--stream", "again")
    np.testing.assert_array_equal(load_features(tmp_path / "1").streams["again"], one.streams["x"])


def test_values_past_half_precision_are_stored_in_full(tmp_path):
    model = tiny(tmp_path / "network", do_stable_layer_norm=True, initializer_range=300.0)
    extract_features(front_end(x=stream(model)), data := data_dir(tmp_path / "data"))
    values = load_features(data).streams["x"]
    assert values.dtype == np.float32 and 65504 < abs(values).max() < np.inf


def test_a_model_recognises_with_its_own_weights_and_no_others(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = tones(tmp_path / "data", 12)
    tiny(tmp_path / "network")
    (tmp_path / "front.yaml").write_text(json.dumps(front_end(mfcc=stream("network", 1))))
    cli("feat-extract", "front.yaml", data)
    cli("train-em", "words", data, "-o", model := tmp_path / "m.model", "--set", "variables.acoustics.mixtures=1")
    recorded = dbnasr.load_model(model).front_end["streams"]["mfcc"]
    assert recorded["model"] == str(tmp_path / "network") and recorded["fingerprint"] in cli("info", model).stdout
    monkeypatch.chdir(data)
    assert cli("recognize", model, "u00.wav", "u01.wav").stdout == "u00.wav\tlow\nu01.wav\thigh\n"

    moved = shutil.copytree(tmp_path / "network", tmp_path / "moved")
    cli("feat-extract", tmp_path / "front.yaml", data, "--set", f"streams.mfcc.model={moved}")
    cli("decode", model, data, "-o", tmp_path / "hyp.txt")

    tiny(tmp_path / "network", seed=1), tiny(moved, seed=1)
    assert "are not those that made the features" in cli("recognize", model, "u00.wav", fails=True).stderr
    cli("feat-extract", tmp_path / "front.yaml", data, "--set", f"streams.mfcc.model={moved}")
    assert "fingerprint is" in cli("decode", model, data, "-o", tmp_path / "hyp.txt", fails=True).stderr


def _pickled(folder):
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")


def _edited(**keys):
    def edit(folder):
        path = folder / "config.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | keys))

    return edit


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "there is no folder .* Hugging Face name"),
        (_pickled, "has no model.safetensors.* Pickled weights are never read"),
        (lambda folder: (folder / "config.json").unlink(), "has no config.json"),
        (lambda folder: (folder / "config.json").write_text("{"), "is not a JSON object"),
        (lambda folder: (folder / "preprocessor_config.json").unlink(), "has no usable preprocessor_config.json"),
        (lambda folder: os.truncate(folder / "model.safetensors", 999), "cannot be loaded"),
        (_edited(model_type="bert"), "of the type bert. Use one of: wav2vec2"),
        (_edited(num_hidden_layers=1), "there is no layer 2: the network has 1. Choose from 0"),
        (_edited(num_hidden_layers=4), "lacks the weights encoder.layers.3"),
    ],
)
def test_a_faulty_network_is_refused_with_a_remedy(network, tmp_path, spoil, message):
    spoil(folder := shutil.copytree(network, tmp_path / "network"))
    with pytest.raises(UserError, match=message):
        extract(sound(0), x=stream(folder))


def test_a_networks_own_code_is_not_run(network, tmp_path):
    folder = shutil.copytree(network, tmp_path / "network")
    (folder / "own.py").write_text("raise SystemExit('the code ran')")
    _edited(auto_map={"AutoConfig": "own.Config", "AutoModel": "own.Model"})(folder)
    found = extract(sound(0), own=stream(folder), plain=stream(network))
    np.testing.assert_array_equal(found["own"], found["plain"])


def test_without_the_extra_the_message_names_it(network, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(UserError, match=r"dbnasr\[neural\]. Install it with"):
        extract(sound(0), x=stream(shutil.copytree(network, tmp_path / "network")))


@pytest.mark.slow
def test_without_a_connection_the_message_says_how_to_bring_the_network(tmp_path):
    (tmp_path / "front.yaml").write_text("streams:\n  x: {type: pretrained, model: some/network, layer: 1}")
    with socket.socket() as closed:  # Bound, and not listening.
        closed.bind(("127.0.0.1", 0))
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{closed.getsockname()[1]}", "HF_HOME": str(tmp_path), "no_proxy": "*"}
        command = sys.executable, "-m", "dbnasr", "feat-extract", tmp_path / "front.yaml", data_dir(tmp_path / "data")
        printed = subprocess.run(command, env=os.environ | hub, capture_output=True, text=True).stderr
    assert "front.yaml:2" in printed and "hf download some/network" in printed and "Traceback" not in printed


def test_a_sharded_network_is_fetched_file_by_file_and_nothing_else(network, tmp_path, monkeypatch):
    import huggingface_hub

    class Missing(huggingface_hub.errors.RemoteEntryNotFoundError):
        __init__ = Exception.__init__  # without a response

    hub, cache = tmp_path / "hub", tmp_path / "0123abc"
    transformers.AutoModel.from_pretrained(network).save_pretrained(hub, max_shard_size="20KB")
    shutil.copy(f"{network}/preprocessor_config.json", hub)
    wanted = sorted(os.listdir(hub))
    cache.mkdir(), (hub / "pytorch_model.bin").touch(), (hub / "own.py").touch()

    def download(model, name, revision):
        if not (hub / name).exists():
            raise Missing
        return shutil.copy(hub / name, cache)

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    found = extract(sound(0), fetched=stream("some/network"), local=stream(network))
    np.testing.assert_array_equal(found["fetched"], found["local"])
    assert sorted(os.listdir(cache)) == wanted and "model.safetensors.index.json" in wanted


def test_the_command_that_is_offered_for_pickled_weights_makes_a_usable_folder(network, tmp_path, monkeypatch):
    source = shutil.copytree(network, tmp_path / "it's here")
    _pickled(source)
    with pytest.raises(UserError, match="convert them with this command") as caught:
        extract(sound(0), x=stream(source))
    _, _, program, *arguments = shlex.split(str(caught.value).partition("as `model`: ")[2])
    (source / "pytorch_model.bin").rename(source / "model.safetensors")  # No test loads a pickle.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["-c", *arguments])
    exec(program, {})
    found = extract(sound(0), converted=stream("FOLDER"), original=stream(network))
    np.testing.assert_array_equal(found["converted"], found["original"])


def test_a_name_that_the_hub_lacks_is_refused(monkeypatch):
    import huggingface_hub

    class Missing(huggingface_hub.errors.RepositoryNotFoundError):
        __init__ = Exception.__init__  # without a response

    def refuse(*_, **__):
        raise Missing

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)
    with pytest.raises(UserError, match=r"Hugging Face has no such network\. Check the name"):
        extract(sound(0), x=stream("facebook/wav2vec-typo"))
