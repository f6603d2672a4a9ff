"""`python -m benchmarks.librispeech`: the figures of LibriSpeech in docs/speed.md."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import click

from benchmarks import kaldi
from benchmarks.bench import ONE_CORE, here, whole
from benchmarks.timing import Cost, remembered
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.model.file import load_model
from dbnasr.scoring.grid import Grid, as_markdown
from dbnasr.scoring.score import score

PATH = click.Path(exists=True, resolve_path=True, path_type=Path)
HEADER = ["work", "WER, %", "CPU, s", "memory, MB", "remark"]
SYSTEM = "recommended-triphones"
NEURAL = "recommended-neural"
UNADAPTED = "--set", "training.adapt=false", "--set", "decoding.adapt=false"
DELTAS = "--set", "variables.acoustics.project=", "--set", "variables.acoustics.stream=mfcc"
NARROW, WIDE = ("--beam", 290, "--max-active", 700), ("--beam", 400, "--max-active", 5000)
SEEDS = 3
BANDS = {  # They meet only at the ends of words, so no first pass can search them.
    "meet": "word",
    "variables": {
        "low": {"type": "chain", "unit": "phone", "states": 3},
        "high": {"type": "chain", "unit": "phone", "states": 3, "parents": ["low"]},
        "x_low": {"type": "gaussian", "stream": "low", "parents": ["low"], "mixtures": 4},
        "x_high": {"type": "gaussian", "stream": "high", "parents": ["high"], "mixtures": 4},
    },
}
BAND = {"type": "mfcc", "filters": 24, "cepstra": 6, "c0": True, "deltas": 2, "normalise": "variance"}
BAND_STREAMS = {"low": BAND | {"band": [1, 12]}, "high": BAND | {"band": [13, 24]}}
BAND_UTTERANCES = 150  # to train on: the row is about the cost of rescoring

Line = list[str]


@dataclass
class Task:
    """Each step runs once, on one core. Its cost stays in `work` beside its result."""

    data: Path
    lexicon: Path
    lm: Path
    work: Path
    front_end: str = "recommended"

    def part(self, name: str) -> Path:
        if not (folder := self.work / name).exists():
            here("data", "subset", self.data / name, "-o", folder)
        here("feat-extract", self.front_end, folder)
        return folder

    def train(self, name: str, topology: object, *flags: object, data: Path | None = None) -> Cost:
        command = "train-em", topology, data or self.part("train"), "--lexicon", self.lexicon, "--unknown", "garbage"
        return self.step(f"{name}.model", *command, *flags)

    def decode(self, model: str, part: str, label: str, *flags: object) -> tuple[Path, Cost]:
        """The time includes reading the ARPA file, unless an earlier step of this label has left its binary copy."""
        name, data = f"{model}-{part}-{label}.txt", self.part(part)
        command = "decode", self.work / f"{model}.model", data, "--lm", self.lm, *flags
        return self.work / name, self.step(name, *command, cache=f"cache-{model}-{part}-{label.split('+')[0]}")

    def decoded(self, work: str, model: str, part: str, label: str, *flags: object) -> Line:
        return self.line(work, part, *self.decode(model, part, label, *flags))

    def line(self, work: str, part: str, hypotheses: Path, cost: Cost) -> Line:
        features = load_features(self.part(part))
        wer = score(read_transcripts(self.data / part / "text"), read_transcripts(hypotheses)).counts.wer
        speed = features.offsets[-1] * features.frame_shift / cost.cpu
        return _line(work, cost, f"{wer:.2f}", f"{speed:.1f} times real time")

    def step(self, output: str, *command: object, cache: str = "cache") -> Cost:
        def work() -> Cost:
            click.echo(f"Making {output}", err=True)
            return whole(*command, "-o", self.work / output, *ONE_CORE, XDG_CACHE_HOME=str(self.work / cache))

        return remembered(self.work / f"{output}.cost", work)


def system(task: Task) -> Iterator[Line]:
    cost = task.train("full", SYSTEM)
    model = load_model(task.work / "full.model")
    sizes = f"{model.inventory.size('tied'):,} leaves, {int(model.gaussians['acoustics'].sizes.sum()):,} Gaussians"
    yield _line("Training, from features", cost, remark=sizes)
    yield task.decoded("Development list", "full", "dev", "default")


def test(task: Task) -> Iterator[Line]:
    for seed in range(SEEDS):
        name = f"full-{seed}" if seed else "full"
        yield _line(f"Training with seed {seed}", task.train(name, SYSTEM, "--seed", seed))
        yield task.decoded(f"Test list, seed {seed}", name, "test", "default")


def alignment(task: Task) -> Iterator[Line]:
    task.train("full", SYSTEM)
    command = "align", task.work / "full.model", task.part("train"), "--unknown", "garbage"
    yield _line("Aligning the training set", task.step("alignment", *command))


def mmi(task: Task) -> Iterator[Line]:
    yield _line("Training with MMI, from features", task.train("mmi", SYSTEM, "--set", "training.criterion=mmi"))
    for part in "dev", "test":
        yield task.decoded(f"MMI, {part} list", "mmi", part, "default")


def neural(task: Task) -> Iterator[Line]:
    task = replace(task, work=task.work / "neural", front_end=NEURAL)
    task.work.mkdir(exist_ok=True)
    yield _line(f"Training `{NEURAL}`, from features", task.train("network", NEURAL))
    for part in "dev", "test":
        yield task.decoded(f"`{NEURAL}`, {part} list", "network", part, "default")


def beams(task: Task) -> Iterator[Line]:
    task.train("full", SYSTEM)
    for label, flags in ("narrow", NARROW), ("wide", WIDE):
        yield task.decoded(f"Development list, `{' '.join(map(str, flags))}`", "full", "dev", label, *flags)


def start(task: Task) -> Iterator[Line]:
    task.train("full", SYSTEM)
    here("data", "subset", task.part("dev"), "-o", task.work / "one", "--count", 1)
    for work, label in ("from the ARPA file", "start"), ("from its binary copy", "start+again"):
        yield _line(f"One utterance, unadapted, {work}", task.decode("full", "one", label, "--no-adapt")[1])


def stages(task: Task) -> Iterator[Line]:
    """Without adaptation. The monophones start from the whole system's alignment, and the triphones from theirs."""
    task.train("full", SYSTEM)
    task.train("mono", "recommended-phones", "--init", task.work / "full.model", *UNADAPTED)
    yield task.decoded("Monophones, on MFCCs with deltas", "mono", "dev", "default")
    task.train("tied", SYSTEM, "--init", task.work / "mono.model", *UNADAPTED, *DELTAS)
    yield task.decoded("Tied triphones, on those features", "tied", "dev", "default")


