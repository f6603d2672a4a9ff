"""The rows against HTK: MFCCs, and HMMs of phones and of words."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, here, on_path, whole
from benchmarks.iteration import Trained, last_likelihood
from benchmarks.report import Agreement, Line, compared, like_optimum
from benchmarks.systems import HCOPY, MONOPHONES, RECOGNISER, WORDS, System
from benchmarks.timing import Cost, run, total
from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.reader import load_features
from dbnasr.io.htk_features import read_parameters
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.io.mlf import read_mlf
from dbnasr.lm.ngram import BOS, EOS
from dbnasr.model.file import load_model

PROGRAMS = "HCopy", "HERest", "HHEd", "HBuild", "HVite"
BEAMS, UNPRUNED = (100, 150, 200, 250, 400), 1e9
LM_WEIGHT = 15
COPIES = 9  # of FSDD's training set, which make a million frames


def mfcc(bench: Bench) -> list[Line]:
    work, folder, made = "MFCCs of all AN4, whole command", bench.fresh(), list[Path]()

    def ours() -> Cost:
        made[:] = [bench.audio("an4", part, bench.fresh()) for part in ("train", "test")]
        return whole("feat-extract", HCOPY, *made, *ONE_CORE)

    def theirs() -> Cost:
        utterances = [utterance for data in made for utterance in read_data_dir(data).utterances]
        (folder / "files").write_text("".join(f'"{utterance.path}" {utterance.id}\n' for utterance in utterances))
        return run("HCopy", "-C", HCOPY, "-S", "files", folder=folder)

    if not on_path("HCopy"):
        return [compared(work, "HCopy", bench.medians(ours), None)]
    costs = bench.medians(ours, theirs)
    gap = max(
        np.abs(features.streams["mfcc"][features.rows(at)] - read_parameters(folder / name).values).max()
        for features in map(load_features, made)
        for at, name in enumerate(features.utterances)
    )
    return [compared(work, "HCopy", costs, Agreement(f"values within {gap:.0e}", gap < 0.01))]


def iteration(bench: Bench) -> list[Line]:
    ours, work = Trained(bench, MONOPHONES), "One EM iteration, AN4 monophones, 8 Gaussians"
    if not on_path("HERest", "HHEd"):
        return [compared(work, "HERest", bench.medians(ours.iteration), None)]
    folder = _training_files(bench, ours, ours.path)
    costs = bench.medians(ours.iteration, lambda: _reestimate(folder, "hmmdefs"))
    unpruned = _likelihood(_reestimate(folder, "hmmdefs", pruning=()))
    evidence, holds = ours.agreement(unpruned)
    evidence += f"; HERest's beam loses {unpruned - _likelihood(costs[1]):.4f}"
    return [compared(work, "HERest", costs, Agreement(evidence, holds))]


def monophones(bench: Bench) -> list[Line]:
    return [_flat_start(bench, MONOPHONES, 1, "AN4 monophones, to 8 Gaussians")]


def words(bench: Bench) -> list[Line]:
    return [_flat_start(bench, WORDS, COPIES, f"whole words on FSDD {COPIES} times over, to 4 Gaussians")]


def decoding(bench: Bench) -> list[Line]:
    model, data, bigram = bench.model(RECOGNISER), bench.data(RECOGNISER, "test"), bench.bigram(RECOGNISER)
    work, heard = "Decoding the AN4 test set with the bigram, after start-up", {}

    def ours(beam: float) -> Cost:
        options = ["--lm", bigram, "--lm-weight", LM_WEIGHT, "--word-penalty", 0, "--beam", beam]
        cost = here("decode", model, data, "-o", output := bench.fresh() / "text", *options, *ONE_CORE)
        heard["dbnasr"] = dict(read_transcripts(output))
        return cost

    def theirs(beam: float) -> Cost:
        options = ["-w", "network", "-s", LM_WEIGHT, "-t", beam, "-i", "words.mlf"]
        cost = run("HVite", "-H", "hmmdefs", "-S", "feats.scp", *options, "dictionary", "hmmlist", folder=folder)
        found = read_mlf(folder / "words.mlf")
        heard["HVite"] = {name: tuple(word.word for word in spoken) for name, spoken in found.items()}
        return cost

    sides = [ours]
    if on_path("HVite", "HBuild", "HHEd"):
        folder = _decoding_files(bench, model, data, bigram)
        sides.append(theirs)

    def results(beam: float) -> Mapping[str, object]:
        for side in sides:
            side(beam)
        return dict(heard)

    unpruned = results(UNPRUNED)
    beam = next((beam for beam in BEAMS if results(beam) == unpruned), UNPRUNED)
    costs = bench.medians(*(partial(side, beam) for side in sides))
    if theirs not in sides:
        return [compared(work, "HVite", costs, None)]
    count, same = len(heard["dbnasr"]), len(heard["dbnasr"].items() & heard["HVite"].items())
    agreement = Agreement(f"beam {beam:g}; same words in {same} of {count} utterances", same >= 0.97 * count)
    return [compared(work, "HVite", costs, agreement)]


def _flat_start(bench: Bench, system: System, copies: int, what: str) -> Line:
    trained, model = Trained(bench, system), bench.fresh() / "model"
    data = trained.data if copies == 1 else bench.repeated(trained.data, copies * len(trained.spoken))
    sizes = [step.mixtures for step in trained.model.provenance.history]
    command = bench.training(system, data)
    work = (
        f"Flat start, whole command: {what}; {len(sizes)} iterations, {copies * trained.features.offsets[-1]:,} frames"
    )

    def ours() -> Cost:
        model.unlink(missing_ok=True)
        return whole(*command, "-o", model, *ONE_CORE)

    def theirs() -> Cost:
        steps = [_reestimate(folder, "hmmdefs")]
        for before, size in pairwise(sizes):
            if size > before:
                steps.append(_edit(folder, "trained", f"MU {size} {{*.state[2-20].mix}}\n"))
            steps.append(_reestimate(folder, "trained"))
        return total(steps)

    if not on_path("HERest", "HHEd"):
        return compared(work, "HERest", bench.medians(ours), None)
    folder = _training_files(bench, trained, trained.start())
    (folder / "feats.scp").write_text(copies * (folder / "feats.scp").read_text())
    costs = bench.medians(ours, theirs)
    return compared(work, "HERest", costs, like_optimum(last_likelihood(model), _likelihood(costs[1])))


def _exported(bench: Bench, model: Path, data: Path) -> Path:
    """A folder with the features, `feats.scp`, `hmmlist`, and the model in binary as `hmmdefs`."""
    folder = bench.fresh()
    here("export-features", data, "-o", folder)
    here("export-model", model, "-o", folder)
    _edit(folder, "hmmdefs", "")
    return folder


def _training_files(bench: Bench, trained: Trained, model: Path) -> Path:
    folder, lines = _exported(bench, model, trained.data), ["#!MLF!#"]
    for at, spoken in trained.spoken.items():
        units = [unit for word in spoken for unit in trained.model.spellings(word)[0][0]]
        lines += [f'"*/{trained.features.utterances[at]}.lab"', "sil", *units, "sil", "."]
    (folder / "units.mlf").write_text("\n".join([*lines, ""]))
    (folder / "out").mkdir()
    return folder


def _decoding_files(bench: Bench, model: Path, data: Path, bigram: Path) -> Path:
    """As in dbnasr, a word's pronunciations are equally likely, and a pause follows it half of the time."""
    folder, lexicon = _exported(bench, model, data), load_model(model).lexicon.pronunciations
    entries = [f"{end} [] sil" for end in (BOS, EOS)]
    for word, variants in lexicon.items():
        entries += [f"{word} {0.5 / len(variants)} {' '.join(v)}{pause}" for v in variants for pause in ("", " sil")]
    (folder / "dictionary").write_text("\n".join([*entries, ""]))
    (folder / "vocabulary").write_text("\n".join([*lexicon, BOS, EOS, ""]))
    run("HBuild", "-n", bigram, "-s", BOS, EOS, "vocabulary", "network", folder=folder)
    return folder


def _reestimate(folder: Path, model: str, pruning: Sequence[object] = ("-t", 250, 150, 1000)) -> Cost:
    """One iteration, into `trained`."""
    options = ["-T", 1, "-B", "-m", 1, *pruning, "-I", "units.mlf", "-S", "feats.scp"]
    cost = run("HERest", *options, "-H", model, "-M", "out", "hmmlist", folder=folder)
    (folder / "out" / model).replace(folder / "trained")
    return cost


def _edit(folder: Path, model: str, script: str) -> Cost:
    (folder / "script").write_text(script)
    return run("HHEd", "-B", "-H", model, "script", "hmmlist", folder=folder)


def _likelihood(cost: Cost) -> float:
    return float(re.findall(r"average log prob per frame = (\S+)", cost.output)[-1])
