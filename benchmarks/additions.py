"""What a constant latent, a switch and tied mixtures cost beside a plain HMM; and the speed of a network's training."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.bench import ONE_CORE, Bench, here
from benchmarks.iteration import Trained
from benchmarks.report import Line, figure, rounded
from benchmarks.systems import RECOGNISER, System
from benchmarks.timing import Cost, call
from dbnasr.networks.augmentation import LabelledFrames, sequences
from dbnasr.networks.descent import cross_entropy_gradient
from dbnasr.networks.device import threads, torch, training_type
from dbnasr.networks.optimiser import Optimiser
from dbnasr.networks.shape import STRIDE, NetworkShape
from dbnasr.support.errors import UserError
from dbnasr.training.cross_entropy import SEQUENCE_FRAMES

PLAIN = RECOGNISER.topology["variables"]
ACOUSTICS = PLAIN["acoustics"]
ADDITIONS = {
    "A constant latent of 3 values": {
        "voice": {"type": "discrete", "values": 3, "constant": True},
        "acoustics": ACOUSTICS | {"parents": ["state", "voice"]},
    },
    "A switch to the background": {
        "clear": {"type": "discrete", "values": 2, "probabilities": [0.1, 0.9], "learn": False},
        "acoustics": ACOUSTICS | {"switch": "clear", "parents": ["background", ["state"]]},
    },
    "Tied mixtures of 256 Gaussians": {
        "component": {"type": "discrete", "values": 256, "parents": ["state"]},
        "acoustics": ACOUSTICS | {"parents": ["component"], "mixtures": 1},
    },
    "Tied mixtures of 64 Gaussians": {
        "component": {"type": "discrete", "values": 64, "parents": ["state"]},
        "acoustics": ACOUSTICS | {"parents": ["component"], "mixtures": 1},
    },
}

NETWORK = NetworkShape((40, 52), True, 192, 6, 2229)  # that of `recommended-neural` on five hours
SEQUENCES = 48
STEPS = 5
MATRIX = 2048


def language(bench: Bench) -> list[Line]:
    lines = []
    for number, (work, variables) in enumerate(ADDITIONS.items()):
        topology: dict[str, Any] = RECOGNISER.topology | {"variables": PLAIN | variables}
        systems = RECOGNISER, RECOGNISER._replace(name=f"addition-{number}", topology=topology)
        iterations = bench.medians(*(Trained(bench, system).iteration for system in systems))
        decodings = bench.medians(*(partial(_decode, bench, system) for system in systems))
        ratios = [added.cpu / plain.cpu for plain, added in (iterations, decodings)]
        measured = f"an EM iteration {ratios[0]:.2f} times; decoding {ratios[1]:.2f} times"
        lines.append(figure(f"{work}, against AN4 monophones of 8 Gaussians", measured))
    return lines


def _decode(bench: Bench, system: System) -> Cost:
    inputs = bench.model(system), bench.data(system, "test"), "--lm", bench.bigram(RECOGNISER)
    return here("decode", *inputs, *ONE_CORE, "-o", bench.fresh() / "text")


def network(bench: Bench) -> list[Line]:
    work = "A training step of `recommended-neural`, against a large matrix product"
    try:
        square = torch().ones(MATRIX, MATRIX, dtype=training_type())
    except UserError:
        return [figure(work, "needs `make neural`")]
    random = np.random.default_rng(0)
    shape = NETWORK._replace(width=32) if bench.miniature else NETWORK
    inputs = [random.standard_normal((50_000, columns), np.float32) for columns in shape.columns]
    data = LabelledFrames(inputs, random.integers(shape.classes, size=50_000))
    optimiser = Optimiser(shape, shape.first_weights(random))
    steps = bench.size(STEPS)

    def train() -> None:
        for step in range(steps):
            batch = sequences(shape, data, random.integers(50_000, size=SEQUENCES), SEQUENCE_FRAMES, 1.0, random)
            weights = optimiser.trainable()
            cross_entropy_gradient(shape, weights, batch, 1.0, random)
            optimiser.step(weights, 1e-3, step + 1)

    with threads(1):
        ours, product = bench.medians(partial(call, train), lambda: call(lambda: square @ square))
    operations = 3 * shape.operations_per_step() * steps * SEQUENCES * SEQUENCE_FRAMES / STRIDE
    reached = 1e-9 * operations / ours.cpu
    peak = 2e-9 * MATRIX**3 / product.cpu
    precision = str(training_type()).removeprefix("torch.")
    return [figure(work, f"{reached / peak:.0%}: {rounded(reached)} of {rounded(peak)} GFLOPS in {precision}")]
