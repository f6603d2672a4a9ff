import math
import signal
import subprocess
import sys

import numpy as np
import pytest

from dbnasr.audio.files import read_utterance
from dbnasr.audio.level import active_power
from dbnasr.data.datadir import read_data_dir


def samples(folder):
    return [read_utterance(utterance).samples.astype(float) for utterance in read_data_dir(folder).utterances]


def voltmeter(wave, rate):
    """P.56's method B in dB, sample by sample, as the Recommendation states it."""
    decay, hangover = math.exp(-1 / (0.03 * rate)), round(0.2 * rate)
    counts, waited, p, q = [0] * 16, [hangover] * 16, 0.0, 0.0
    for sample in wave.tolist():
        p = decay * p + (1 - decay) * abs(sample)
        q = decay * q + (1 - decay) * p
        for j in range(16):
            waited[j] = 0 if q >= 2**j else waited[j] + 1
            counts[j] += waited[j] <= hangover
    levels = np.array([10 * math.log10(wave @ wave / count) for count in counts if count])
    return np.interp(15.9, (levels - 20 * np.log10(2) * np.arange(len(levels)))[::-1], levels[::-1])


def share_of_power(signals, low, high):
    spectrum = sum(np.abs(np.fft.rfft(wave * np.hanning(len(wave)), 8000)) ** 2 for wave in signals)
    return spectrum[low:high].sum() / spectrum.sum()


def test_the_active_level_is_the_recommendations(speech):
    wave = np.concatenate([speech, np.zeros(3000), speech / 3]).astype(float)
    for rate in (8000, 1000):  # The second makes it long enough to be smoothed in blocks.
        assert 10 * np.log10(active_power(wave, rate)) == pytest.approx(voltmeter(wave, rate), abs=1e-6)


def test_silence_does_not_lower_the_active_level():
    tone = 1000 * np.sin(np.arange(160_000) * 0.3)
    assert 10 * np.log10(active_power(np.pad(tone, 200_000), 8000) / 500_000) == pytest.approx(0, abs=0.1)
    assert active_power(np.zeros(100), 8000) == active_power(np.zeros(0), 8000) == 0


@pytest.mark.parametrize("noise, snr", [("white", 20), ("pink", -20), ("babble", 5), ("file", 0), ("white", 70)])
def test_the_snr_is_as_asked(cli, data, tmp_path, record, noise, snr):
    if noise == "file":  # shorter than the speech, at another rate, and padded
        hiss = np.pad(np.random.default_rng(0).normal(0, 0.1, 9000), (0, 90_000))
        noise = record(tmp_path / "noises/hiss.wav", hiss, 44100).parent
    result = cli("add-noise", data, "-o", tmp_path / "out", "--noise", noise, "--snr", snr)
    assert ("would clip" in result.stderr) == (snr == -20)
    for clean, noisy in list(zip(samples(data), samples(tmp_path / "out"), strict=True))[::5]:
        assert voltmeter(clean, 8000) - 10 * np.log10(np.mean((noisy - clean) ** 2)) == pytest.approx(snr, abs=0.05)
    before, after = read_data_dir(data), read_data_dir(tmp_path / "out")
    assert (after.transcripts, after.speakers) == (before.transcripts, before.speakers)


def test_spectra(cli, data, tmp_path, record):
    def added(*flags):
        cli("add-noise", data, "-o", tmp_path / "out", "--snr", 0, *flags)
        return [noisy - clean for clean, noisy in zip(samples(data), samples(tmp_path / "out"), strict=True)]

    assert share_of_power(added("--band", 1000, 2000), 975, 2025) > 0.999
    pink = added("--noise", "pink")
    assert share_of_power(pink, 200, 400) == pytest.approx(share_of_power(pink, 1600, 3200), rel=0.15)
    assert share_of_power(added("--filter", "telephone"), 275, 3425) > 0.999
    delay = record(tmp_path / "delay.wav", np.array([0, 0, 0.5, 0]))
    np.testing.assert_allclose(added("--filter", delay), added(), atol=1)


def test_it_is_seeded_and_redone_only_when_something_changes(cli, data, tmp_path):
    def run(name, seed):
        skipped = "up to date" in cli("add-noise", data, "-o", tmp_path / name, "--snr", 5, "--seed", seed).stderr
        return skipped, samples(tmp_path / name)[0].tolist()

    first, again, elsewhere, other = run("a", 1), run("a", 1), run("b", 1), run("a", 2)
    assert [first[0], again[0], other[0]] == [False, True, False]
    assert first[1] == elsewhere[1] != other[1]
    assert len(list((tmp_path / "a").rglob("*.wav"))) == 12


