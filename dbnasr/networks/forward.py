"""The network's forward pass, as functions of its weights. `shape.py` describes the layers."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dbnasr.networks.device import device, threads, torch
from dbnasr.networks.shape import BAND, CHANNELS, DILATIONS, STRIDE, WINDOW, NetworkShape

Tensor = Any
Tensors = dict[str, Tensor]  # weights, by name

LONGEST_CHUNK = 6000  # frames of one utterance that are run at a time


class Dropout(NamedTuple):
    """Each block's hidden units are scaled by random factors, which stay the same through a sequence."""

    factors: Tensor  # [layers, sequences, 1, hidden units]


def hidden_steps(
    shape: NetworkShape,
    weights: Tensors,
    inputs: Sequence[Tensor],
    is_real: Tensor | None = None,
    dropout: Dropout | None = None,
) -> Tensor:
    """[sequences, steps, width] the last block's normalised output.

    Each input is [sequences, frames, columns], with a whole number of steps. `is_real` [sequences, steps, 1] is 0 in
    the steps that only pad a sequence, whose frames are 0. With it, each sequence gets the result that it has alone.
    """
    functional = torch().nn.functional
    total = 0
    for number, frames in enumerate(inputs):
        if number == 0 and shape.is_filterbank:
            features = _convolved(weights, frames, is_real)
        else:
            features = _windows(frames).flatten(2)
        total = total + _linear(weights, f"front{number}", features)

    hidden: Tensor = total
    for number in range(shape.layers):
        normalised = functional.layer_norm(hidden, (shape.width,))
        if is_real is not None:
            normalised = normalised * is_real
        spliced = _splice().apply(normalised, DILATIONS[number % len(DILATIONS)])
        units = _linear(weights, f"widen{number}", spliced).relu_()
        if dropout is not None:
            units = units * dropout.factors[number]
        hidden = hidden + _linear(weights, f"narrow{number}", units)
    return functional.layer_norm(hidden, (shape.width,))


def frame_logits(shape: NetworkShape, weights: Tensors, hidden: Tensor, place: int | None = None) -> Tensor:
    """[sequences, frames, classes]; or, for only the frame at one `place` in each step, [sequences, steps, classes]."""
    size = shape.bottleneck
    rows = slice(None) if place is None else slice(place * size, (place + 1) * size)
    parts = torch().nn.functional.linear(hidden, weights["frames"][rows], weights["frames.bias"][rows])
    return _linear(weights, "classes", parts.reshape(len(hidden), -1, size))


def _linear(weights: Tensors, name: str, values: Tensor) -> Tensor:
    return torch().nn.functional.linear(values, weights[name], weights[f"{name}.bias"])


def _windows(frames: Tensor) -> Tensor:
    """[sequences, steps, columns, WINDOW] the frames around each step."""
    reach = (WINDOW - STRIDE) // 2
    return torch().nn.functional.pad(frames, (0, 0, reach, reach)).unfold(1, WINDOW, STRIDE)


