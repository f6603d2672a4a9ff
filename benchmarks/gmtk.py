"""The rows against GMTK: coupled bands on FSDD."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, here, on_path, whole
from benchmarks.gmtk_files import GmtkFiles
from benchmarks.iteration import Trained, last_likelihood, without_exits
from benchmarks.report import Agreement, Line, compared, like_optimum
from benchmarks.systems import BANDS
from benchmarks.timing import Cost, run
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.features.store.reader import load_features
from dbnasr.lm.word_graph import isolated
from dbnasr.model.file import load_model
from dbnasr.model.model import Model

PROGRAMS = "gmtkTriangulate", "gmtkEMtrain", "gmtkViterbi", "cpp"
ITERATIONS = BANDS[2].topology["training"]["iterations"]
_UNPRUNED = 1e30


def iteration(bench: Bench, bands: int) -> list[Line]:
    ours, work = Trained(bench, BANDS[bands]), f"One EM iteration, FSDD, {bands} coupled bands"
    if not on_path(*PROGRAMS):
        return [compared(work, "GMTK", bench.medians(ours.iteration), None)]
    files = GmtkFiles(bench.fresh(), ours.model, ours.data, training=True)
    costs = bench.medians(ours.iteration, lambda: _train(files, 1))
    return [compared(work, "GMTK", costs, ours.agreement(_likelihood(files, costs[1]), exits=False))]


def training(bench: Bench) -> list[Line]:
    trained, work = Trained(bench, BANDS[2]), f"{ITERATIONS} iterations, FSDD, 2 coupled bands, whole command"
    command = bench.training(BANDS[2])

    def ours() -> Cost:
        return whole(*command, "-o", bench.fresh() / "model", *ONE_CORE)

    if not on_path(*PROGRAMS):
        return [compared(work, "GMTK", bench.medians(ours), None)]
    files = GmtkFiles(bench.fresh(), uniform_segmentation(trained), trained.data, training=True)
    costs = bench.medians(ours, lambda: _train(files, ITERATIONS))
    agreement = like_optimum(last_likelihood(trained.path), _likelihood(files, costs[1]))
    return [compared(work, "GMTK", costs, agreement)]


def decoding(bench: Bench) -> list[Line]:
    data, work = bench.data(BANDS[3], "test"), "Decoding the FSDD test set, 3 coupled bands, after start-up"
    path = bench.model(BANDS[3])
    model = without_exits(load_model(path))  # Its rows do not sum to 1, so no file can hold it.

    def ours() -> Cost:
        options = "--grammar", "isolated", "--beam", _UNPRUNED, *ONE_CORE
        return here("decode", path, data, "-o", bench.fresh() / "text", *options)

    ours()
    if not on_path(*PROGRAMS):
        return [compared(work, "GMTK", bench.medians(ours), None)]
    files = GmtkFiles(bench.fresh(), model, data, training=False)
    options = ["-vitValsFile", "paths", "-vitFrameRange", "0:0"]
    costs = bench.medians(ours, lambda: run("gmtkViterbi", *files.arguments, *options, folder=files.folder))
    numbers = re.findall(r"word\(0\)=(\d+)", (files.folder / "paths").read_text())
    hypotheses = recognise(model, load_features(data), isolated(model.words), Settings(beam=float(_UNPRUNED)))
    heard = {name: hypothesis.words for name, hypothesis in hypotheses.items()}
    same = sum(heard[name] == (model.words[int(n)],) for name, n in zip(files.utterances, numbers, strict=True))
    agreement = Agreement(f"no beam; same word in {same} of {len(heard)} utterances", same == len(heard))
    return [compared(work, "GMTK", costs, agreement)]


def uniform_segmentation(trained: Trained) -> Model:
    """The flat start, with each state's Gaussian fitted to its even share of each example of its word.

    GMTK accumulates nothing for a negligible posterior. A flat start has none, so it would be charged more.
    """
    model, features = load_model(trained.start()), trained.features
    lengths, fitted = np.diff(features.offsets), {}
    for name, spec in model.topology.gaussians.items():
        words = model.inventory.states[spec.parents[0]]
        examples = [(words[word], lengths[at]) for at, (word,) in sorted(trained.spoken.items())]
        states = np.concatenate([own.start + np.arange(count) * len(own) // count for own, count in examples])
        flat: Any = model.distributions[name]
        shares = [features.streams[spec.stream][states == state].astype(float) for state in range(len(flat.means))]
        means, variances = np.array([[share.mean(axis=0), share.var(axis=0)] for share in shares]).swapaxes(0, 1)
        fitted[name] = replace(flat, means=means[:, None], variances=np.maximum(variances, flat.floor)[:, None])
    return replace(model, distributions=model.distributions | fitted)


def _train(files: GmtkFiles, iterations: int) -> Cost:
    options = ["-maxEmIters", iterations, "-lldp", 0, "-varFloor", 1e-5, "-wpaeei", "F"]
    output = ["-outputTrainableParameters", "trained", "-binOutputTrainableParameters", "T"]
    cost = run("gmtkEMtrain", *files.arguments, *options, *output, folder=files.folder)
    if len(_scores(cost)) != iterations * len(files.utterances):
        raise RuntimeError("gmtkEMtrain skipped utterances or iterations")
    return cost


def _scores(cost: Cost) -> list[float]:
    return [float(score) for score in re.findall(r"evidence\)\) = ([^,]+)", cost.output)]


def _likelihood(files: GmtkFiles, cost: Cost) -> float:
    """Per frame, in the last iteration, given the words: GMTK includes their uniform prior."""
    count = len(files.utterances)
    return (sum(_scores(cost)[-count:]) + count * math.log(len(files.model.words))) / files.frames
