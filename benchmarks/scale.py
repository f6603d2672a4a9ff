"""The rows of scale: a large corpus, a large vocabulary and a long utterance. Each is run once."""

from pathlib import Path

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, whole
from benchmarks.iteration import last_likelihood
from benchmarks.report import Line, figure, rounded
from benchmarks.systems import PHONEBOOK, RECOGNISER, TRIPHONES
from benchmarks.timing import Cost, total
from dbnasr.data.words.lexicon import Lexicon, read_lexicon, write_lexicon
from dbnasr.features.store.reader import load_features
from dbnasr.io.ctm import read_ctm
from dbnasr.io.kaldi_text import format_transcripts, read_transcripts
from dbnasr.lm.estimation import train_lm
from dbnasr.model.file import load_model
from dbnasr.scoring.score import score

VOCABULARIES = 20_000, 200_000
MINIATURE_VOCABULARIES = 1200, 2400  # Fewer would not take the first pass.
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
    return [figure(work, measured)]


def growth(bench: Bench) -> list[Line]:
    data, lines = bench.data(RECOGNISER), []
    larger = bench.repeated(data, 10 * len(load_features(data).utterances))
    systems = {"monophones, to 8 Gaussians": RECOGNISER, "tied triphones, with LDA and MLLT": TRIPHONES}
    for what, system in systems.items():
        costs = [
            whole(*bench.training(system, part), "--iterations", 2, "-o", bench.fresh() / "model", *ONE_CORE)
            for part in (data, larger)
        ]
        lines.append(figure(f"Training on ten times AN4, against once: {what}", _growth(*costs)))
    return lines


def vocabulary(bench: Bench) -> list[Line]:
    model, source = bench.model(TRIPHONES), bench.data(TRIPHONES, "test")
    data = bench.rearranged(
        source, {name: [at] for at, name in enumerate(load_features(source).utterances) if not at % 4}
    )
    features, lines, costs = load_features(data), [], []
    seconds = features.offsets[-1] * features.frame_shift
    for size in MINIATURE_VOCABULARIES if bench.miniature else VOCABULARIES:
        (lexicon, trigram, ngrams), folder = _language(bench, size), bench.fresh()
        options = ["--lexicon", lexicon, "--lm", trigram, "-o", folder / "text", *ONE_CORE]
        costs.append(cost := whole("decode", model, data, *options, XDG_CACHE_HOME=str(folder)))
        work = f"Decoding {seconds:.0f} s of AN4 with tied triphones, {size:,} words and {ngrams:,} n-grams"
        lines.append(figure(work, f"{_spent(cost)}; {_wer(data, folder / 'text')}"))
    return [*lines, figure("The larger against the smaller", _growth(*costs))]


def long_utterance(bench: Bench) -> list[Line]:
    source, model, folder = bench.data(RECOGNISER), bench.model(RECOGNISER), bench.fresh()
    count = int(np.searchsorted(load_features(source).offsets, bench.size(LONG)))
    data = bench.rearranged(source, {"long": range(count)})
    frames, words = load_features(data).offsets[-1], read_transcripts(data / "text")["long"]

    def line(work: str, cost: Cost, result: str) -> Line:
        return figure(work, f"{_spent(cost)}; {result}")

    options = ["--iterations", 2, "--set", "variables.acoustics.mixtures=1", *ONE_CORE]
    training = whole(*bench.training(RECOGNISER, data), *options, "-o", folder / "model")
    decoding = whole("decode", model, data, "--lm", bench.bigram(RECOGNISER), "-o", folder / "text", *ONE_CORE)
    likelihood = last_likelihood(folder / "model")
    return [
        line(
            f"One utterance of {frames:,} frames and {len(words):,} words: 2 iterations from a flat start",
            training,
            f"log-likelihood {likelihood:.2f}",
        ),
        line("Decoding it with the bigram", decoding, _wer(data, folder / "text")),
    ]


def hour(bench: Bench) -> list[Line]:
    source, model, lines = bench.data(RECOGNISER), bench.model(RECOGNISER), []
    features, text = load_features(source), read_transcripts(source / "text")
    for name, frames in ("ten minutes", bench.size(LONG)), ("an hour", bench.size(6 * LONG)):
        order = np.arange(frames // 10) % len(features.utterances)
        order = order[: np.searchsorted(np.cumsum(np.diff(features.offsets)[order]), frames) + 1]
        data, folder = bench.rearranged(source, {"long": order.tolist()}), bench.fresh()
        words = [word for at, index in enumerate(order) if at % 20 for word in text[features.utterances[index]]]
        (data / "text").write_text(format_transcripts({"long": words}))
        cost = whole("align", model, data, "-o", folder, *ONE_CORE)
        placed = sum(word.duration > 0 for word in read_ctm(folder / "words.ctm")["long"])
        work = f"Aligning {name} as one utterance, with every twentieth sentence left out of the transcript"
        measured = f"{_spent(cost)}; {placed:,} of {len(words):,} words placed"
        lines.append(figure(work, measured))
    return lines


def _language(bench: Bench, size: int) -> tuple[Path, Path, int]:
    """A lexicon, a trigram and its n-grams' number: AN4's words and sentences, with made-up ones by Zipf's law."""
    random, folder = np.random.default_rng(0), bench.fresh()
    lexicon = read_lexicon(bench.lexicon(RECOGNISER))
    words, phones = dict(lexicon.pronunciations), lexicon.phones
    while len(words) < size:
        words[f"WORD{len(words)}"] = [tuple(random.choice(phones, random.integers(3, 10)).tolist())]
    frequencies = 1 / np.arange(1, len(words) + 1)
    sentences = random.choice(list(words), (size // 2, 10), p=frequencies / frequencies.sum()).tolist()
    sentences += read_transcripts(bench.corpus("an4") / "train/text").values()
    _, sections = train_lm(sentences, folder / "trigram.arpa", order=3, lexicon=words)
    write_lexicon(folder / "lexicon.txt", Lexicon(words))
    return folder / "lexicon.txt", folder / "trigram.arpa", sum(len(section.words) for section in sections)


def _spent(cost: Cost) -> str:
    return f"{rounded(cost.cpu)} s, {cost.megabytes:,.0f} MB"


def _growth(small: Cost, large: Cost) -> str:
    ratios = f"{large.cpu / small.cpu:.1f} times the time, {large.megabytes / small.megabytes:.1f} times the memory"
    return f"{ratios}: {_spent(large)} against {_spent(small)}"


def _wer(data: Path, hypotheses: Path) -> str:
    return f"WER {score(read_transcripts(data / 'text'), read_transcripts(hypotheses)).counts.wer:.1f}%"
