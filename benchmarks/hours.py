"""`python -m benchmarks.hours`: training on many hours, which are made of perturbed copies of a few."""

import resource
from pathlib import Path

import click
import numpy as np

from benchmarks.bench import here, whole
from benchmarks.timing import Cost, remembered
from dbnasr.audio.files import Audio, encode_wav, read_utterance, resample
from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import read_data_dir, write_data_dir
from dbnasr.features.store.reader import load_features
from dbnasr.model.file import load_model

PATH = click.Path(exists=True, resolve_path=True, path_type=Path)
SLOWEST, FASTEST = 0.9, 1.1
WORKERS = 2


def perturbed_copies(source: Path, copies: int, folder: Path) -> None:
    """Write a data directory with each utterance at so many speeds. Each speed of a speaker counts as a new one."""
    data = read_data_dir(source)
    speeds = np.linspace(SLOWEST, FASTEST, copies) if copies > 1 else [1.0]
    (folder / "audio").mkdir(parents=True, exist_ok=True)
    utterances = []
    transcripts = {}
    for utterance in data.utterances:
        audio = read_utterance(utterance)
        for speed in speeds:
            prefix = f"speed{speed:.3f}-"
            name = prefix + utterance.id
            path = folder / "audio" / f"{name}.wav"
            path.write_bytes(encode_wav(resample(Audio(audio.samples, round(audio.rate * speed)), audio.rate)))
            utterances.append(Utterance(name, prefix + utterance.speaker, path))
            transcripts[name] = data.transcripts[utterance.id]
    write_data_dir(folder / "data", utterances, transcripts)


def train_on_dask(command: list[object]) -> Cost:
    """The cost of the driver, with the time and the peak memory of all workers in its `output`."""
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=WORKERS, threads_per_worker=1, dashboard_address=None) as cluster:
        driver = whole(*command, "--scheduler", cluster.scheduler_address)
        with Client(cluster) as client:
            usages = client.run(resource.getrusage, resource.RUSAGE_SELF).values()
    workers = ", ".join(f"{usage.ru_maxrss / 1000:,.0f}" for usage in usages)
    cpu = driver.cpu + sum(usage.ru_utime + usage.ru_stime for usage in usages)
    return driver._replace(cpu=cpu, output=f"; that is the driver, with {driver.cpu:,.0f} s. Workers: {workers} MB")


@click.command()
@click.argument("data", type=PATH)
@click.argument("lexicon", type=PATH)
@click.argument("work", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
@click.argument("copies", type=click.IntRange(1))
@click.option("--dask", is_flag=True, help=f"Train on {WORKERS} worker processes, in place of {WORKERS} threads.")
def main(data: Path, lexicon: Path, work: Path, copies: int, dask: bool) -> None:
    """Train `recommended-triphones` on so many COPIES of DATA. WORK keeps their audio, 115 MB for each hour."""
    folder = work / f"{copies}-copies"
    if not (folder / "data").exists():
        perturbed_copies(data, copies, folder)
    here("feat-extract", "recommended", folder / "data")

    path = folder / ("dask.model" if dask else "threads.model")
    command = ["train-em", "recommended-triphones", folder / "data", "--lexicon", lexicon, "--unknown", "garbage"]
    command += ["-o", path]
    if dask:
        cost = train_on_dask(command)
    else:
        cost = remembered(path.with_suffix(".cost"), lambda: whole(*command, "--jobs", WORKERS))

    features = load_features(folder / "data")
    model = load_model(path)
    hours = features.offsets[-1] * features.frame_shift / 3600
    gaussians = int(model.gaussians["acoustics"].sizes.sum())
    click.echo(f"{hours:.1f} hours: {model.inventory.size('tied'):,} leaves, {gaussians:,} Gaussians")
    click.echo(f"{cost.cpu:,.0f} s of CPU, {cost.wall:,.0f} s elapsed, {cost.megabytes:,.0f} MB{cost.output}")


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.hours")
