import numpy as np
import soundfile

from dbnasr.data.datadir import read_data_dir

FRONT_END = "streams: {mfcc: {type: mfcc, cepstra: 4, normalise: variance, normalise_by: speaker}}"
HMM = "variables: {q: {type: chain, unit: word, states: 1}, x: {type: gaussian, stream: mfcc, parents: [q]}}"


def test_a_pattern_names_the_speakers_of_a_directory_with_stored_features(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = tmp_path / "data"
    data.mkdir()
    names = [f"{word}_{speaker}" for word in ("no", "yes") for speaker in ("ann", "bob")]
    rng = np.random.default_rng(0)
    for name in names:
        soundfile.write(data / f"{name}.wav", rng.normal(0, 0.1, 4000), 8000)
    (data / "wav.scp").write_text("".join(f"{name} {name}.wav\n" for name in names))
    (data / "text").write_text("".join(f"{name} {name.split('_')[0]}\n" for name in names))
    (tmp_path / "front.yaml").write_text(FRONT_END)
    (tmp_path / "hmm.yaml").write_text(HMM)
    cli("feat-extract", "front.yaml", data)

    quick = ["--runs", 1, "--set", "training.iterations=1", "--jobs", 1]
    cli("compare", "hmm.yaml", "--data", data, "--speaker-pattern", "_([a-z]+)", "-o", "exp", *quick)
    parts = [read_data_dir(path.parent) for path in (tmp_path / "exp").rglob("utt2spk")]
    assert {frozenset(part.speakers.values()) for part in parts} >= {frozenset(["ann"]), frozenset(["bob"])}
