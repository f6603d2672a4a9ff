"""A network's sizes, and the names and the shapes of its weights. None of this needs torch.

The network takes one `step` for every STRIDE frames:

    front   each input's frames around the step, mapped to `width` values and added up. A filterbank passes two
            convolutions over time and frequency first.
    blocks  residual: layer norm, the steps before and after beside this one, and a hidden layer with ReLU
    output  layer norm, `bottleneck` values for each of the step's frames, and from those a logit for each class
"""

import math
from typing import NamedTuple

import numpy as np

STRIDE = 3  # frames in a step
WINDOW = 5  # frames around a step that the front reads
FRONT_STEPS = 2  # on each side, which the front reaches with its window and its convolutions
EXPANSION = 2  # a block's hidden units, in widths
DILATIONS = (1, 1, 2, 3)  # steps to a block's neighbours, in turn
CHANNELS = (32, 48)  # of the convolutions of a filterbank
BAND = 5  # filters that the first convolution reads


class NetworkShape(NamedTuple):
    columns: tuple[int, ...]  # of each input: the variable's own stream, and then its continuous parents
    is_filterbank: bool  # whether the first input's columns are neighbouring frequencies
    width: int
    layers: int
    classes: int

    @property
    def bottleneck(self) -> int:
        return max(16, self.width // 2)

    @property
    def context(self) -> int:
        """The frames on each side of a frame that can affect its output, at most."""
        block_steps = sum(DILATIONS[number % len(DILATIONS)] for number in range(self.layers))
        return STRIDE * (FRONT_STEPS + block_steps)

    @property
    def bands(self) -> int:
        """What the two convolutions leave of a filterbank's columns. Each halves them."""
        return math.ceil(self.columns[0] / 4)

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        """A layer's matrix is [outputs, inputs], and its bias follows it."""
        layers = {}
        for number, columns in enumerate(self.columns):
            layers[f"front{number}"] = (self.width, WINDOW * columns)
        if self.is_filterbank:
            layers["bands0"] = (CHANNELS[0], WINDOW * BAND)
            layers["bands1"] = (CHANNELS[1], 3 * 3 * CHANNELS[0])
            layers["front0"] = (self.width, self.bands * CHANNELS[1])
        for number in range(self.layers):
            layers[f"widen{number}"] = (EXPANSION * self.width, 3 * self.width)
            layers[f"narrow{number}"] = (self.width, EXPANSION * self.width)
        layers["frames"] = (STRIDE * self.bottleneck, self.width)
        layers["classes"] = (self.classes, self.bottleneck)

        shapes: dict[str, tuple[int, ...]] = {}
        for name, shape in layers.items():
            shapes[name] = shape
            shapes[f"{name}.bias"] = shape[:1]
        return shapes

    def weight_count(self) -> int:
        return sum(map(math.prod, self.weight_shapes().values()))

    def unpacked(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the weights, which a model keeps end to end."""
        shapes = self.weight_shapes()
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(flat, ends[:-1]), strict=True)}

    def first_weights(self, random: np.random.Generator) -> np.ndarray:
        """float32, end to end. Each layer keeps its input's variance, and each block starts near the identity."""
        flat = np.zeros(self.weight_count(), np.float32)
        for name, weights in self.unpacked(flat).items():
            if weights.ndim == 2:
                gain = 0.2 if name.startswith(("narrow", "classes")) else 1.0
                weights[:] = gain * random.standard_normal(weights.shape) / math.sqrt(weights.shape[1])
        return flat

    def operations_per_step(self) -> int:
        """The multiplications and additions in the matrix products of one forward step, with one frame scored."""
        uses = {"bands0": math.ceil(self.columns[0] / 2), "bands1": self.bands}
        shapes = self.weight_shapes().items()
        return 2 * sum(uses.get(name, 1) * math.prod(shape) for name, shape in shapes if len(shape) == 2)