def test_bad_input_leaves_the_earlier_output(cli, data, tmp_path, record, speech):
    def refusal(*flags, out=tmp_path / "out"):
        return cli("add-noise", data, "-o", out, "--snr", 0, *flags, fails=True).stderr

    cli("add-noise", data, "-o", tmp_path / "out", "--snr", 10)
    before = samples(tmp_path / "out")
    assert "zero.wav: is all zeros" in refusal("--noise", record(tmp_path / "zero.wav", speech * 0))
    assert "not within the audio's 0 to 4000 Hz" in refusal("--band", 3000, 5000)
    assert "neither a kind of noise" in refusal("--noise", "purple")
    assert "out of range" in refusal("--snr", "nan")
    assert "holds the input" in refusal(out=data)
    record(data / "cy on.wav", speech * 0)
    assert "'cy_on' is all zeros" in refusal()
    np.testing.assert_array_equal(samples(tmp_path / "out"), before)
    assert len(list((tmp_path / "out").rglob("*.wav"))) == 12


def test_joining_without_pauses_is_concatenation(cli, data, tmp_path):
    cli("data", "join", data, "-o", tmp_path / "out", "--pauses", 0, "--max-words", 3, "--passes", 2)
    source, joined = (
        dict(zip(read_data_dir(data).speakers, samples(data), strict=True)),
        read_data_dir(tmp_path / "out"),
    )
    used = []
    for utterance, wave in zip(joined.utterances, samples(tmp_path / "out"), strict=True):
        names = [f"{utterance.speaker}_{word}" for word in joined.transcripts[utterance.id]]
        np.testing.assert_array_equal(wave, np.concatenate([source[name] for name in names]))
        used += names
    assert sorted(used) == sorted(2 * list(source))
    assert {len(words) for words in joined.transcripts.values()} == {1, 2, 3}


def test_joining_without_speakers_is_warned_of(cli, data, tmp_path):
    command = "data", "join", data, "-o", tmp_path / "out"
    assert "Warning" not in cli(*command).stderr
    (data / "utt2spk").unlink()
    assert "each string holds one recording" in cli(*command).stderr


def test_pauses_sound_like_the_room_and_the_label_is_passed_on(cli, data, tmp_path):
    cli("data", "join", data, "-o", tmp_path / "out", "--pauses", 1)
    joined = read_data_dir(tmp_path / "out")
    for words, wave in zip(joined.transcripts.values(), samples(tmp_path / "out"), strict=True):
        assert len(wave) >= 7200 * len(words) + 400 * (len(words) - 1) + 1600
        assert 0.7 < wave[:800].std() < 2  # The quietest recordings have a floor of 5 / 4.
    cli("add-noise", tmp_path / "out", "-o", tmp_path / "noisy", "--snr", 5)
    cli("data", "subset", tmp_path / "noisy", "-o", tmp_path / "few", "--count", 2)
    assert read_data_dir(tmp_path / "few").labels == ("joined",)


def test_a_kill_leaves_the_earlier_output_and_the_next_run_tidies_up(cli, data, tmp_path):
    arguments = ["add-noise", data, "-o", tmp_path / "out", "--allow-commands", "--snr"]
    cli(*arguments, 10)
    before, listing = samples(tmp_path / "out"), (data / "wav.scp").read_text()
    (data / "wav.scp").write_text(listing.replace("cy on.wav", "kill -KILL $PPID |"))  # the last utterance
    assert subprocess.run([sys.executable, "-m", "dbnasr", *arguments, "0"]).returncode == -signal.SIGKILL
    np.testing.assert_array_equal(samples(tmp_path / "out"), before)
    (data / "wav.scp").write_text(listing)
    cli(*arguments, 0)
    assert len(list((tmp_path / "out").rglob("*.wav"))) == 12


def test_babble_is_mixed_from_another_corpus_s_speakers_at_one_level(cli, data, tmp_path, record):
    voices = {300: 50, 1100: 500, 2500: 5000}  # each speaker's pitch, and amplitude
    for pitch, amplitude in voices.items():
        tone = amplitude * np.sin(2 * np.pi * pitch * np.arange(16000) / 16000)
        record(tmp_path / f"talkers/{pitch}.wav", tone.astype(np.int16), 16000)
    (tmp_path / "talkers/wav.scp").write_text("".join(f"{pitch} {pitch}.wav\n" for pitch in voices))
    cli("add-noise", data, "-o", tmp_path / "out", "--noise", tmp_path / "talkers", "--snr", 10)
    noises = [noisy - clean for clean, noisy in zip(samples(data), samples(tmp_path / "out"), strict=True)]
    power = np.mean([abs(np.fft.rfft(noise / np.linalg.norm(noise), 8000)) ** 2 for noise in noises], axis=0)
    shares = [power[pitch - 20 : pitch + 20].sum() / power.sum() for pitch in voices]
    assert min(shares) > 0.15 and sum(shares) > 0.98
