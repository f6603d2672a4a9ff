import numpy as np
import pytest

from dbnasr.audio.files import Audio, read_audio, resample
from dbnasr.data.datadir import read_data_dir
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.rate import Rate, phone_rate, syllable_rate
from dbnasr.features.extractors.syllables import find_syllables
from dbnasr.features.store.reader import load_features
from dbnasr.io.ctm import TimedWord
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, save

ONCE = np.zeros(1)


def syllables(per_second, seconds=2, rate=8000):
    """A buzz that swells and fades so many times a second."""
    time = np.arange(seconds * rate) / rate
    buzz = sum(np.sin(2 * np.pi * 130 * k * time) / k for k in range(1, 25))
    return (3000 * buzz * np.abs(np.sin(np.pi * per_second * time))).astype(np.float32)


def padded(samples, seconds):
    samples = np.pad(samples, 8000 * seconds)
    return samples + np.random.default_rng(0).normal(0, 5, len(samples)).astype(np.float32)


@pytest.mark.parametrize(("per_second", "rate"), [(2, 8000), (4, 22050), (7, 16000)])
def test_swells_are_counted(per_second, rate):
    assert syllable_rate(syllables(per_second, rate=rate), rate, ONCE) == pytest.approx(per_second, rel=0.04)


@pytest.mark.parametrize("gain", [1, 0.01])
def test_the_speech_part_is_found_whatever_the_silence_and_the_gain(gain):
    start, end, peaks = find_syllables(gain * padded(syllables(4), 3), 8000)
    assert (start, end) == pytest.approx((3, 5), abs=0.06)
    assert peaks == [pytest.approx(3.125 + np.arange(8) / 4, abs=0.02)] * 2


def test_given_boundaries_decide_what_is_measured():
    samples = padded(np.r_[syllables(2), syllables(6)], 1)
    assert syllable_rate(samples, 8000, ONCE, (1, 3)) == pytest.approx(2)
    assert syllable_rate(samples, 8000, ONCE, (3, 6)) == pytest.approx(12 / 3)


def test_a_running_rate_follows_a_change_and_holds_through_the_silences():
    samples = padded(np.r_[syllables(2), syllables(6)], 1)
    running = syllable_rate(samples, 8000, np.array([0.1, 2, 3, 4, 5.9]), span=1)
    assert running == pytest.approx([2, 2, 4, 6, 6], rel=0.06)


@pytest.mark.parametrize("span_ms", [None, 500])
@pytest.mark.parametrize(("length", "level"), [(200, 0), (8000, 0), (8000, 777.7)])
def test_no_speech_has_no_rate(length, level, span_ms):
    assert not Rate(span_ms=span_ms).extract(Signal(np.full(length, level, np.float32), FrameGrid.from_ms(8000))).any()


def test_phone_rate_leaves_out_every_silence():
    units = [("sil_start", 1), ("a", 0.25), ("b", 0.25), ("sil", 2), *[("c", 0.1)] * 5, ("sil_end", 1)]
    starts = np.cumsum([0] + [duration for _, duration in units])
    alignment = [TimedWord(unit, start, duration) for (unit, duration), start in zip(units, starts, strict=False)]
    times = np.array([0.5, 1.2, 2.5, 3.8, 4.9])
    assert phone_rate(alignment, times) == pytest.approx(7)
    assert phone_rate(alignment, times, span=0.2) == pytest.approx([4, 4, 7, 10, 10])
    assert not phone_rate(alignment[:1], times).any()


def test_a_changed_file_is_read_again(tmp_path):
    signal = Signal(syllables(4), FrameGrid.from_ms(8000), "u", tmp_path)
    for duration in (0.5, 0.25):
        (tmp_path / "p.ctm").write_text(f"u 1 0 {duration} a\n")
        assert Rate(alignment="p.ctm").extract(signal) == pytest.approx(1 / duration)


@pytest.mark.parametrize(("line", "message"), [("v 0 1", "no times for 'u'"), ("u 20 180", "lasts 2 s")])
def test_boundaries_of_other_audio_are_refused(tmp_path, line, message):
    (tmp_path / "speech").write_text(line)
    with pytest.raises(UserError, match=message):
        Rate(boundaries="speech").extract(Signal(syllables(4), FrameGrid.from_ms(8000), "u", tmp_path))


def test_real_speech_correlates_and_reads_faster_when_played_faster(shared):
    rows = [line.split() for line in (shared / "reference/an4-syllable-rate.tsv").read_text().splitlines()[1:]]
    paths = {path.stem: path for path in (shared / "corpora/an4/wav/an4test_clstk").rglob("*.wav")}
    recordings = [read_audio(paths[row[0]]) for row in rows]
    found = np.array([syllable_rate(*audio, ONCE)[0] for audio in recordings])
    assert np.corrcoef(found, [float(row[-1]) for row in rows])[0, 1] >= 0.75
    faster = [syllable_rate(*resample(Audio(audio.samples, 20000), 8000), ONCE)[0] for audio in recordings]
    assert np.mean(faster) / found.mean() == pytest.approx(1.25, rel=0.04)


def test_one_file_of_boundaries_serves_a_corpus_s_subsets_and_noisy_copies(cli, tmp_path):
    data, marks = data_dir(tmp_path / "data"), tmp_path / "marks.txt"
    save(data / "a1.wav", padded(np.r_[syllables(2), syllables(6)], 1))
    marks.write_text("a1 1 3\na2 0 0.3\nb1 0 0.3\n")
    cli("data", "subset", data, "-o", tmp_path / "part", "--speaker", read_data_dir(data).speakers["a1"])
    cli("add-noise", tmp_path / "part", "-o", tmp_path / "noisy", "--snr", 30)
    cli("feat-extract", "pitch-rate-paper", tmp_path / "noisy", "--set", f"streams.rate.boundaries={marks}")
    assert load_features(tmp_path / "noisy").streams["rate"][0] == pytest.approx(2)
