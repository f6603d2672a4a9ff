"""The test over speakers and training runs, from the command line and against independent arithmetic."""

import json
import os

import numpy as np
import pytest
from scipy import stats

from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.statistics import Estimate, estimate, holm
from dbnasr.scoring.table import TableLayout, build_table
from dbnasr.scoring.verdicts import verdict_sentences

SPEAKERS, WORDS = 12, 40


def errors_of(seed, rate, runs=3, speakers=SPEAKERS):
    random = np.random.default_rng(seed)
    return random.binomial(WORDS, rate + random.uniform(-0.04, 0.04, (runs, 1)), (runs, speakers))


def write_data(folder, speakers=SPEAKERS):
    folder.mkdir(exist_ok=True)
    names = [(f"s{speaker}", word) for speaker in range(speakers) for word in range(WORDS)]
    (folder / "text").write_text("".join(f"{speaker}-{word} yes\n" for speaker, word in names))
    (folder / "utt2spk").write_text("".join(f"{speaker}-{word} {speaker}\n" for speaker, word in names))
    return folder


def write_run(path, errors):
    path.parent.mkdir(parents=True, exist_ok=True)
    said = ((speaker, word, word < wrong) for speaker, wrong in enumerate(errors) for word in range(WORDS))
    path.write_text("".join(f"s{speaker}-{word} {'no' if wrong else 'yes'}\n" for speaker, word, wrong in said))
    return path


def arguments(folder, **systems):
    data = write_data(folder / "data", len(next(iter(systems.values()))[0]))
    runs = ((name, index, run) for name, errors in systems.items() for index, run in enumerate(errors))
    return [data, *(f"{name}={write_run(folder / f'{name}{index}.txt', run)}" for name, index, run in runs)]


def write_experiment(folder, **systems):
    data = write_data(folder / "data")
    for name, errors in systems.items():
        for index, run in enumerate(errors):
            path = write_run(folder / f"hyp/{name}/clean/run{index}/test.txt", run)
            record = {"format": "dbnasr-decoding", "version": 1, "data": os.path.relpath(data, path.parent)}
            path.with_suffix(".txt.json").write_text(json.dumps(record))
    return folder


def by_anova(first, second):
    """With equal words, the variance is a sum of the mean squares of two-way analyses of variance."""
    first, second, speakers = first / WORDS, second / WORDS, first.shape[1]
    gaps = first.mean(0) - second.mean(0)
    terms = [(stats.sem(gaps) ** 2, speakers - 1)]
    for rates in first, second:
        runs = len(rates)
        residuals = rates - rates.mean(0) - rates.mean(1, keepdims=True) + rates.mean()
        of_runs, of_rest = speakers * rates.mean(1).var(ddof=1), (residuals**2).sum() / (runs - 1) / (speakers - 1)
        if of_runs > of_rest:
            terms += [(of_runs / rates.size, runs - 1), (-of_rest / rates.size, (runs - 1) * (speakers - 1))]
    variance = sum(term for term, _ in terms)
    return stats.t(variance**2 / sum(term**2 / df for term, df in terms), 100 * gaps.mean(), 100 * variance**0.5)


@pytest.mark.parametrize(("freedom", "critical"), [(1, 12.706), (5, 2.571), (29, 2.045), (20_000, 1.960)])
def test_the_printed_table_of_students_t(freedom, critical):
    assert Estimate(1.0, 2.0, freedom).interval == pytest.approx((1 - 2 * critical, 1 + 2 * critical), abs=2e-3)
    assert Estimate(-2 * critical, 2.0, freedom).p_value == pytest.approx(0.05, abs=1e-4)


def test_single_runs_on_equal_speakers_get_the_paired_t_test():
    first, second = errors_of(1, 0.2, runs=1), errors_of(2, 0.3, runs=1)
    found = estimate(np.full(SPEAKERS, WORDS), first, second)
    assert found.p_value == pytest.approx(stats.ttest_rel(first[0], second[0]).pvalue)


def test_the_detectable_difference_is_found_four_times_in_five():
    found = estimate(np.full(SPEAKERS, WORDS), errors_of(1, 0.2, runs=1), errors_of(2, 0.3, runs=1))
    power = stats.nct.sf(stats.t.isf(0.025, SPEAKERS - 1), SPEAKERS - 1, found.detectable() / found.error)
    assert power == pytest.approx(0.8, abs=0.01)