def letters(task: Task) -> Iterator[Line]:
    task.train("letters", SYSTEM, "--set", "variables.state.unit=letter")
    yield task.decoded("The whole system, with letters for phones", "letters", "dev", "default")


def lattices(task: Task) -> Iterator[Line]:
    task.train("full", SYSTEM)
    folder, bands, streams = task.work / "lattices", task.work / "bands.yaml", task.work / "band-streams.yaml"
    first, cost = task.decode("full", "dev", "lattices", "--no-adapt", "--write-lattices", folder)
    yield task.line("The whole system with `--no-adapt`, writing lattices", "dev", first, cost)
    second, cost = task.decode("full", "dev", "lattices+same", "--no-adapt", "--lattices", folder)
    before, after = read_transcripts(first), read_transcripts(second)
    line = task.line("Rescoring with the same model", "dev", second, cost)
    yield [*line[:-1], f"the same words in {sum(before[name] == after[name] for name in before)} of {len(before)}"]

    bands.write_text(json.dumps(BANDS))
    streams.write_text(json.dumps({"streams": BAND_STREAMS}))
    for part, flags in ("train", ("--count", BAND_UTTERANCES)), ("dev", ()):
        here("data", "subset", task.data / part, "-o", task.work / f"bands-{part}", *flags)
        here("feat-extract", streams, task.work / f"bands-{part}")
    task.train("bands", bands, "--iterations", 3, data=task.work / "bands-train")
    command = "decode", task.work / "bands.model", task.work / "bands-dev", "--lattices", folder
    cost = task.step("bands.txt", *command)
    yield task.line("Rescoring with two coupled bands of monophones", "dev", task.work / "bands.txt", cost)


def peer(task: Task) -> Iterator[Line]:
    if lack := kaldi.lack():
        click.echo(f"Kaldi is not measured: {lack}", err=True)
        return
    ladder = kaldi.Kaldi(task.data, task.lexicon, task.lm, task.work / "kaldi")
    yield _line("Kaldi: training, from features", ladder.train())
    for part in "dev", "test":
        yield task.line(f"Kaldi: graph and {part} list", part, *ladder.decode(part))
    yield _line("Kaldi: aligning the training set", ladder.align())
    yield _line("Kaldi: boosted MMI, after that training", ladder.train_mmi())
    for part in "dev", "test":
        yield task.line(f"Kaldi: boosted MMI, {part} list", part, *ladder.decode(part, "mmi"))


PARTS: dict[str, Callable[[Task], Iterator[Line]]] = {
    "system": system,
    "test": test,
    "alignment": alignment,
    "mmi": mmi,
    "neural": neural,
    "beams": beams,
    "start": start,
    "stages": stages,
    "letters": letters,
    "lattices": lattices,
    "kaldi": peer,
}


def _line(work: str, cost: Cost, wer: str = "", remark: str = "") -> Line:
    return [work, wer, f"{cost.cpu:,.{int(cost.cpu < 20)}f}", f"{cost.megabytes:,.0f}", remark]


@click.command(epilog=f"Parts: {', '.join(PARTS)}.")
@click.argument("data", type=PATH)
@click.argument("lexicon", type=PATH)
@click.argument("lm", type=PATH)
@click.argument("work", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)), metavar="[PART]...")
def main(data: Path, lexicon: Path, lm: Path, work: Path, parts: tuple[str, ...]) -> None:
    """Measure these parts, or all. DATA is what `dbnasr prepare librispeech` wrote; WORK keeps each finished step."""
    work.mkdir(parents=True, exist_ok=True)
    task = Task(data, lexicon, lm, work)
    lines = [line for name, part in PARTS.items() if name in (parts or PARTS) for line in part(task)]
    click.echo(as_markdown([Grid(HEADER, lines)]), nl=False)


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.librispeech")
