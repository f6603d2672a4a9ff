"""The rows with no peer: start-up, and what dbnasr gets from one core and from two."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, here, whole
from benchmarks.iteration import Trained
from benchmarks.report import Line, figure, rounded
from benchmarks.systems import ENERGY, MONOPHONES, RECOGNISER
from benchmarks.timing import Cost, Work, call, medians, total
from dbnasr.data.datadir import read_data_dir, write_data_dir
from dbnasr.engine.frames import load_frames
from dbnasr.engine.term import ActivePdfs
from dbnasr.features.store.reader import load_features

MATRIX = 2048  # the side of the matrices whose product shows the machine's rate


def help_text(bench: Bench) -> list[Line]:
    [cost] = bench.medians(lambda: whole("--help"))
    measured = f"{rounded(cost.wall)} s elapsed, {rounded(cost.cpu)} s of CPU"
    return [figure("`dbnasr --help`", measured)]


def start_up(bench: Bench) -> list[Line]:
    commands = _smallest_commands(bench)
    costs = bench.medians(*(partial(_into_fresh, bench, command) for command in commands))
    text, data = bench.data(RECOGNISER, "test") / "text", read_data_dir(bench.data(RECOGNISER))
    costs += bench.medians(
        lambda: whole("feat-extract", RECOGNISER.front_end, write_data_dir(bench.fresh(), data.utterances[:1]).path),
        lambda: whole("score", text, text),
    )
    works = [f"`{name}` on one utterance" for name in ("train-em", "decode", "feat-extract")] + ["`score` on AN4"]
    return [figure(work, f"{rounded(cost.cpu)} s") for work, cost in zip(works, costs, strict=True)]


def compilation(bench: Bench) -> list[Line]:
    cache, (training, decoding) = str(bench.fresh()), _smallest_commands(bench)
    costs = [_into_fresh(bench, command, NUMBA_CACHE_DIR=cache) for command in (training, decoding)]
    works = "The first `train-em`, with no kernel compiled", "The first `decode` after it"
    return [figure(work, f"{rounded(cost.cpu)} s") for work, cost in zip(works, costs, strict=True)]


def scoring(bench: Bench) -> list[Line]:
    trained = Trained(bench, MONOPHONES)
    engine, square = trained.compiled.engine, np.ones((MATRIX, MATRIX), np.float32)
    batches = [
        load_frames(trained.model, trained.roles, trained.features, b.utterances) for b in trained.compiled.batches
    ]
    everything = np.ones((1, engine.pdf_bounds[-1]), bool)

    def score() -> None:
        for frames in batches:
            engine.scores(frames, ActivePdfs(np.array([0, len(frames)]), everything))

    ours, product = bench.medians(partial(call, score), lambda: call(lambda: square @ square))
    coefficients = trained.model.distributions["acoustics"].coefficients.size  # type: ignore[attr-defined]
    reached, peak = 2e-9 * coefficients * trained.features.offsets[-1] / ours.cpu, 2e-9 * MATRIX**3 / product.cpu
    work = "Scoring every AN4 monophone state, 8 Gaussians, against a large float32 matrix product"
    return [figure(work, f"{reached / peak:.0%}: {reached:.0f} of {peak:.0f} GFLOPS")]


def hidden(bench: Bench) -> list[Line]:
    command = ["decode", bench.model(ENERGY), bench.data(ENERGY, "test"), "--lm", bench.bigram(ENERGY), *ONE_CORE]

    def decode(*options: str) -> Cost:
        return here(*command, *options, "-o", bench.fresh() / "text")

    decode()
    seen, unseen = bench.medians(decode, partial(decode, "--hide", "energy"))
    measured = f"{unseen.cpu / seen.cpu:.2f} times: {rounded(unseen.cpu)} and {rounded(seen.cpu)} s"
    work = "Decoding the AN4 test set with log energy hidden, against observed, after start-up"
    return [figure(work, measured)]


def prosody(bench: Bench) -> list[Line]:
    features = load_features(bench.data(RECOGNISER, "test"))
    seconds, lines = features.offsets[-1] * features.frame_shift, []

    def estimate(command: str) -> Cost:
        return here(*command.split(), bench.audio("an4", "test", bench.fresh()), *ONE_CORE)

    for command in ("pitch-sift", "pitch-sift --track", "rate"):
        estimate(command)
        speed = seconds / bench.medians(partial(estimate, command))[0].cpu
        work = f"`{command}` on the AN4 test set, after start-up"
        lines.append(figure(work, f"{rounded(speed)} times real time"))
    return lines


def threads(bench: Bench) -> list[Line]:
    work = "Training AN4 monophones: the gain of two threads, against that of two processes"
    if (os.cpu_count() or 1) < 2:
        return [figure(work, "needs two cores")]
    command, smallest = bench.training(MONOPHONES), _smallest_commands(bench)[0]

    def train(jobs: int) -> Cost:
        return whole(*command, "-o", bench.fresh() / "model", "--jobs", jobs)

    def two_processes() -> Cost:
        with ThreadPoolExecutor(2) as pool:
            both = total(pool.map(train, [1, 1]))
        return both._replace(wall=both.wall / 2)

    works: list[Work] = [partial(train, 1), partial(train, 2), two_processes, partial(_into_fresh, bench, smallest)]
    one, threaded, apart, start = (cost.wall for cost in medians(works, min(3, bench.repeats), np.inf))
    lines = []
    for span, less in {"whole command": 0, "after start-up": start}.items():
        gain, best = (one - less) / (threaded - less), 2 * one / apart
        measured = f"{gain / best:.0%}: {gain:.2f} and {best:.2f} times"
        lines.append(figure(f"{work}; {span}", measured))
    return lines


def _smallest_commands(bench: Bench) -> list[list[object]]:
    """`train-em` and `decode` with next to nothing to do."""
    data = bench.repeated(bench.data(RECOGNISER), 1)
    training = [*bench.training(RECOGNISER, data), "--iterations", 1, "--set", "variables.acoustics.mixtures=1"]
    decoding = ["decode", bench.model(RECOGNISER), data, "--lm", bench.bigram(RECOGNISER)]
    here(*decoding, "-o", bench.fresh() / "text")  # Its kernel must be in the cache.
    return [training, decoding]


def _into_fresh(bench: Bench, command: list[object], **environment: str) -> Cost:
    return whole(*command, "-o", bench.fresh() / "output", *ONE_CORE, **environment)