def test_speakers_who_agree_exactly_give_no_certainty():
    words, errors = np.full(2, 50), np.array([[3, 7]])
    assert estimate(words, errors, errors).p_value == 1
    assert estimate(words, errors, errors).detectable() > 0.01
    assert estimate(words, errors + 1, errors).p_value > 0.2


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


def test_a_repeated_name_is_another_run(tmp_path, cli):
    systems = {"a": errors_of(1, 0.3), "b": errors_of(2, 0.1, runs=4), "c": errors_of(3, 0.3, runs=2)}
    record = json.loads(cli("table", *arguments(tmp_path, **systems), "--format", "json").stdout)
    for row in record["results"][1:]:
        errors = systems[row["system"]]
        expected, gains = by_anova(errors, systems["a"]), systems["a"].mean(0) - errors.mean(0)
        assert row["runs"] == pytest.approx(100 * errors.mean(1) / WORDS)
        assert row["wer"] == pytest.approx(np.mean(row["runs"]))
        assert row["p"] == pytest.approx(2 * min(expected.cdf(0), expected.sf(0)))
        assert row["difference_interval"] == pytest.approx(expected.interval(0.95))
        assert (row["speakers_better"], row["speakers_worse"]) == (sum(gains > 0), sum(gains < 0))
    _, b, c = record["results"]
    assert (b["p_holm"], c["p_holm"]) == pytest.approx((2 * b["p"], c["p"]))
    assert (b["verdict"], c["verdict"], record["caveats"]) == ("better", "no difference shown", [])


def test_a_gain_on_one_speaker_is_marked_only_by_utterance(tmp_path, cli):
    given = arguments(tmp_path, a=[[30, 2, 3, 1, 0, 4]], b=[[5, 3, 2, 1, 1, 4]])
    text = cli("table", *given).stdout
    assert "b: no difference shown from a" in text
    assert "With one training run" in text and "With only 6 speakers" in text
    assert "b is better than a" in cli("table", *given, "--by", "utterance").stdout
    interval = json.loads(cli("table", *given, "--format", "json").stdout)["results"][1]["interval"]
    assert interval == pytest.approx(stats.ttest_1samp(np.array([5, 3, 2, 1, 1, 4]) * 2.5, 0).confidence_interval())


@pytest.mark.parametrize("speakers", ["", "s0-0 ann\n", None])
def test_without_two_known_speakers_the_unit_is_the_utterance(tmp_path, cli, speakers):
    given = arguments(tmp_path, a=[[9]], b=[[3]])
    if speakers is not None:
        (given[0] / "utt2spk").write_text(speakers)
    record = json.loads(cli("table", *given, "--format", "json").stdout)
    assert (record["results"][1]["by"], record["results"][1]["p"]) == ("utterance", pytest.approx(2 / 2**6))
    assert "nothing can be concluded about others" in record["caveats"][-1]
    assert "no test over speakers" in cli("table", *given, "--by", "speaker", fails=True).stderr


def test_an_experiment_has_a_folder_for_each_run(tmp_path, cli):
    systems = {"a": errors_of(1, 0.3), "b": errors_of(2, 0.2)}
    folder = write_experiment(tmp_path, **systems)
    rows, same = (
        json.loads(cli("table", *given, "--format", "json").stdout)["results"]
        for given in ([folder], arguments(tmp_path, **systems))
    )
    assert rows == [row | {"condition": "clean", "against": row["against"] and "a/clean"} for row in same]
    for suffix in "txt", "txt.json":
        run = folder / "hyp/b/clean/run1"
        (run / f"more.{suffix}").write_text((run / f"test.{suffix}").read_text())
    assert "runs of b/clean hold different utterances" in cli("table", folder, fails=True).stderr


@pytest.mark.parametrize(
    ("large", "sentence"),
    [(0.1, "rival is worse than large, the better of a and large"), (0.8, "rival is better than a, the better of")],
)
def test_a_rival_meets_the_better_of_two_baselines(tmp_path, large, sentence):
    folder = write_experiment(tmp_path, a=errors_of(1, 0.6), large=errors_of(2, large), rival=errors_of(3, 0.35))
    table = build_table(
        read_experiment(folder),
        TableLayout(matched={place: "large" for place in read_experiment(folder) if place.system == "rival"}),
    )
    assert verdict_sentences(table)[Place("rival", "clean")].startswith(sentence)
