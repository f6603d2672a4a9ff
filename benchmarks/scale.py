"""The rows of scale: a large corpus, a large vocabulary and a long utterance. Each is run once."""

import math
from pathlib import Path

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, whole
from benchmarks.iteration import last_likelihood
from benchmarks.report import Line, figure, rounded
from benchmarks.systems import PHONEBOOK, RECOGNISER
from benchmarks.timing import Cost, total
from dbnasr.corpus.ctm import read_ctm
from dbnasr.corpus.lexicon import Lexicon, read_lexicon, write_lexicon
from dbnasr.corpus.transcripts import read_transcripts, write_transcripts
from dbnasr.decoding.decoder import Recogniser
from dbnasr.engine.compatibility import roles_for
from dbnasr.evaluation.score import score
from dbnasr.features.store import load_features
from dbnasr.model.file import load_model
from dbnasr.workflows.decode import open_model, word_graph
from dbnasr.workflows.train_lm import train_lm

MEMORY = 2000  # MB
VOCABULARIES = 1000, 5000
LONG = 60_000  # frames


def phonebook(bench: Bench) -> list[Line]:
    sizes = {"train": bench.size(19_421), "test": bench.size(6_598)}
    train, test = (bench.repeated(bench.data(PHONEBOOK, part), size) for part, size in sizes.items())
    path, output = bench.fresh() / "model", bench.fresh() / "text"
    lexicon = bench.corpus(PHONEBOOK.corpus) / "test-lexicon.txt"
    training = whole(*bench.training(PHONEBOOK, train), "-o", path, "--jobs", 2)
    cost = total([training, whole("decode", path, test, "--lexicon", lexicon, "-o", output, "--jobs", 2)])
    model = load_model(path)
    work = (
        f"PhoneBook's size, generated speech, two cores: train on {sizes['train']:,} utterances "
        f"({model.provenance.history[-1].frames:,} frames, {model.inventory.size('state')} states), "
        f"decode {sizes['test']:,}"
    )
    measured = (
        f"{rounded(cost.wall)} s elapsed, {rounded(training.wall)} of them for {len(model.provenance.history)} "
        f"iterations; {rounded(cost.cpu)} s of CPU; {cost.megabytes:,.0f} MB; {_wer(test, output)}"
    )
    return [figure(work, measured, "300 s, 2 GB", cost.wall <= 300 and cost.megabytes <= MEMORY)]


def growth(bench: Bench) -> list[Line]:
    data = bench.data(RECOGNISER)
    larger = bench.repeated(data, 10 * len(load_features(data).utterances))
    one, ten = (
        whole(*bench.training(RECOGNISER, part), "--iterations", 2, "-o", bench.fresh() / "model", *ONE_CORE)
        for part in (data, larger)
    )
    time, memory = ten.cpu / one.cpu, ten.megabytes / one.megabytes
    work = "Training on ten times AN4, against once: 8 iterations, to 8 Gaussians"
    return [
        figure(
            f"{work}; time", f"{time:.1f} times: {rounded(ten.cpu)} and {rounded(one.cpu)} s", "at most 11", time <= 11
        ),
        figure(
            f"{work}; memory",
            f"{memory:.1f} times: {ten.megabytes:,.0f} and {one.megabytes:,.0f} MB",
            "at most 3",
            memory <= 3,
        ),
    ]


def vocabulary(bench: Bench) -> list[Line]:
    path, source, output = bench.model(RECOGNISER), bench.data(RECOGNISER, "test"), bench.fresh() / "text"
    data = bench.rearranged(
        source, {name: [at] for at, name in enumerate(load_features(source).utterances) if not at % 4}
    )
    features, sizes, arcs = load_features(data), (100, 200) if bench.miniature else VOCABULARIES, []
    for size in sizes:
        lexicon, bigram, pairs = _language(bench, size)
        model = open_model(path, lexicon)
        arcs.append(
            len(Recogniser(model, roles_for(model, features, ()), word_graph(model, lm=bigram)).trellis.sources)
        )
    cost = whole("decode", path, data, "--lexicon", lexicon, "--lm", bigram, "-o", output, *ONE_CORE)
    speed = features.offsets[-1] * features.frame_shift / cost.cpu
    power = math.log(arcs[1] / arcs[0], sizes[1] / sizes[0])
    return [
        figure(
            f"Decoding a quarter of the AN4 test set with {sizes[1]:,} words and {pairs:,} bigrams, whole command",
            f"{rounded(speed)} times real time; {cost.megabytes:,.0f} MB; {_wer(data, output)}",
            "above 1",
            speed > 1,
        ),
        figure(
            f"Its graph, against that of {sizes[0]:,} words",
            f"{arcs[1]:,} and {arcs[0]:,} arcs: words to the power {power:.2f}",
            "a power under 1.5",
            power < 1.5,
        ),
    ]


