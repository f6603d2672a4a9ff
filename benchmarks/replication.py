"""`python -m benchmarks.replication`: whether `compare`'s differences hold for other speakers, on real speech."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import yaml

from benchmarks.bench import here
from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.grid import Grid, as_markdown
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import Result, difference
from dbnasr.scoring.statistics import LEVEL, Estimate

# The multi-stream recipe's front end and some of its systems, made small.
FRONT_END = {
    "sample_rate": 8000,
    "window_ms": 25,
    "shift_ms": 10,
    "streams": {
        "mfcc": {"type": "mfcc", "filters": 23, "c0": True, "deltas": 1, "normalise": "mean"},
        "plp": {"type": "plp", "filters": 23, "c0": True, "deltas": 2, "normalise": "mean"},
        "rasta": {"type": "rasta", "filters": 23, "energy": True, "normalise_energy": True, "deltas": 2},
    },
}
SYSTEMS = {"plp": "single-plp", "mfcc": "single-mfcc", "rasta": "single-rasta", "sync": "sync-mfcc-plp-rasta"}
RUNS = 3
CONDITIONS = ("clean", "noise_10dB")
PLAN = {
    "front_end": "front-end.yaml",
    "join": {"pauses": 0.5},
    "grammar": "loop",
    "runs": RUNS,
    "equal_size": False,
    "set": ["variables.*.states=10", "variables.*.mixtures=1", "training.iterations=8"],
}

Results = dict[Place, Result]


class Agreement(NamedTuple):
    agreeing: int
    pairs: int
    median_margin: float  # half the width of an interval, in points


def run_groups(data: Path, noise: Path, groups: int, folds: int, systems: Sequence[str], folder: Path) -> list[Results]:
    """Compare the systems within each of some disjoint groups of speakers. A group that is finished is kept."""
    here("data", "split", data, "-o", folder / "groups", "--folds", groups)
    clean, noisy = CONDITIONS
    conditions = {clean: None, noisy: {"noise": str(noise.absolute()), "snr": 10}}
    plan = PLAN | {"folds": folds, "conditions": conditions, "systems": {name: SYSTEMS[name] for name in systems}}
    (folder / "front-end.yaml").write_text(yaml.safe_dump(FRONT_END, sort_keys=False))
    (folder / "plan.yaml").write_text(yaml.safe_dump(plan, sort_keys=False))
    results = []
    for group in range(1, groups + 1):
        output = folder / f"group{group}"
        if not (output / "RESULTS.md").exists():
            speech = folder / "groups" / str(group) / "test"
            here("compare", "--plan", folder / "plan.yaml", "--data", speech, "-o", output, "--jobs", 1)
        results.append(read_experiment(output))
    return results


def differences(results: Results) -> list[Estimate]:
    """Of each pair of systems, in each condition."""
    systems = dict.fromkeys(place.system for place in results)
    return [
        difference(results[Place(first, condition)], results[Place(second, condition)]).estimate
        for condition in CONDITIONS
        for first, second in combinations(systems, 2)
    ]


def agree(first: Estimate, second: Estimate) -> bool:
    """Whether Welch's test finds no difference between two independent estimates."""
    variance = first.error**2 + second.error**2
    freedom = variance**2 / (first.error**4 / first.freedom + second.error**4 / second.freedom)
    return Estimate(first.value - second.value, variance**0.5, freedom).p_value >= LEVEL


def agreement(groups: list[list[Estimate]]) -> Agreement:
    verdicts = []
    for first, second in combinations(groups, 2):
        verdicts += map(agree, first, second)
    margins = [estimate.interval[1] - estimate.value for group in groups for estimate in group]
    return Agreement(sum(verdicts), len(verdicts), float(np.median(margins)))


def of_one_run(results: Results, run: int) -> Results:
    """These systems draw no random numbers, so this is also what several runs in the same folds would give."""
    return {place: Result([result.runs[run]]) for place, result in results.items()}


@click.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.argument("noise", type=click.Path(exists=True, path_type=Path))
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--groups", type=click.IntRange(2), default=2, show_default=True, help="Disjoint groups of speakers.")
@click.option("--folds", type=click.IntRange(2), default=2, show_default=True, help="Within each group.")
@click.option("--system", "systems", type=click.Choice(SYSTEMS), multiple=True, help="Only these.  [default: all]")
def main(data: Path, noise: Path, folder: Path, groups: int, folds: int, systems: tuple[str, ...]) -> None:
    """DATA is a data directory of single words, NOISE a folder of clips, and FOLDER gets the experiments."""
    results = run_groups(data, noise, groups, folds, systems or list(SYSTEMS), folder)
    designs = {"Each run has its own folds": results}
    for run in range(RUNS):
        designs[f"The folds of run {run + 1} alone"] = [of_one_run(group, run) for group in results]
    rows = []
    for name, design in designs.items():
        agreeing, pairs, margin = agreement([differences(group) for group in design])
        rows.append([name, f"{agreeing} of {pairs}", f"{agreeing / pairs:.1%}", f"{margin:.1f}"])
    click.echo(as_markdown([Grid(["Design", "Agreeing", "Share", "Median half-width"], rows)]))


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.replication")
