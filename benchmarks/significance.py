"""`python -m benchmarks.significance`: how often the test marks a difference, with and without a true one."""

import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import dbnasr
from benchmarks.bench import here
from dbnasr.scoring.grid import Block, Grid, as_markdown
from dbnasr.scoring.result import Result, difference
from dbnasr.scoring.score import ScoredSet, score
from dbnasr.scoring.statistics import LEVEL, estimate, numbered_folds, paired_p_value

SPEAKERS, RUNS, GAINS = (6, 12, 30), 3, (0.1, 0.2, 0.3)
WORDS, WER = 200, 0.15  # of the median speaker
WORDS_SPREAD, WER_SPREAD = 0.5, 0.8  # standard deviations over speakers, of the log of words and the log odds of error
REAL_RUNS = 12


class Effects(NamedTuple):
    """Standard deviations of what is added to one system's log odds of error."""

    speaker: float  # for each speaker
    run: float  # for each training run


EFFECTS = {"speakers": Effects(0.2, 0), "runs": Effects(0, 0.1), "both": Effects(0.2, 0.1)}


class FoldEffects(NamedTuple):
    """Standard deviations of what its training speakers add to a model's log odds of error."""

    training_set: float  # for each set of training speakers, whatever it shares with another
    training_speaker: float  # for each speaker; a model gets the mean over those that it is trained on


BY_SET = FoldEffects(0.2, 0)
BY_SET_AND_SPEAKER = FoldEffects(0.2, 0.2)
BY_TRAINING_SPEAKER = FoldEffects(0, 0.2)