def long_utterance(bench: Bench) -> list[Line]:
    source, model, folder = bench.data(RECOGNISER), bench.model(RECOGNISER), bench.fresh()
    count = int(np.searchsorted(load_features(source).offsets, bench.size(LONG)))
    data = bench.rearranged(source, {"long": range(count)})
    frames, words = load_features(data).offsets[-1], read_transcripts(data / "text")["long"]

    def line(work: str, cost: Cost, result: str, sound: bool) -> Line:
        measured = f"{rounded(cost.cpu)} s, {cost.megabytes:,.0f} MB; {result}"
        return figure(work, measured, "2 GB, no underflow", sound and cost.megabytes <= MEMORY)

    options = ["--iterations", 2, "--set", "variables.acoustics.mixtures=1", *ONE_CORE]
    training = whole(*bench.training(RECOGNISER, data), *options, "-o", folder / "model")
    decoding = whole("decode", model, data, "--lm", bench.bigram(RECOGNISER), "-o", folder / "text", *ONE_CORE)
    likelihood = last_likelihood(folder / "model")
    heard = read_transcripts(folder / "text")["long"]
    return [
        line(
            f"One utterance of {frames:,} frames and {len(words):,} words: 2 iterations from a flat start",
            training,
            f"log-likelihood {likelihood:.2f}",
            math.isfinite(likelihood),
        ),
        line("Decoding it with the bigram", decoding, _wer(data, folder / "text"), len(heard) > len(words) / 2),
    ]


def hour(bench: Bench) -> list[Line]:
    source, model, lines, costs = bench.data(RECOGNISER), bench.model(RECOGNISER), [], []
    features, text = load_features(source), read_transcripts(source / "text")
    for name, frames in ("ten minutes", bench.size(LONG)), ("an hour", bench.size(6 * LONG)):
        order = np.arange(frames // 10) % len(features.utterances)
        order = order[: np.searchsorted(np.cumsum(np.diff(features.offsets)[order]), frames) + 1]
        data, folder = bench.rearranged(source, {"long": order.tolist()}), bench.fresh()
        words = [word for at, index in enumerate(order) if at % 20 for word in text[features.utterances[index]]]
        write_transcripts(data / "text", {"long": words})
        costs.append(cost := whole("align", model, data, "-o", folder, *ONE_CORE))
        placed = sum(word.duration > 0 for word in read_ctm(folder / "words.ctm")["long"])
        work = f"Aligning {name} as one utterance, with every twentieth sentence left out of the transcript"
        measured = f"{rounded(cost.cpu)} s, {cost.megabytes:,.0f} MB; {placed:,} of {len(words):,} words placed"
        lines.append(figure(work, measured, "2 GB", cost.megabytes <= MEMORY))
    growth = costs[1].cpu / costs[0].cpu
    return [
        *lines,
        figure("The hour's time against that of ten minutes", f"{growth:.1f} times", "at most 7", growth <= 7),
    ]


def _language(bench: Bench, size: int) -> tuple[Path, Path, int]:
    """A lexicon, a bigram and its number of pairs: AN4's words and sentences, with made-up ones by Zipf's law."""
    random, folder = np.random.default_rng(0), bench.fresh()
    lexicon = read_lexicon(bench.lexicon(RECOGNISER))
    words, phones = dict(lexicon.pronunciations), lexicon.phones
    while len(words) < size:
        words[f"WORD{len(words)}"] = [tuple(random.choice(phones, random.integers(3, 10)).tolist())]
    chances = 1 / np.arange(1, len(words) + 1)
    sentences = random.choice(list(words), (4 * size, 10), p=chances / chances.sum()).tolist()
    sentences += read_transcripts(bench.corpus("an4") / "train/text").values()
    _, (_, pairs) = train_lm(sentences, folder / "bigram.arpa", lexicon=words)
    write_lexicon(folder / "lexicon.txt", Lexicon(words))
    return folder / "lexicon.txt", folder / "bigram.arpa", len(pairs.words)


def _wer(data: Path, hypotheses: Path) -> str:
    return f"WER {score(read_transcripts(data / 'text'), read_transcripts(hypotheses)).counts.wer:.1f}%"
