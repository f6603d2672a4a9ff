"""Training, tuning and testing in noise. Each clip is a tone of its own, so the audio tells which were used."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dbnasr
from dbnasr.audio.files import read_utterance
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.data.noise import deal_conditions
from dbnasr.data.noise_shares import NoiseShare
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.task import Task
from dbnasr.support.parallel import Threads

RATE = 8000
SPEECH_HZ = 100
HMM = "variables:\n  q: {type: chain, unit: word, states: 2}\n  x: {type: gaussian, stream: mfcc, parents: [q]}\n"


def write_tones(path, *frequencies):
    path.parent.mkdir(parents=True, exist_ok=True)
    time = np.arange(RATE // 2) / RATE
    soundfile.write(path, np.concatenate([0.1 * np.sin(2 * np.pi * hz * time) for hz in frequencies]), RATE)
    return path


def noise_of(utterance):
    """The frequency of the tone beside the speech's, or 0."""
    samples, _ = read_utterance(utterance)
    spectrum, frequencies = np.abs(np.fft.rfft(samples)), np.fft.rfftfreq(len(samples), 1 / RATE)
    others = np.where(frequencies > 2 * SPEECH_HZ, spectrum, 0)
    return round(frequencies[others.argmax()], -2) if others.max() > 0.05 * spectrum.max() else 0


def noises_in(directory):
    return Counter(map(noise_of, read_data_dir(directory).utterances))


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"s{speaker}-{take}" for speaker in range(6) for take in range(4)]
    utterances = [Utterance(name, name[:2], write_tones(tmp_path / f"wav/{name}.wav", SPEECH_HZ)) for name in names]
    write_data_dir("speech", utterances, {name: ["yes" if int(name[-1]) % 2 else "no"] for name in names})
    for name, hz in {"fan/a": 500, "fan/b": 700, "rain/a": 1100, "rain/b": 1300, "rain/c": 1500}.items():
        write_tones(Path(f"clips/{name}.wav"), hz)
    write_tones(Path("one.wav"), 2000, 3000)
    write_tones(Path("other.wav"), 2500)
    Path("hmm.yaml").write_text(HMM)


def prepared(plan, runs=1):
    Path("plan.yaml").write_text(f"data: speech\nfolds: 2\ngrammar: loop\nruns: {runs}\n{plan}")
    task = Task(Plan(Path("plan.yaml"), Path("exp"), {}), "", AudioOptions())
    task.prepare(Threads())
    return task


@pytest.mark.parametrize(
    ("source", "in_training", "in_test"),
    [("clips", {500, 1100, 1300}, {700, 1500}), ("one.wav", {2000}, {3000})],
)
def test_training_has_clips_that_the_test_never_uses(source, in_training, in_test):
    task = prepared(
        f"conditions: {{clean: null, noisy: {{noise: {source}, snr: 5}}}}\n"
        "systems: {plain: hmm.yaml, multi: {topology: hmm.yaml, train_conditions: [clean, noisy]}}"
    )
    plain, multi = map(task.folds, task.systems)
    assert {noise for fold in plain for noise in noises_in(fold.training.data)} == {0}
    trained = sum((noises_in(fold.training.data) for fold in multi), Counter())
    assert trained.pop(0) == 12 == trained.total() and trained.keys() == in_training
    assert {noise for fold in multi for noise in noises_in(fold.tests[1].data)} == in_test
    for plain_fold, fold in zip(plain, multi, strict=True):
        assert plain_fold.tests == fold.tests
        assert noises_in(fold.development.sets["noisy"].data).keys() <= in_training
        speakers = [
            set(read_data_dir(data).speakers.values())
            for data in (fold.development.training.data, fold.development.sets["noisy"].data, fold.tests[1].data)
        ]
        assert sum(map(len, speakers)) == len(set().union(*speakers)) == 6


def test_a_noise_for_training_alone_leaves_the_tests_whole():
    task = prepared(
        "conditions: {noisy: {noise: clips/fan, snr: 5}}\nsystems: {multi: hmm.yaml}\n"
        "train_conditions: [{noise: other.wav, snr: 0}]"
    )
    folds = task.folds(task.baseline)
    assert {noise for fold in folds for noise in noises_in(fold.training.data)} == {2500}
    assert {noise for fold in folds for noise in noises_in(fold.tests[0].data)} == {500, 700}


def test_sources_that_overlap_each_keep_clips_on_both_sides():
    sources = "clips", "clips/rain", "clips/../clips/fan/a.wav"
    files = {source: sorted(Path(source).rglob("*.wav")) or [Path(source)] for source in sources}
    sides = []
    for side in "training", "test":
        shares = [NoiseShare(side, sources[:1], sources).clips(paths) for paths in files.values()]
        assert all(shares)
        sides.append({(clip.path.resolve(), clip.half) for clips in shares for clip in clips})
    assert sides[0].isdisjoint(sides[1]) and {path for path, _ in sides[0] | sides[1]} == {
        *map(Path.resolve, files["clips"])
    }