def _convolved(weights: Tensors, frames: Tensor, is_real: Tensor | None) -> Tensor:
    """[sequences, steps, bands × channels] of a filterbank."""
    functional = torch().nn.functional
    patches = functional.pad(_windows(frames), (0, 0, BAND // 2, BAND // 2)).unfold(2, BAND, 2)
    maps = _linear(weights, "bands0", patches.flatten(3)).relu_()  # [sequences, steps, half the columns, channels]
    if is_real is not None:
        maps = maps * is_real[..., None]
    kernel = weights["bands1"].view(CHANNELS[1], 3, 3, CHANNELS[0]).permute(0, 3, 1, 2)
    maps = functional.conv2d(maps.permute(0, 3, 1, 2), kernel, weights["bands1.bias"], stride=(1, 2), padding=1)
    return maps.relu_().permute(0, 2, 3, 1).flatten(2)


@cache
def _splice() -> Any:
    """The operation that puts each step between the ones `dilation` before and after it. Autograd's own is slower."""

    class Splice(torch().autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(context: Any, steps: Tensor, dilation: int) -> Tensor:
            context.dilation = dilation
            padded = torch().nn.functional.pad(steps, (0, 0, dilation, dilation))
            return torch().cat([padded[:, : -2 * dilation], steps, padded[:, 2 * dilation :]], dim=2)

        @staticmethod
        def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
            dilation = context.dilation
            earlier, same, later = gradient.chunk(3, dim=2)
            total = same.clone(memory_format=torch().contiguous_format)
            total[:, :-dilation] += earlier[:, dilation:]
            total[:, dilation:] += later[:, :-dilation]
            return total, None

    return Splice


def utterance_logits(shape: NetworkShape, weights: Tensors, inputs: Sequence[Tensor], bounds: np.ndarray) -> Tensor:
    """[frames, classes] for utterances that lie end to end in the inputs, each [frames, columns].

    The utterances run as one sequence, with a gap between them that no layer reaches across.
    """
    lengths = np.diff(bounds)
    steps = -(-lengths // STRIDE)
    first_steps = np.cumsum(steps + max(DILATIONS)) - steps - max(DILATIONS)
    places = np.arange(bounds[-1]) + np.repeat(STRIDE * first_steps - bounds[:-1], lengths)
    step_count = int(first_steps[-1] + steps[-1])
    is_real = np.zeros((1, step_count, 1), np.float32)
    is_real[0, places // STRIDE] = 1

    index = torch().from_numpy(places).to(device())
    spread = [part.new_zeros(STRIDE * step_count, part.shape[1]).index_copy_(0, index, part)[None] for part in inputs]
    hidden = hidden_steps(shape, weights, spread, torch().from_numpy(is_real).to(spread[0]))
    parts = _linear(weights, "frames", hidden).reshape(-1, shape.bottleneck)
    return _linear(weights, "classes", parts[index])


def log_posteriors(
    shape: NetworkShape, weights: Tensors, inputs: Sequence[np.ndarray], bounds: np.ndarray
) -> np.ndarray:
    """float32 [classes, frames] for utterances that lie end to end in the inputs, each [columns, frames]."""
    result = np.empty((shape.classes, bounds[-1]), np.float32)
    context = shape.context
    with threads(1), torch().inference_mode():
        for first, end in _chunks(bounds):
            # A chunk that starts or ends within an utterance is read with as much more as the network can see.
            start = first if first in bounds else max(first - context, bounds[bounds < first][-1])
            stop = end if end in bounds else min(end + context, bounds[bounds > end][0])
            parts = [torch().from_numpy(values[:, start:stop].T.copy()).to(device()) for values in inputs]
            logits = utterance_logits(shape, weights, parts, np.unique(bounds.clip(start, stop)) - start)
            owned = logits[first - start : end - start].log_softmax(dim=1)
            torch().from_numpy(result)[:, first:end].copy_(owned.T)
    return result


def likeliest_classes(
    shape: NetworkShape, weights: Tensors, inputs: Sequence[np.ndarray], bounds: np.ndarray
) -> np.ndarray:
    """[frames] for the arguments of `log_posteriors`, in the weights' own precision."""
    with torch().inference_mode():
        parts = [torch().from_numpy(values.T.copy()).to(weights["classes"]) for values in inputs]
        return utterance_logits(shape, weights, parts, bounds).argmax(dim=1).cpu().numpy()


def _chunks(bounds: np.ndarray) -> list[tuple[int, int]]:
    """Runs of frames that hold whole utterances, or a part of a long one that starts on one of its steps."""
    cuts = [0]
    for first, end in pairwise(bounds.tolist()):
        if end - cuts[-1] > LONGEST_CHUNK:
            cuts += range(first, end, LONGEST_CHUNK)
    return list(pairwise(sorted({*cuts, int(bounds[-1])})))


def on_device(shape: NetworkShape, flat: np.ndarray) -> Tensors:
    """A copy of the weights, as float32."""
    return {name: torch().tensor(array, device=device()) for name, array in shape.unpacked(flat).items()}
