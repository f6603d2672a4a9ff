"""Gradient descent on a network's weights.

The hidden matrices follow Muon (Jordan and others, 2024): each step is the momentum with its singular values made
equal, which like Kaldi's natural gradient takes far fewer steps than Adam. All other weights follow Adam.
"""

import math

import numpy as np

from dbnasr.networks.device import device, torch, training_type
from dbnasr.networks.forward import Tensor, Tensors
from dbnasr.networks.shape import NetworkShape

MOMENTUM = 0.9
SQUARES_MOMENTUM = 0.99
WEIGHT_DECAY = 0.1  # times the learning rate, in each step
MUON_STEP = 0.2  # the root mean square of a Muon step over the learning rate, about as Adam's is
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
NEWTON_SCHULZ_STEPS = 4


class Optimiser:
    """Holds the weights as float32, end to end, with the momentum and the mean square of their gradients."""

    def __init__(self, shape: NetworkShape, weights: np.ndarray, state: np.ndarray | None = None) -> None:
        self.shape = shape
        self.flat = torch().tensor(weights, device=device())
        if state is None:
            state = np.zeros((2, len(weights)), np.float32)
        self.moments = torch().tensor(state, device=device())
        self.weights = self._named(self.flat)
        self.momenta = self._named(self.moments[0])
        self.squares = self._named(self.moments[1])

    def _named(self, flat: Tensor) -> Tensors:
        shapes = self.shape.weight_shapes()
        parts = flat.split([math.prod(shape) for shape in shapes.values()])
        return {name: part.view(shapes[name]) for name, part in zip(shapes, parts, strict=True)}

    def trainable(self) -> Tensors:
        """A copy of the weights in the type of training, which collects their gradients."""
        return {name: weights.to(training_type()).detach().requires_grad_() for name, weights in self.weights.items()}

    def step(self, trained: Tensors, rate: float, count: int) -> None:
        """Descend along the gradients of `trainable`'s copy. `count` numbers the steps, from 1."""
        for name, weights in self.weights.items():
            gradient = trained[name].grad.float()
            momentum = self.momenta[name].lerp_(gradient, 1 - MOMENTUM)
            if weights.ndim == 2:
                weights.mul_(1 - rate * WEIGHT_DECAY)
            if name.startswith(("widen", "narrow")) and weights.ndim == 2:
                # A widening matrix has a part for each of three steps. Apart, they cost a third as much.
                parts = 3 if name.startswith("widen") else 1
                directions = gradient.lerp_(momentum, MOMENTUM).chunk(parts, dim=1)
                for part, direction in zip(weights.chunk(parts, dim=1), directions, strict=True):
                    part.add_(_orthogonalised(direction), alpha=-rate * MUON_STEP * math.sqrt(max(part.shape)))
            else:
                squares = self.squares[name].mul_(SQUARES_MOMENTUM)
                squares.addcmul_(gradient, gradient, value=1 - SQUARES_MOMENTUM)
                correction = math.sqrt(1 - SQUARES_MOMENTUM**count) / (1 - MOMENTUM**count)
                weights.addcdiv_(momentum, squares.sqrt().add_(1e-9), value=-rate * correction)

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the weights and of the state, as `__init__` takes them."""
        return self.flat.cpu().numpy().copy(), self.moments.cpu().numpy().copy()


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values near 1, by Newton-Schulz iteration."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    result = (matrix / (matrix.norm() + 1e-12)).to(training_type())
    linear, cubic, quintic = NEWTON_SCHULZ
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = result.T @ result if is_tall else result @ result.T
        factor = torch().addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        factor.diagonal().add_(linear)
        result = result @ factor if is_tall else factor @ result
    return result