def test_babble_has_other_talkers_on_each_side():
    data = read_data_dir("speech")
    for speech in data, DataDir(data.path, data.utterances[:4]):
        training, test = (NoiseShare(side, ("speech",), ("./speech",)).talkers(speech) for side in ("training", "test"))
        assert training.utterances + test.utterances == speech.utterances and test.utterances
    assert NoiseShare("test", ("speech",), ("./speech", "pink")).divides("./speech")
    assert not NoiseShare("test", ("speech", "pink"), ("babble", "pink")).divides("babble")


def test_each_speaker_and_each_word_is_heard_in_every_condition():
    utterances = [Utterance(f"s{speaker}-{word}", f"s{speaker}") for speaker in range(30) for word in range(6)]
    dealt = deal_conditions(utterances, 3)
    assert set(Counter((utterance.speaker, dealt[utterance.id]) for utterance in utterances).values()) == {2}
    assert len({(name[-1], condition) for name, condition in dealt.items()}) == 6 * 3


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("", [{0}, {2500}, {2500}]),
        ("dev_condition: clean", [{0}] * 3),
        ("dev_condition: [clean, noisy]", [{0, 2500}] * 3),
    ],
)
def test_the_development_speech_is_in_each_condition_unless_one_or_a_mixture_is_named(key, expected):
    noisy = "{noise: other.wav, snr: 5}"
    task = prepared(f"conditions: {{clean: null, noisy: {noisy}, same: {noisy}}}\nsystems: {{a: hmm.yaml}}\n{key}")
    fold = task.folds(task.baseline)[0]
    assert [set(noises_in(dev.data)) for dev in fold.development.sets.values()] == expected
    assert len(task.trial(task.baseline, fold, 0).tunings()) == (1 if key else 2)


def test_each_run_draws_its_own_folds_and_tests_everyone_once():
    task = prepared("systems: {a: hmm.yaml}", runs=3)
    tested = {}
    for trial in task.runs(task.baseline):
        speakers = frozenset(read_data_dir(trial.fold.tests[0].data).speakers.values())
        tested.setdefault(trial.run, set()).add(speakers)
        for data in trial.training.data, trial.fold.development.sets[""].data:
            assert speakers.isdisjoint(read_data_dir(data).speakers.values())
    assert all(sum(map(len, folds)) == len(frozenset().union(*folds)) == 6 for folds in tested.values())
    assert len(set(map(frozenset, tested.values()))) > 1 and tested.keys() == {1, 2, 3}


def test_each_condition_is_decoded_with_its_own_weights_which_the_results_show():
    Path("plan.yaml").write_text(
        "{data: speech, folds: 2, runs: 1, grammar: loop, set: training.iterations=1, corpus: Tones,"
        " conditions: {clean: null, noisy: {noise: one.wav, snr: 0}}, train_conditions: [clean, noisy]}"
    )
    dbnasr.compare(["hmm.yaml"], plan="plan.yaml", output="exp", jobs=1)
    page = Path("exp/RESULTS.md").read_text()
    for condition, weights in {"clean": "dev1.yaml", "noisy": "dev1-noisy.yaml"}.items():
        penalties = []
        for fold in "fold1", "fold2":
            settings = json.loads(Path(f"exp/hyp/hmm/{condition}/run1/{fold}.txt.json").read_text())["settings"]
            assert f"word_penalty: {settings['word_penalty']}" in Path("exp/models/hmm", fold, weights).read_text()
            penalties.append(settings["word_penalty"])
        row = next(line for line in page.partition("## Errors")[2].splitlines() if f"| {condition} " in line)
        assert f"{min(penalties):g}" in row and f"{max(penalties):g}" in row
    assert page.startswith("# Comparison\n\nOn Tones, hmm is tested") and "dealt out among clean and noisy" in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("train_conditions: [clean, nosy]", "there is no condition 'nosy'"),
        ("dev_condition: [clean, nosy]", "there is no condition 'nosy'"),
        ("train_conditions: [{noise: pink}]", "the noise has no level"),
        ("train_conditions: [{noise: absent, snr: 3}]", "neither a kind of noise nor a file"),
    ],
)
def test_mistakes_are_refused(keys, message):
    with pytest.raises(dbnasr.UserError, match=message):
        prepared(f"conditions: {{noisy: {{snr: 5}}}}\nsystems: {{a: hmm.yaml}}\n{keys}")