def simulate(
    speakers: int, effects: Effects, runs: int, gain: float, trials: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each trial's words [speakers] and two systems' errors [runs, speakers]. The first lacks `gain` of the errors."""
    random = np.random.default_rng(0)
    for _ in range(trials):
        words = np.ceil(WORDS * random.lognormal(0, WORDS_SPREAD, speakers)).astype(int)
        log_odds = random.normal(np.log(WER / (1 - WER)), WER_SPREAD, speakers)
        log_odds = log_odds + random.normal(0, effects.speaker, (2, 1, speakers))
        rates = 1 / (1 + np.exp(-log_odds - random.normal(0, effects.run, (2, runs, 1))))
        yield words, random.binomial(words, (1 - gain) * rates[0]), random.binomial(words, rates[1])


def marked(speakers: int, effects: Effects, trials: int, runs: int = RUNS, gain: float = 0) -> float:
    """The share of trials with a mark. Where there is a true gain, only a mark in its direction counts."""
    found = (estimate(*trial) for trial in simulate(speakers, effects, runs, gain, trials))
    return sum(each.p_value < LEVEL and (not gain or each.value < 0) for each in found) / trials


def marked_in_folds(
    speakers: int, folds: int, effects: FoldEffects, trials: int, gain: float = 0, redrawn: bool = True
) -> float:
    """The same, where each run tests every speaker in one of its folds, with a model of the other folds' speakers."""
    random = np.random.default_rng(0)
    count = 0
    for _ in range(trials):
        words = np.ceil(WORDS * random.lognormal(0, WORDS_SPREAD, speakers)).astype(int)
        log_odds = random.normal(np.log(WER / (1 - WER)), WER_SPREAD, speakers)
        log_odds = log_odds + random.normal(0, EFFECTS["speakers"].speaker, (2, 1, speakers))

        draws = RUNS if redrawn else 1
        fold_of = np.array([random.permutation(speakers) % folds for _ in range(draws)])  # [draws, speakers]
        trains_on = fold_of[:, None, :] != np.arange(folds)[:, None]  # [draws, folds, speakers]
        speaker_worth = random.normal(0, effects.training_speaker, (2, speakers))
        model_effects = np.einsum("dfs,ys->ydf", trains_on, speaker_worth) / trains_on.sum(axis=2)
        model_effects += random.normal(0, effects.training_set, (2, draws, folds))
        log_odds = log_odds + np.take_along_axis(model_effects, fold_of[None], axis=2)  # [2, draws, speakers]

        rates = 1 / (1 + np.exp(-log_odds))
        errors = random.binomial(words, (1 - gain) * rates[0])
        baseline = random.binomial(words, rates[1])
        tested = estimate(words, errors, baseline, numbered_folds(fold_of.astype(str).tolist()))
        if tested.p_value < LEVEL and (not gain or tested.value < 0):
            count += 1
    return count / trials


def marked_by_utterance(speakers: int, effects: Effects, trials: int) -> float:
    """The same for McNemar's test of single runs, with each word an utterance."""
    random, count = np.random.default_rng(1), 0
    for words, (first,), (second,) in simulate(speakers, effects, 1, 0, trials):
        shared = random.hypergeometric(first, words - first, second).sum()
        count += paired_p_value([1] * (first.sum() - shared) + [-1] * (second.sum() - shared)) < LEVEL
    return count / trials


def simulated_grids(trials: int) -> list[Block]:
    def row(label: str, shares: Iterator[float]) -> list[str]:
        return [label, *(f"{share:.1%}" for share in shares)]

    both, header = EFFECTS["both"], [f"{count} speakers" for count in SPEAKERS]
    null = [row(f"By {name}", (marked(n, effects, trials) for n in SPEAKERS)) for name, effects in EFFECTS.items()]
    null.append(row("By both; one run of each", (marked(n, both, trials, runs=1) for n in SPEAKERS)))
    null.append(row("By both; one run, tested by utterance", (marked_by_utterance(n, both, trials) for n in SPEAKERS)))
    for label, folds, effects, redrawn in [
        ("By training sets; 2 folds", 2, BY_SET, True),
        ("By training sets; 5 folds", 5, BY_SET, True),
        ("By training sets and speakers; 2 folds", 2, BY_SET_AND_SPEAKER, True),
        ("By training sets and speakers; 5 folds", 5, BY_SET_AND_SPEAKER, True),
        ("By training speakers alone; 5 folds", 5, BY_TRAINING_SPEAKER, True),
        ("By training sets; 2 folds, drawn once", 2, BY_SET, False),
    ]:
        null.append(row(label, (marked_in_folds(n, folds, effects, trials, redrawn=redrawn) for n in SPEAKERS)))
    power = [
        row(f"{gain:.0%}, varying by {name}", (marked(n, EFFECTS[name], trials, gain=gain) for n in SPEAKERS))
        for name in ("speakers", "both")
        for gain in GAINS
    ]
    for gain in GAINS:
        shares = (marked_in_folds(n, 5, BY_SET, trials, gain) for n in SPEAKERS)
        power.append(row(f"{gain:.0%}, varying by training sets; 5 folds", shares))
    return [Grid(["Equal systems vary", *header], null), Grid(["Relative gain", *header], power)]


def real_runs(corpus: Path) -> list[ScoredSet]:
    """One topology, trained on FSDD with each of several seeds. Each speaker is held out in turn."""
    with tempfile.TemporaryDirectory(prefix="dbnasr-bench-") as temporary:
        here("prepare", "fsdd", corpus, folder := Path(temporary))
        here("data", "combine", folder / "train", folder / "test", "-o", folder / "all")
        here("feat-extract", "energy-paper", folder / "all", "--jobs", 1)
        data, lexicon = dbnasr.load_data(folder / "all"), folder / "lexicon.txt"
        heard: list[dict[str, tuple[str, ...]]] = [{} for _ in range(REAL_RUNS)]
        for speaker in sorted(set(data.speakers)):
            train, test = data.split([speaker])
            for seed, run in enumerate(heard):
                model = dbnasr.train("baseline/phones-4", train, lexicon=lexicon, iterations=5, seed=seed, jobs=1)
                run.update(zip(test.ids, (found.words for found in model.decode(test, jobs=1)), strict=True))
            click.echo(f"Tested on {speaker}.", err=True)
        said, speakers = (dict(zip(data.ids, values, strict=True)) for values in (data.transcripts, data.speakers))
        return [score(said, run, speakers) for run in heard]


def real_sentence(runs: list[ScoredSet], trials: int) -> str:
    random = np.random.default_rng(0)
    draws = (random.permutation(len(runs))[: 2 * RUNS].reshape(2, RUNS) for _ in range(trials))
    groups = [difference(*(Result([runs[at] for at in side]) for side in draw)) for draw in draws]
    pairs = [difference(Result([first]), Result([second]), "utterance") for first, second in combinations(runs, 2)]
    of_groups, of_pairs = (np.mean([test.p_value < LEVEL for test in tests]) for tests in (groups, pairs))
    wers = Result(runs).run_wers
    return (
        f"{len(runs)} runs on FSDD score from {min(wers):.2f} to {max(wers):.2f}. Of {trials} random draws of {RUNS} "
        f"against {RUNS}, {of_groups:.1%} are marked. By utterance, {of_pairs:.1%} of {len(pairs)} pairs are."
    )


@click.command()
@click.option("--trials", type=click.IntRange(1), default=10_000, show_default=True, help="For each simulated figure.")
@click.option("--fsdd", type=click.Path(exists=True, path_type=Path), help="Instead, test real runs on this corpus.")
def main(trials: int, fsdd: Path | None) -> None:
    """Print the figures of docs/speed.md."""
    click.echo(real_sentence(real_runs(fsdd), 1000) if fsdd else as_markdown(simulated_grids(trials)))


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.significance")
